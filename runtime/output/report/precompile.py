"""Compiling the page's templates on another core, which takes as long as a small search."""

import os
import pickle
import subprocess
import sys
import tempfile
from typing import IO

from grideco.compiler.parallel import usable_cores

_started: list[tuple["subprocess.Popen[bytes]", IO[bytes]]] = []


def start_compiling() -> None:
    """Begin, if there is a core to spare."""
    if usable_cores() > 1 and not _started:
        paths = os.pathsep.join(map(os.path.abspath, sys.path))
        try:
            output = tempfile.TemporaryFile()  # noqa: SIM115
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.DEVNULL,
                env={**os.environ, "PYTHONPATH": paths},
            )
        except OSError:
            return
        _started.append((process, output))


def compiled_so_far() -> dict[str, bytes]:
    """Each template's bytecode by Jinja's key, if it is ready. It is never waited for."""
    if not _started:
        return {}
    process, output = _started.pop()
    with output:
        if process.poll() != 0:
            process.kill()
            return {}
        output.seek(0)
        return dict(pickle.load(output))


if __name__ == "__main__":
    if sys.platform != "win32":
        os.nice(19)
    from grideco.runtime.output.report.page import compile_templates

    pickle.dump(compile_templates(), sys.stdout.buffer)
