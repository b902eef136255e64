import pickle
import signal
import subprocess
import sys

import pytest

from grideco.compiler.feeders.opendss.engine.rehearsal import Rehearsal

BLOCKED = """\
import time
from grideco.compiler.feeders.opendss.engine import child
def restart(_):
    time.sleep(600)
child.STALLED_SECONDS, child.Rehearsal.restart = 1, restart
child.serve()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no alarm signal")
def test_a_child_that_blocks_in_a_call_ends():
    with subprocess.Popen([sys.executable, "-c", BLOCKED], stdin=subprocess.PIPE) as child:
        pickle.dump((Rehearsal.restart, (), True), child.stdin)
        child.stdin.flush()
        assert child.wait(timeout=60) == -signal.SIGALRM
