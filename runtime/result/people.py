"""The parts of a result that say whom a plan serves, and what else could be built."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pydantic import Field

from grideco.compiler.plan.models import Record
from grideco.spec.scenario.solving import Status


class NeedMet(Record):
    """The zones' needs together, in chargers."""

    need: int
    met: int = Field(description="The sum over the zones of the chargers, up to each one's need.")

    def __str__(self) -> str:
        return f"{self.met:,} of {self.need:,} ({self.met / self.need:.0%})"


class Coverage(Record):
    """The people of one group, and those of them within a walk of an open station."""

    group: str = Field(description="`all`, or a name in `coverage.groups`.")
    people: float
    covered: float

    @property
    def share(self) -> float:
        return self.covered / self.people if self.people else 0.0

    def __str__(self) -> str:
        return f"{self.covered:,.0f} of {self.people:,.0f} ({self.share:.1%})"


class CensusAllocation(Record):
    """The city-wide allocation that the feeder's demand is part of."""

    ports: int
    blocks: int
    even_alpha: float | None = Field(description="The alpha at which the two scores weigh alike.")


class Alternative(Record):
    """The best plan with one of the plan's sites shut. OpenDSS has confirmed it."""

    without: str
    status: Status
    objective: float | None
    chargers: int
    cost: float
    sites: tuple[str, ...]


class HomeRow(NamedTuple):
    """A place where people live. Its shape is GeoJSON, in the unit of the view's `home_unit`."""

    name: str
    people: tuple[float, ...]  # of each group
    covered: float  # the share of them within a walk of an open station
    shape: Mapping[str, Any] | None
