"""Runs an execution plan, verifies the answer and reports it."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from grideco.runtime.api.execute import execute
    from grideco.runtime.api.power_flow import power_flow
    from grideco.runtime.api.verify import verify
    from grideco.runtime.connection.answer import connect
    from grideco.runtime.execution.conclude import VerificationError
    from grideco.runtime.hosting_capacity.survey import map_capacity
    from grideco.runtime.result.models import Result

__all__ = [
    "Result",
    "VerificationError",
    "connect",
    "execute",
    "map_capacity",
    "power_flow",
    "verify",
]

_MODULES = {
    "Result": "result.models",
    "VerificationError": "execution.conclude",
    "connect": "connection.answer",
    "execute": "api.execute",
    "map_capacity": "hosting_capacity.survey",
    "power_flow": "api.power_flow",
    "verify": "api.verify",
}


def __getattr__(name: str) -> Any:
    # The command line lives in this package, and must start without loading the solvers.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
