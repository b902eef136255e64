"""The `grideco` command."""

import os
import sys

from grideco.runtime.cli.exits import Exit

_THREAD_SETTINGS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def main() -> None:
    """Run the command line and exit with its code."""
    # The matrices are small, so BLAS threads only contend. NumPy reads this when it is imported.
    for setting in _THREAD_SETTINGS:
        os.environ.setdefault(setting, "1")

    try:
        from grideco.runtime.cli.app import run_command_line
    except KeyboardInterrupt:
        sys.exit(Exit.INTERRUPTED)

    sys.exit(run_command_line(sys.argv[1:]))
