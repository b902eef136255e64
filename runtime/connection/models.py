"""The answer to a request, as connection.json holds it."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from grideco.compiler.plan.models import Record
from grideco.runtime.result.answer import Answer
from grideco.runtime.result.explanation import Replacement
from grideco.runtime.result.view import FeederView
from grideco.spec.scenario.upgrades import ProjectSpec


class Upgrade(Record):
    """What is bought for the grid."""

    cost: float
    replacements: tuple[Replacement, ...]
    projects: tuple[str, ...] = Field(description="Proposed ones, or the scenario's own.")


class Step(Upgrade):
    """The most load that one sum buys, and the limit that is reached there."""

    kw: float
    limited_by: str = Field(description="A key of `limits`, `voltage_collapse` or `nothing`.")
    element: str | None
    snapshot: str | None


class HourlyLimit(Record):
    """One row of schedule.csv."""

    month: int
    hour: int = Field(description="Its start, from 0 to 23.")
    kw: float


class Connection(Answer, Record):
    """The answer to a request for `kw` at `bus`."""

    version: Literal[1]
    name: str = Field(description="Of the scenario.")
    feeder: Path
    bus: str
    phases: str
    kw: float
    firm_kw: float = Field(description="The most, up to `kw`, with nothing bought.")
    limited_by: str = Field(description="What limits that: as for a step.")
    element: str | None
    acting_kw: float = Field(description="The same, simulated with the controls free to act.")
    upgrade: Upgrade | None = Field(
        description="The cheapest found for all of `kw`. If there is none, the last step has the "
        "limit that remains."
    )
    steps: tuple[Step, ...] = Field(description="Rising from a cost of 0.")
    proposed_projects: tuple[ProjectSpec, ...] = Field(
        description="Those from `upgrades.voltage_support` that were tried."
    )
    limited_hours: float | None = Field(
        default=None, description="With a profile: the hours that `schedule` holds below `kw`."
    )
    energy_share: float | None = Field(
        default=None, description="With a profile: the mean of `schedule` over its rows, over `kw`."
    )
    schedule: tuple[HourlyLimit, ...] = ()
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]
    # For the page and the OpenDSS file: the feeder with the upgrade, or else with the firm load.
    view: FeederView | None = Field(default=None, exclude=True, repr=False)
    files: tuple[Path, ...] = Field(default=(), exclude=True, repr=False)  # all that were read
