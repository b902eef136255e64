"""A real Dask scheduler and two workers, on the loopback address alone."""

import contextlib
import json
import os
import subprocess
from types import SimpleNamespace

from tests.runtime.matrix.support import PATIENCE, started, wait_for
from tests.support.bilinear import require

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@contextlib.contextmanager
def loopback_cluster(tmp_path):
    require("distributed")
    from distributed import Client

    with contextlib.ExitStack() as stack:

        def dask(role, name, *options):
            (home := tmp_path / name).mkdir()
            places = {"cwd": home, "env": os.environ | {"TMPDIR": str(home)}}
            process = started(
                "-m", "dask", role, *LOOPBACK, *options, stdout=subprocess.DEVNULL, **places
            )
            return stack.enter_context(process)

        def read_address():
            with contextlib.suppress(OSError, ValueError):
                return json.loads((tmp_path / "scheduler.json").read_text())["address"]

        scheduler = dask(
            "scheduler", "scheduler", "--port", 0, "--scheduler-file", tmp_path / "scheduler.json"
        )
        address = wait_for(read_address)
        workers = [dask("worker", name, address, "--nthreads", 1, "--no-nanny") for name in "ab"]
        client = stack.enter_context(Client(address, timeout=PATIENCE, set_as_default=False))
        client.wait_for_workers(2, PATIENCE)
        yield SimpleNamespace(scheduler=scheduler, workers=workers, client=client, address=address)
