"""Turns a scenario into an execution plan."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from grideco.compiler.export import pyomo_model
    from grideco.compiler.plan.compile import compile_scenario
    from grideco.compiler.plan.files import load_plan
    from grideco.compiler.plan.models import Plan

__all__ = ["Plan", "compile_scenario", "load_plan", "pyomo_model"]

_MODULES = {
    "Plan": "plan.models",
    "compile_scenario": "plan.compile",
    "load_plan": "plan.files",
    "pyomo_model": "export",
}


def __getattr__(name: str) -> Any:
    # Importing on first use keeps NumPy, OpenDSS and Pyomo out of commands that do not need them.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
