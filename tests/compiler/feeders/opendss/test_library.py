import os
import subprocess
import sys
from pathlib import Path

import opendssdirect
import pytest

from grideco.compiler.feeders.load import load_feeder
from grideco.compiler.feeders.opendss.engine.context import Context, EngineError
from tests.compiler.feeders.opendss.circuits import SOURCE, write

_CODE = """
import os, threading
os.environ["BEFORE"] = "1"
from grideco.compiler.feeders.opendss.engine.context import Context
engine = Context()
for count in range(500):
    os.environ[f"AFTER_{count}"] = "1"
thread = threading.Thread(target=engine.run, args=["New Circuit.late"])
thread.start()
thread.join()
print(engine.has_circuit(), os.popen("echo $BEFORE$AFTER_499").read())
"""


def test_a_thread_may_first_call_opendss_after_the_environment_has_grown():
    scribbling = {**os.environ, "MALLOC_PERTURB_": "165"}  # over freed memory
    printed = subprocess.check_output([sys.executable, "-c", _CODE], env=scribbling, text=True)
    assert printed.split()[0] == "True"
    assert sys.platform == "win32" or printed.split()[1] == "11"


def test_a_python_users_own_switches_are_left_as_they_were(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script, switches = write(tmp_path, SOURCE, "mine/feeder.dss"), opendssdirect.Basic
    switches.AllowChangeDir(True)
    switches.AllowEditor(True)
    try:
        load_feeder(script)
        engine = Context()
        engine.run(f'Compile "{script}"')
        with pytest.raises(EngineError):
            engine.run("Nonsense")
        assert Path.cwd() == tmp_path
        assert switches.AllowChangeDir() and switches.AllowEditor()
    finally:
        switches.AllowChangeDir(False)
        switches.AllowEditor(False)
