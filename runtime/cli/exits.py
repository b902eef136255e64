"""The exit codes of every command."""

from enum import IntEnum


class Exit(IntEnum):
    SUCCESS = 0
    FAULT = 1  # an internal fault, or a plan that failed verification
    BAD_INPUT = 2
    INFEASIBLE = 3
    NO_PLAN = 4
    INTERRUPTED = 130  # Ctrl-C where there is no search to stop
