"""What the page needs of the feeder and the sites, so that a result alone can rebuild it."""

from typing import NamedTuple, Self

from pydantic import Field, model_validator

from grideco.compiler.feeders.feeder import BranchKind
from grideco.compiler.feeders.wiring import PlaceUnit
from grideco.compiler.plan.models import Record
from grideco.runtime.result.people import HomeRow

Point = tuple[float, float]
Unit = PlaceUnit


class BusRow(NamedTuple):
    """An energised bus. Voltages are pu, the extremes over its phases and all snapshots."""

    name: str
    place: Point | None
    low_before: float | None
    high_before: float | None
    low_after: float | None
    high_after: float | None


class BranchRow(NamedTuple):
    """A closed branch between two rows of `buses`, with its highest current over its rating."""

    name: str
    kind: BranchKind
    start: int
    end: int
    before: float | None
    after: float | None


class SecondaryRow(NamedTuple):
    """A new transformer, and its secondary bus, which has the same name."""

    name: str
    site: str
    primary: int  # the row of its bus
    kva: float
    low: float | None  # the voltages and the loading with every station full
    high: float | None
    loading: float | None
    worst_low: float | None  # the same at the worst occupancy, if the view has that
    worst_high: float | None
    worst_loading: float | None


class SiteRow(NamedTuple):
    """A candidate, with its row in `buses`. Its place is (lon, lat), or (x, y) in metres."""

    name: str
    bus: int
    place: Point | None
    minimum: int
    maximum: int
    cost: float


class BlockRow(NamedTuple):
    """A block's demand, with its centre and its outline as (lon, lat)."""

    name: str
    ports: float
    place: Point | None
    rings: tuple[tuple[Point, ...], ...]
    demand_score: float | None = None
    equity_score: float | None = None


class LoadRow(NamedTuple):
    """A station's chargers of one type and phase, as an OpenDSS load with a name of its own."""

    name: str
    site: str
    terminal: str
    volts: float
    kw: float
    kvar: float


class ServiceRow(NamedTuple):
    """A bought service for OpenDSS: the name of its secondary bus and itself, and its primary."""

    name: str
    site: str
    terminal: str
    volts: float  # across one primary coil
    loading: float | None = None  # its highest current over its rating, with every station full


class ProjectRow(NamedTuple):
    """A project that the plan takes, with the rows of `buses` and `branches` that it changes."""

    name: str
    cost: float
    elements: tuple[str, ...]  # that it edits or adds, such as "line.main"
    buses: tuple[int, ...]  # of those elements that are no branch, such as a capacitor
    branches: tuple[int, ...]


class FeederView(Record):
    """What a run's other files are made from. `after` is null where there is no plan."""

    buses: tuple[BusRow, ...]
    bus_unit: Unit = Field(description="Of the buses' places.")
    sources: tuple[int, ...] = Field(description="The rows of `buses` that feed the others.")
    branches: tuple[BranchRow, ...]
    ratings: tuple[float | None, ...] = Field(
        default=(),
        description="Of each branch, with the plan: a line's amperes, or a transformer's kVA. "
        "Empty in an older result.",
    )
    secondaries: tuple[SecondaryRow, ...] = Field(default=(), description="Those of `services`.")
    capacitors: dict[str, int] = Field(
        default={}, description="By name, the row of each one's bus."
    )
    sites: tuple[SiteRow, ...] = Field(min_length=1)
    site_unit: Unit = Field(description="Of the sites' places.")
    site_xy: dict[str, Point] = Field(
        default={}, description="By name, the sites' x and y as the user's file has them."
    )
    xy_unit: str = Field(default="m", description="Of those: m or ft.")
    connections_m: dict[str, float] = Field(
        default={}, description="By name, the metres to its bus of each site that had none."
    )
    blocks: tuple[BlockRow, ...]
    homes: tuple[HomeRow, ...] = Field(default=(), description="The places of `coverage`.")
    home_unit: Unit = Field(default="degrees", description="Of their shapes.")
    people_in_reach: float | None = Field(
        default=None, description="Those within a walk of any candidate site, open or not."
    )
    loads: tuple[LoadRow, ...]
    services: tuple[ServiceRow, ...] = ()
    projects: tuple[ProjectRow, ...] = Field(
        default=(),
        description="Those that the plan takes, and the feeder is shown with them built. "
        "With no plan, those of the diagnosis, and it is shown without them.",
    )
    project_commands: tuple[str, ...] = Field(
        default=(),
        description="They build those in OpenDSS, and hold the controls where they then settle.",
    )
    replacements: tuple[ProjectRow, ...] = Field(
        default=(), description="One for each of the result's. `after` is of the new rating."
    )
    replacement_commands: tuple[str, ...] = Field(
        default=(), description="They give those their new ratings in OpenDSS."
    )
    has_growth_shape: bool = Field(
        default=False,
        description="Whether stations.dss keeps its loads from growing with the year. False in an "
        "older result, whose stations.dss did not.",
    )
    worst_voltages: tuple[tuple[float | None, float | None], ...] = Field(
        default=(),
        description="Each bus's lowest and highest at the worst occupancy, in its snapshot. Empty "
        "where that has every station full.",
    )
    worst_loadings: tuple[float | None, ...] = Field(
        default=(), description="Each branch's, likewise."
    )

    @property
    def upgrades(self) -> tuple[ProjectRow, ...]:
        return (*self.projects, *self.replacements)

    def with_secondaries(self) -> "FeederView":
        """The view with the new transformers last among its branches, and their buses likewise."""
        new = self.secondaries
        rows: dict[str, list[object]] = {
            "buses": [
                BusRow(at.name, self.buses[at.primary].place, None, None, at.low, at.high)
                for at in new
            ],
            "branches": [
                BranchRow(at.name, "transformer", at.primary, row, None, at.loading)
                for row, at in enumerate(new, len(self.buses))
            ],
            "ratings": [at.kva for at in new],
            "worst_voltages": [(at.worst_low, at.worst_high) for at in new if self.worst_voltages],
            "worst_loadings": [at.worst_loading for at in new if self.worst_voltages],
        }
        return self.model_copy(update={key: (*getattr(self, key), *rows[key]) for key in rows})

    @model_validator(mode="after")
    def _rows_exist(self) -> Self:
        rows = [*self.sources, *self.capacitors.values(), *(site.bus for site in self.sites)]
        rows += (unit.primary for unit in self.secondaries)
        rows += (row for branch in self.branches for row in (branch.start, branch.end))
        rows += (row for project in self.upgrades for row in project.buses)
        if not all(0 <= row < len(self.buses) for row in rows):
            raise ValueError("a row of `buses` is missing")
        if not all(0 <= row < len(self.branches) for one in self.upgrades for row in one.branches):
            raise ValueError("a row of `branches` is missing")
        if len(self.ratings) not in (0, len(self.branches)):
            raise ValueError("the ratings are of another feeder")
        sizes = len(self.worst_voltages), len(self.worst_loadings)
        if sizes not in ((0, 0), (len(self.buses), len(self.branches))):
            raise ValueError("the worst occupancy is of another feeder")
        return self
