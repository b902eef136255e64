"""Runs an execution plan, verifies the answer and reports it."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from grideco.runtime.execution.execute import VerificationError, execute
    from grideco.runtime.result.models import Result

__all__ = ["Result", "VerificationError", "execute"]


def __getattr__(name: str) -> Any:
    # The command line lives in this package, and must start without loading the solvers.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = "result.models" if name == "Result" else "execution.execute"
    return getattr(importlib.import_module(f"{__name__}.{module}"), name)
