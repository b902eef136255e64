"""The `grideco` command."""

import sys

from grideco.runtime.cli.exits import Exit
from grideco.runtime.cli.startup import claim_process, exit_quickly


def main() -> None:
    """Run the command line and exit with its code."""
    claim_process()
    try:
        from grideco.runtime.cli.app import run_command_line
    except KeyboardInterrupt:
        sys.exit(Exit.INTERRUPTED)

    exit_quickly(run_command_line(sys.argv[1:]))
