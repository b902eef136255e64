"""The table of candidate sites."""

import difflib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from grideco.spec.diagnostics import Fault, InputError
from grideco.spec.scenario.siting import SOLE_TYPE
from grideco.spec.spelling import listed, quoted, suggestion
from grideco.spec.tables.ids import ID_HEADINGS, clean_id
from grideco.spec.tables.places import PLACE_COLUMNS, Place, read_places
from grideco.spec.tables.sheets import Row
from grideco.spec.tables.table import MISSING, Aliases, Table, headings_of, plain_name, read_table

SITE_COLUMNS: Aliases = {
    "site": [("site", "StationName", "station", "site_name"), ("name",), ("site_id", "id")],
    "bus": [("bus", "Node", "bus_name", "node_name", "bus_id", "node_id")],
    "phase": [("phase", "phases")],
    "min": [("min", "MinParkCapacity", "minimum", "min_chargers", "min_capacity")],
    "max": [("max", "MaxParkCapacity", "maximum", "max_chargers", "max_capacity")],
    "cost": [("cost", "LandCost", "InvestmentCost", "site_cost")],
    "block": [(*ID_HEADINGS[0], "block", "census_block"), ("GISJOIN",)],
    "demand": [("block_demand", "CensusBlockDemand"), ("demand",)],
    "zone": [("zone",)],
    **PLACE_COLUMNS,
}
POLE_COLUMNS: Aliases = {
    **{role: names for role, names in SITE_COLUMNS.items() if role not in ("bus", "phase")},
    "site": [("pole", "PoleID", "pole_name", "pole_number"), *SITE_COLUMNS["site"]],
}
CHARGER_LIMIT = 1_000_000
SITE_LIMIT = 5_000
BALANCED = "ABC"

# What `grideco candidates` and stations.csv add to a table for people to read.
_RANKING = ("rank", "transformer", "best_phase", "capacity_kw", "limited_by", "headroom_kw")
_RANKING_INDICES = ("voltage_index", "current_index", "grid_index")
_STATIONS = ("chargers", "kw", "cost", "max_chargers", "lat", "lon", "x_m", "y_m", "limited_by")

_TELLING_ENDS = "(?:park|charg|cap|port|stall|space|plug|code)"
_PHASES = {phase: phase for phase in ("A", "B", "C", "AB", "BC", "CA", BALANCED)}
_PHASES |= {"BA": "AB", "CB": "BC", "AC": "CA"}


@dataclass(frozen=True)
class Site:
    """A place where a station may open. It has lat and lon, or x and y, or neither."""

    name: str
    bus: str  # in the user's spelling, which may differ in case from the feeder's
    phase: str | None  # "A", "B", "C", "AB", "BC", "CA" or BALANCED; None leaves the choice open
    minimum: int  # chargers, if it opens; at least 1
    maximum: int  # at least `minimum`, or 0 for a site that cannot open
    cost: float  # of opening it
    lat: float | None = None
    lon: float | None = None
    x: float | None = None  # metres
    y: float | None = None
    block: str | None = None
    block_demand: float | None = None
    file: Path | str | None = None
    line: int | None = None
    zone: str | None = None
    existing: tuple[tuple[str, int], ...] = ()  # each type that is built there, and how many
    connection_m: float | None = None  # to its bus, if that was chosen by the site's place

    @property
    def existing_total(self) -> int:
        return sum(count for _, count in self.existing)

    def fault(self, cause: str, remedy: str) -> Fault:
        """A fault that names this site and its row."""
        return Fault(f"site {quoted(self.name)}: {cause}", remedy, self.file, self.line)


@dataclass(frozen=True)
class SiteTable:
    """What a table holds. While there are `faults`, `sites` serves only to look for more."""

    sites: tuple[Site, ...]
    faults: tuple[Fault, ...]
    warnings: tuple[str, ...]


def read_site_table(
    path: Path, unit: str | None = None, *, placed: bool = False, types: Sequence[str] = ()
) -> SiteTable:
    """The sites and the faults of a table. With `placed`, every site must have coordinates.

    `types` are the names that the scenario gives its chargers, if any.
    """
    return _read(path, unit, placed, None, types)


def read_pole_table(path: Path, unit: str | None, defaults: Site) -> SiteTable:
    """Poles are sites with coordinates but no bus yet. `defaults` fills their empty cells."""
    return _read(path, unit, True, defaults)


