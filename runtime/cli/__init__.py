"""The `grideco` command."""

import os
import sys

from grideco.runtime.cli.exits import Exit
from grideco.runtime.processes import OWN_ENVIRONMENT


def main() -> None:
    """Run the command line and exit with its code."""
    for name, value in OWN_ENVIRONMENT.items():  # NumPy reads these when it is imported
        os.environ.setdefault(name, value)
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # or it searches every installed package
    try:
        from grideco.runtime.cli.app import run_command_line
    except KeyboardInterrupt:
        sys.exit(Exit.INTERRUPTED)
    sys.exit(run_command_line(sys.argv[1:]))
