"""A candidate site, and the column of a table that fills each of its fields.

A field with a `Column` is all that a new column needs. The reader, `candidates.columns`, its schema
and `init --column` take their lists from here.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from grideco.spec.diagnostics import Fault, quoted
from grideco.spec.io.tables.ids import ID_HEADINGS
from grideco.spec.io.tables.places import METRES, PLACE_COLUMNS


@dataclass(frozen=True)
class Column:
    """How a table gives one field of a site."""

    key: str  # in candidates.columns
    holds: Literal["name", "label", "id", "phase", "count", "price", "amount", "place", "by type"]
    headings: Sequence[Sequence[str]]  # an earlier group wins over a later one
    default_key: str | None = None  # the key of `candidates` that fills an empty cell
    is_guarded: bool = False  # a heading that looks like a misspelling of it is refused


_NAMES = [("site", "StationName", "station", "site_name"), ("name",), ("site_id", "id")]
_BUSES = [("bus", "Node", "bus_name", "node_name", "bus_id", "node_id")]
_SPACES = (
    *("spaces", "parking_spaces", "total_spaces", "num_spaces", "number_of_spaces", "no_of_spaces"),
    *("space_count", "stalls", "parking_stalls", "total_stalls", "num_stalls", "stall_count"),
    *("bays", "parking_bays", "spots", "parking_spots", "parking_capacity", "capacity"),
)
_MINIMA = [("min", "MinParkCapacity", "minimum", "min_chargers", "min_capacity")]
_MAXIMA = [("max", "MaxParkCapacity", "maximum", "max_chargers", "max_capacity"), *zip(_SPACES)]
_COSTS = [("cost", "LandCost", "InvestmentCost", "site_cost"), ("lot_cost", "opening_cost")]
_BLOCKS = [(*ID_HEADINGS[0], "block", "census_block"), ("GISJOIN",)]
FEEDER_HEADINGS = [
    ("feeder", "feeder_name"),
    ("feeder_id", "circuit", "circuit_name", "circuit_id"),
]
_DEMANDS = [("block_demand", "CensusBlockDemand"), ("demand",)]


@dataclass(frozen=True)
class Site:
    """A place where a station may open. Its coordinates are those of a Place."""

    name: Annotated[str, Column("site", "name", _NAMES)]
    # In the user's spelling, which may differ in case from the feeder's; or not yet known.
    bus: Annotated[str, Column("bus", "name", _BUSES)]
    # "A", "B", "C", "AB", "BC", "CA" or "ABC"; None leaves the choice open.
    phase: Annotated[str | None, Column("phase", "phase", [("phase", "phases")], is_guarded=True)]
    # Chargers, if it opens. The minimum is at least 1, and a maximum of 0 keeps it closed.
    minimum: Annotated[int, Column("min", "count", _MINIMA, is_guarded=True)]
    maximum: Annotated[int, Column("max", "count", _MAXIMA, "max_chargers", is_guarded=True)]
    cost: Annotated[float, Column("cost", "price", _COSTS, "site_cost", is_guarded=True)]
    lat: Annotated[float | None, Column("lat", "place", PLACE_COLUMNS["lat"])] = None
    lon: Annotated[float | None, Column("lon", "place", PLACE_COLUMNS["lon"])] = None
    x: Annotated[float | None, Column("x", "place", PLACE_COLUMNS["x"])] = None  # metres
    y: Annotated[float | None, Column("y", "place", PLACE_COLUMNS["y"])] = None
    block: Annotated[str | None, Column("block", "id", _BLOCKS)] = None
    block_demand: Annotated[float | None, Column("demand", "amount", _DEMANDS)] = None
    file: Path | str | None = None
    line: int | None = None
    zone: Annotated[str | None, Column("zone", "label", [("zone",)])] = None
    # Each type that is built there, and how many.
    existing: Annotated[
        tuple[tuple[str, int], ...], Column("existing", "by type", [("existing",)])
    ] = ()
    # To a bus that was found by its place.
    connection_m: Annotated[float | None, Column("connection_m", "amount", [("connection_m",)])] = (
        field(default=None, compare=False)
    )
    weight: Annotated[float | None, Column("weight", "amount", [("weight",)])] = None
    feeder: Annotated[str | None, Column("feeder", "label", FEEDER_HEADINGS)] = None
    unit: str = field(default="m", compare=False)
    outline: Any = field(default=None, compare=False)
    feature: int | None = field(default=None, compare=False)  # in a layer, which has no lines

    @property
    def existing_total(self) -> int:
        return sum(count for _, count in self.existing)

    def fault(self, cause: str, remedy: str) -> Fault:
        """A fault that names this site and its row."""
        where = f"feature {self.feature}: " if self.feature else ""
        return Fault(f"{where}site {quoted(self.name)}: {cause}", remedy, self.file, self.line)

    @property
    def written_xy(self) -> tuple[float, float] | tuple[None, None]:
        """In the unit that they came in, so that an output overlays the user's layer."""
        if self.x is None or self.y is None:
            return None, None
        return round(self.x / METRES[self.unit], 6), round(self.y / METRES[self.unit], 6)

    @property
    def row(self) -> str:
        return f"feature {self.feature}" if self.feature else f"line {self.line}"


# The column of each field that has one.
COLUMNS: dict[str, Column] = {
    each.name: note
    for each in fields(Site)
    for note in get_args(each.type)
    if isinstance(note, Column)
}
# A count by type also has the key KEY_TYPE for each type of charger.
BY_TYPE = tuple(column.key for column in COLUMNS.values() if column.holds == "by type")
COLUMN_KEYS = (*(column.key for column in COLUMNS.values()), *(f"{key}_TYPE" for key in BY_TYPE))


def is_column_key(key: str) -> bool:
    """Whether `candidates.columns` may have this key."""
    stems = tuple(f"{stem}_" for stem in BY_TYPE)
    return key in COLUMN_KEYS or key.startswith(stems)
