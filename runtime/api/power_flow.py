"""A feeder's power flow with no chargers."""

import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from grideco.compiler.study.base_case import BaseCase, load_base_case
from grideco.runtime.api.answers import frame
from grideco.runtime.hosting_capacity.models import FeederDiagram
from grideco.runtime.output.powerflow import summary_lines, violation_lines, voltages_table
from grideco.runtime.output.tables import FeederShapes
from grideco.spec import Scenario

if TYPE_CHECKING:
    import pandas


class PowerFlow:
    """A solved base case. It prints as `grideco powerflow` does."""

    def __init__(self, case: BaseCase) -> None:
        self._case = case
        self.warnings = tuple(case.warnings)

    def table(self, name: str) -> "pandas.DataFrame":
        """`buses`, with a row for each phase; `lines`; or `transformers`."""
        feeder = self._case.feeder
        branches = FeederShapes(FeederDiagram.of(feeder, {})).table
        tables = {
            "buses": partial(voltages_table, feeder),
            "lines": partial(branches, are_lines=True),
            "transformers": partial(branches, are_lines=False),
        }
        return frame(tables, name).drop(columns="loading_no_chargers", errors="ignore")

    def __repr__(self) -> str:
        feeder, limits = self._case.feeder, self._case.limits
        warnings = (f"warning: {each}" for each in self.warnings)
        return "\n".join([*summary_lines(feeder), *violation_lines(feeder, limits), *warnings])


def power_flow(
    source: Scenario | str | os.PathLike[str], *, feeder: str | None = None
) -> PowerFlow:
    """Solve a feeder with no chargers, once its controls have settled. Raises InputError.

    `source` is a scenario, its file or a feeder's, and `feeder` picks one of a territory's.

    Example::

        power_flow("feeder.dss").table("buses").nsmallest(5, "pu")
    """
    return PowerFlow(
        load_base_case(source if isinstance(source, Scenario) else Path(source), (), feeder)
    )
