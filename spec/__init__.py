"""Scenario files, tables and their diagnostics."""

from grideco.spec.diagnostics import Fault, InputError
from grideco.spec.scenario.load import load_scenario
from grideco.spec.scenario.models import Scenario

__all__ = ["Fault", "InputError", "Scenario", "load_scenario"]