def _read(
    path: Path, unit: str | None, placed: bool, defaults: Site | None, types: Sequence[str] = ()
) -> SiteTable:
    aliases = POLE_COLUMNS if defaults else SITE_COLUMNS
    required = ("site",) if defaults else ("bus", "max", "cost")
    try:
        table = read_table(path, headings_of(aliases))
        columns = table.columns(aliases, required)
    except InputError as error:
        return SiteTable((), error.faults, ())
    _drop_spare_axes(table, columns)
    existing = {} if defaults else _existing_columns(table, types)
    columns |= {f"existing {name}": column for name, column in existing.items()}
    warn_of_unread_columns(table, columns)
    _refuse_misspelt_columns(
        table, columns, ("min", "max", "cost") if defaults else ("min", "phase")
    )
    key = columns[required[0]]
    rows = table.records(key)
    if len(rows) > SITE_LIMIT and not defaults:
        cause = f"this table has {len(rows):,} sites, past the limit of {SITE_LIMIT:,}"
        remedy = "Keep the likeliest, or name it as candidates.poles to have them picked."
        return SiteTable((), (table.fault(rows[SITE_LIMIT], cause, remedy),), ())
    if not rows and not table.faults:
        table.refuse(table.header, None, "this table has no sites", "Add a row for each site.")
    if placed:
        escape = "" if defaults else ", or set service_radius_m to 0"
        _refuse_unplaced(table, rows, columns, f"Give lat and lon (or x and y){escape}.")
    places = read_places(table, rows, columns, unit)
    sites: list[Site] = []
    first_lines: dict[str, int] = {}
    for row in rows:
        site = _site(table, row, columns, places.get(row.line, Place()), defaults)
        site = _with_existing(site, table, row, existing)
        if not table.text(row, key):
            table.refuse(row, key, "this cell has no value", "Fill it in, or remove the row.")
        elif (first := first_lines.setdefault(site.name.casefold(), row.line)) != row.line:
            cause = f"the site name {quoted(site.name)} is repeated (first on line {first})"
            table.refuse(row, None, cause, "Give each site its own name, in a 'site' column.")
        else:
            sites.append(site)
    faults = sorted(table.faults, key=lambda fault: fault.line or 0)
    return SiteTable(tuple(sites), tuple(faults), tuple(table.warnings))


def warn_of_unread_columns(table: Table, columns: Mapping[str, int]) -> None:
    """Name the columns beyond `columns`, but for those that grideco wrote itself."""
    is_stations = table.find(["limited_by"]) is not None  # elsewhere, `kw` is the user's own
    own = (*_RANKING, *_RANKING_INDICES, *(_STATIONS if is_stations else ()))
    if is_stations:
        own += ("service", "zone", *filter(re.compile("chargers|existing").match, table.names))
    table.warn_of_unread(columns.values(), own)


def columns_by_type(table: Table, stem: str, types: Sequence[str]) -> dict[str, int]:
    """The column `stem`_TYPE of each type that has one. One that names no type is refused."""
    found = {name: table.find([f"{stem}_{name}"]) for name in types}
    known = {plain_name(f"{stem}_{name}") for name in types}
    for column, name in enumerate(table.names) if types else ():
        if name.startswith(stem) and name not in (stem, *known):
            headings = [f"{stem}_{name}" for name in types]
            remedy = f"{suggestion(table.header.cells[column], headings)}Write {listed(headings)}."
            table.refuse(table.header, column, "this names no type of charger", remedy)
    return {name: column for name, column in found.items() if column is not None}


def whole_number(table: Table, row: Row, column: int) -> int:
    """A cell's count of chargers; 0 if it is refused."""

    def fits(value: float) -> bool:
        return 0 <= value <= CHARGER_LIMIT and value.is_integer()

    count = table.number(row, column, fits)
    if count is not None and not fits(count):
        cause = f"{count:g} is not a whole number from 0 to {CHARGER_LIMIT:,}"
        table.refuse(row, column, cause, "Correct the cell.")
    return int(count) if count is not None and fits(count) else 0


def _existing_columns(table: Table, types: Sequence[str]) -> dict[str, int]:
    columns = columns_by_type(table, "existing", types)
    bare = table.find(["existing"])
    if bare is None or table.is_empty(bare):
        return columns
    if len(types) > 1 or columns:
        remedy = f"Give each type a column: {listed(f'existing_{name}' for name in types)}."
        table.refuse(table.header, bare, "this does not say which type is built", remedy)
    return columns or {types[0] if types else SOLE_TYPE: bare}


def _with_existing(site: Site, table: Table, row: Row, columns: Mapping[str, int]) -> Site:
    given = {name: at for name, at in columns.items() if not table.is_missing(row, at)}
    counts = {name: whole_number(table, row, at) for name, at in given.items()}
    site = replace(site, existing=tuple((name, count) for name, count in counts.items() if count))
    if site.existing_total > site.maximum:
        cause = (
            f"its {site.existing_total} existing chargers are above the maximum of {site.maximum}"
        )
        table.refuse(row, None, cause, "Count them in the maximum, since they take parking.")
    return site


