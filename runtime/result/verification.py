"""What the check of a plan finds."""

from typing import Literal

from pydantic import Field

from grideco.compiler.network.gauges import GaugeKind
from grideco.compiler.plan.models import Record

Rule = Literal[
    "voltage",
    "transformer",
    "line",
    "power_flow",
    "parking",
    "phase",
    "spacing",
    "budget",
    "demand",
]


class Violation(Record):
    """One rule or limit that a plan breaks."""

    rule: Rule
    message: str
    element: str | None = Field(default=None, description="The site, bus, transformer or line.")
    phase: str | None = None
    snapshot: str | None = None
    value: float | None = None
    limit: float | None = None


class Reading(Record):
    """A voltage in pu, or a current over its rating, as OpenDSS finds it with the chargers."""

    kind: GaugeKind
    element: str
    phase: str
    snapshot: str
    value: float


class Verification(Record):
    """A plan checked by OpenDSS in every snapshot, and against the siting rules."""

    passed: bool = Field(description="False also where there is no plan to check.")
    violations: tuple[Violation, ...] = ()
    lowest_voltage: Reading | None = None
    highest_voltage: Reading | None = None
    highest_transformer_loading: Reading | None = None
    highest_line_loading: Reading | None = None
