"""A feeder's capacities, with what a map of them needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.feeders.wiring import (
    closed_branches,
    drawn_places,
    element_of,
    live_buses,
    loadings_of,
    ratings_of,
    source_rows,
)
from grideco.compiler.hosting_capacity.capacity import UNLIMITED
from grideco.runtime.result.answer import Answer
from grideco.runtime.result.view import BranchRow, Point, Unit
from grideco.spec import Scenario
from grideco.spec.io.tables.places import Place

BusLevel = Literal["primary", "service", "secondary"]
ControlsMode = Literal["frozen", "free (simulated)", "acting (simulated)"]
SPARE_KW = "spare_kw"  # what a bus is `limited_by`, if its substation has less room than its feeder


@dataclass(frozen=True)
class BusCapacity:
    """One row of capacity.csv."""

    bus: str
    phases: str
    kw: float
    limited_by: str
    element: str | None
    level: BusLevel
    snapshot: str | None  # in which that limit is reached
    controls: ControlsMode
    lon: float | None
    lat: float | None
    hours_tried: int | None = None  # of a profile
    hours_untried: int | None = None
    firm_kw: float | None = None  # where `kw` is that of a flexible connection
    # If these were the only limits; None where the voltage nears collapse before any of them.
    thermal_kw: float | None = None
    primary_voltage_kw: float | None = None  # at 1 kV and above
    customer_voltage_kw: float | None = None
    feeder: str | None = None  # in a territory

    @property
    def found_kw(self) -> float | None:
        """None where no limit was reached, and `kw` is only where the search ended."""
        return None if self.limited_by == UNLIMITED else self.kw


@dataclass(frozen=True)
class FeederDiagram:
    """The energised feeder. A *row* is a bus, with any child nodes that share it."""

    row_of: dict[str, int]  # by case-folded name
    places: list[Point | None]
    unit: Unit
    branches: list[BranchRow]  # with their loadings in the first snapshot
    sources: tuple[int, ...]
    names: Sequence[str] = ()  # of each row
    ratings: Sequence[float | None] = ()  # of each branch: amperes, or a transformer's kVA

    @property
    def links(self) -> list[tuple[int, int]]:
        return [(each.start, each.end) for each in self.branches]

    @classmethod
    def of(cls, feeder: Feeder, table: Mapping[str, Place]) -> "FeederDiagram":
        """`table` has the buses' places, by their case-folded names."""
        buses, row_of, owner = live_buses(feeder)
        links = list(closed_branches(feeder, row_of, owner))
        keys = [element_of(kind, name) for name, kind, *_ in links]
        loadings = map(loadings_of(feeder, feeder.voltage).get, keys)
        return cls(
            row_of,
            *drawn_places(table, buses, links),
            [BranchRow(*link, share, None) for link, share in zip(links, loadings, strict=True)],
            source_rows(feeder, owner),
            [bus.name for bus in buses],
            [*map(ratings_of(feeder).get, keys)],
        )


@dataclass(frozen=True)
class Hours:
    """Rows that equal another, or have no charging, need no trying."""

    tried: int
    untried: int

    def __str__(self) -> str:
        if not self.untried:
            return "They hold in every hour of the profile."
        return (
            f"Only the hardest {self.tried:,} of the profile's {self.tried + self.untried:,} "
            "different hours were tried, and another may allow less: --hours tries more."
        )


@dataclass(frozen=True, repr=False)
class CapacityMap(Answer):
    """The hosting capacity of each bus."""

    scenario: Scenario
    buses: tuple[BusCapacity, ...]
    hours: Hours | None  # of a profile
    is_simulated: bool
    wiring: FeederDiagram
    warnings: tuple[str, ...]
    files: tuple[Path, ...]  # all that were read
    by_kind: bool = True  # whether the buses have their capacity under each kind of limit
    # A territory's own maps, by feeder. Its `buses` are all of theirs, and its `wiring` is empty.
    feeders: Mapping[str, "CapacityMap"] = field(default_factory=dict)