def _drop_spare_axes(table: Table, columns: dict[str, int]) -> None:
    """Degrees win over x and y, unless they are empty."""
    degrees = [axis for axis in ("lat", "lon") if axis in columns]
    if degrees and columns.keys() >= {"x", "y"}:
        for axis in degrees if all(table.is_empty(columns[axis]) for axis in degrees) else "xy":
            del columns[axis]


def _refuse_misspelt_columns(
    table: Table, columns: Mapping[str, int], roles: Sequence[str]
) -> None:
    """Other columns only get a warning, but a misspelt optional one would change the answer."""
    for role in roles:
        names = [plain_name(name) for name in SITE_COLUMNS[role][0]]
        for column, name in enumerate(table.names):
            is_spare = column not in columns.values() and name not in ("phaseto", "main")
            is_close = re.match(role + _TELLING_ENDS, name) or difflib.get_close_matches(
                name, names, cutoff=0.8
            )
            if role not in columns and is_spare and is_close:
                remedy = f"Name it {role!r} if that is what it is, or else something less alike."
                table.refuse(table.header, column, f"this may be the {role} column", remedy)


def _refuse_unplaced(
    table: Table, rows: list[Row], columns: Mapping[str, int], remedy: str
) -> None:
    axes = [columns[axis] for axis in ("lat", "lon") if axis in columns]
    axes = axes or [columns[axis] for axis in ("x", "y") if axis in columns]
    unplaced = [row for row in rows if all(table.is_missing(row, axis) for axis in axes)]
    if unplaced and len(unplaced) == len(rows):
        table.refuse(table.header, None, "the sites have no coordinates", remedy)
    else:
        for row in unplaced:
            table.refuse(row, None, "this site has no coordinates", remedy)


def _site(
    table: Table, row: Row, columns: Mapping[str, int], place: Place, defaults: Site | None
) -> Site:
    """The row's site, with a harmless value for each cell that is refused."""

    def amount(role: str, default: float | None) -> float | None:
        if table.is_missing(row, columns.get(role)) and (default is not None or role == "demand"):
            return default
        whole = role in ("min", "max")
        most = CHARGER_LIMIT if whole else 1e15

        def fits(value: float) -> bool:
            return 0 <= value <= most and (value.is_integer() or not whole)

        value = table.number(row, columns[role], fits, is_price=role == "cost")
        if value is None or fits(value):
            return value
        kind = f"a whole number from 0 to {most:,}" if whole else "an amount of 0 or more"
        table.refuse(row, columns[role], f"{value:g} is not {kind}", "Correct the cell.")
        return None

    minimum, maximum = amount("min", 0), amount("max", defaults.maximum if defaults else None)
    if minimum and maximum is not None and minimum > maximum:
        cause = f"the minimum of {minimum:g} chargers is above the maximum of {maximum:g}"
        table.refuse(row, columns["min"], cause, "Lower the minimum or raise the maximum.")
        minimum = None
    fewest = int(minimum or (defaults.minimum if defaults else 1))
    bus, block = table.text(row, columns.get("bus")), columns.get("block")
    return Site(
        name=table.text(row, columns.get("site")) or bus,
        bus=bus,
        phase=_phase(table, row, columns.get("phase")),
        minimum=fewest,
        maximum=fewest if maximum is None else int(maximum),
        cost=amount("cost", defaults.cost if defaults else None) or 0.0,
        **vars(place),
        block=None if table.is_missing(row, block) else clean_id(table.text(row, block)),
        block_demand=amount("demand", None),
        file=table.path,
        line=row.line,
        zone=_zone(table.text(row, columns.get("zone"))),
    )


def _zone(text: str) -> str | None:
    """A zone may well be called N."""
    return None if text.casefold() in MISSING - {"n"} else " ".join(text.split())


def phase_letters(text: str) -> str:
    """The phases that a cell names, without its words and marks."""
    letters = re.sub(r"PHASES?|[\s,/_+&-]|(?<=[ABC])[NS]$", "", text.upper())
    is_three = re.fullmatch(r"\s*(?:3|three)[ -]?(?:ph|phases?|[φø])\s*", text, re.IGNORECASE)
    is_all = letters in ("ALL", "BALANCED") or sorted(letters) == list(BALANCED)
    return BALANCED if is_three or is_all else letters


def _phase(table: Table, row: Row, column: int | None) -> str | None:
    text = table.text(row, column)
    letters = phase_letters(text)
    if table.is_missing(row, column) or letters == "ANY" or text.upper() == "ALL":
        return None
    if letters not in _PHASES:
        remedy = "Write A, B or C, or ABC for a balanced station. If it is empty, the plan chooses."
        table.refuse(row, column, f"{quoted(text)} is not a phase", remedy)
    return _PHASES.get(letters)
