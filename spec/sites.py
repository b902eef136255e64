"""The table of candidate sites."""

import difflib
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from grideco.spec.diagnostics import Fault, InputError
from grideco.spec.gis.layers import LayerChoice
from grideco.spec.scenario.siting import SOLE_TYPE, CandidatesSpec
from grideco.spec.spelling import counted, listed, quoted, suggestion
from grideco.spec.tables.geometry import WKT_HEADINGS, has_own_shapes, wkt_column
from grideco.spec.tables.ids import ID_HEADINGS, clean_id
from grideco.spec.tables.places import METRES, PLACE_COLUMNS, Place, read_places
from grideco.spec.tables.sheets import Row
from grideco.spec.tables.table import MISSING, Aliases, Table, headings_of, plain_name, read_table

_SPACES = (
    *("spaces", "parking_spaces", "total_spaces", "num_spaces", "number_of_spaces", "no_of_spaces"),
    *("space_count", "stalls", "parking_stalls", "total_stalls", "num_stalls", "stall_count"),
    *("bays", "parking_bays", "spots", "parking_spots", "parking_capacity", "capacity"),
)
SITE_COLUMNS: Aliases = {
    "site": [("site", "StationName", "station", "site_name"), ("name",), ("site_id", "id")],
    "bus": [("bus", "Node", "bus_name", "node_name", "bus_id", "node_id")],
    "phase": [("phase", "phases")],
    "min": [("min", "MinParkCapacity", "minimum", "min_chargers", "min_capacity")],
    "max": [("max", "MaxParkCapacity", "maximum", "max_chargers", "max_capacity"), *zip(_SPACES)],
    "cost": [("cost", "LandCost", "InvestmentCost", "site_cost"), ("lot_cost", "opening_cost")],
    "block": [(*ID_HEADINGS[0], "block", "census_block"), ("GISJOIN",)],
    "demand": [("block_demand", "CensusBlockDemand"), ("demand",)],
    "zone": [("zone",)],
    "length": [("connection_m",)],
    **PLACE_COLUMNS,
}
_POLE_NAMES = ("pole", "PoleID", "pole_name", "pole_number")
# A site with no bus and no name takes the first of these that it has.
_LOT_NAMES = ("lot_name", "lot", "facility_name", "facility", "label", "title", "address")
_LOT_NUMBERS = ("lot_id", "OBJECTID", "FID", "osm_id", "osm_way_id")
_ALWAYS_IN_LAYERS = ("OBJECTID", "FID", "Shape_Length", "Shape_Leng", "Shape_Area")
CHARGER_LIMIT = 1_000_000
SITE_LIMIT = 5_000
BALANCED = "ABC"

# What `grideco candidates` and stations.csv add to a table for people to read.
_RANKING = ("rank", "transformer", "best_phase", "capacity_kw", "limited_by", "headroom_kw")
_RANKING_INDICES = ("voltage_index", "current_index", "grid_index")
_STATIONS = ("chargers", "kw", "cost", "max_chargers", "service_radius_m")

_DEFAULTS = {"max": "max_chargers", "cost": "site_cost"}  # the key that fills each role
NO_KEYS = CandidatesSpec(source="feeder")  # for its defaults
_OPTIONAL = ("demand", "length")
_TELLING_ENDS = "(?:park|charg|cap|port|stall|space|plug|code)"
_PHASES = {phase: phase for phase in ("A", "B", "C", "AB", "BC", "CA", BALANCED)}
_PHASES |= {"BA": "AB", "CB": "BC", "AC": "CA"}


@dataclass(frozen=True)
class Site:
    """A place where a station may open. Its coordinates are those of a Place."""

    name: str
    bus: str  # in the user's spelling, which may differ in case from the feeder's; or not yet known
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
    connection_m: float | None = field(default=None, compare=False)  # to a bus found by its place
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


@dataclass(frozen=True)
class SiteTable:
    """What a table holds. While there are `faults`, `sites` serves only to look for more."""

    sites: tuple[Site, ...]
    faults: tuple[Fault, ...]
    warnings: tuple[str, ...]


def read_candidates(
    spec: CandidatesSpec, feeder_crs: str | None, *, placed: bool = False, types: Sequence[str] = ()
) -> SiteTable:
    """The table that `spec` names as its `path` or its `poles`."""
    path, unit = spec.path or spec.poles, None if spec.crs else spec.coordinate_unit
    assert path is not None
    return read_site_table(
        path, unit, placed=placed, types=types, crs=spec.crs or feeder_crs, spec=spec
    )


def read_site_table(
    path: Path,
    unit: str | None = None,
    *,
    placed: bool = False,
    types: Sequence[str] = (),
    crs: str | None = None,
    spec: CandidatesSpec = NO_KEYS,
) -> SiteTable:
    """The sites and the faults of a table or layer. With `placed`, it must have coordinates.

    `unit` and `crs` are those of x and y, and `types` the names of the scenario's chargers.
    """
    try:
        table, columns = _open(path, spec)
    except InputError as error:
        return SiteTable((), error.faults, ())
    existing = {} if spec.poles else _existing_columns(table, types)
    spare = (table.find([name]) for name in (*_LOT_NAMES, *_LOT_NUMBERS) if "bus" not in columns)
    labels = [column for column in spare if column is not None]
    read = columns | {f"existing {name}": column for name, column in existing.items()}
    read |= {f"label {column}": column for column in labels[: 1 if "site" not in columns else 0]}
    if columns.keys().isdisjoint(PLACE_COLUMNS) and (column := wkt_column(table)) is not None:
        read["shape"] = column
    warn_of_unread_columns(table, read)
    doubtful = ("min", "max", "cost", *(() if spec.poles else ("phase",)))
    _refuse_misspelt_columns(table, read, [role for role in doubtful if role not in spec.columns])
    key = next((columns[role] for role in ("bus", "site") if role in columns), 0)
    rows = table.rows if table.layer else table.records(key)
    if len(rows) > SITE_LIMIT and "bus" in columns and not table.is_empty(key):
        cause = f"this table has {len(rows):,} sites, past the limit of {SITE_LIMIT:,}"
        remedy = "Keep the likeliest, or name it as candidates.poles to have them picked."
        return SiteTable((), (table.fault(rows[SITE_LIMIT], cause, remedy),), ())
    if not rows and not table.faults:
        table.refuse(table.header, None, "this table has no sites", "Add a row for each site.")
    places = _places(table, rows, columns, unit, crs, placed)
    defaults, sites = _defaults(table, columns, spec), []
    for number, row in enumerate(rows, start=1):
        site = _site(table, row, columns, places.get(row.line, Place()), defaults)
        site = replace(site, name=site.name or _label(table, row, labels) or f"lot {number}")
        sites.append(_with_existing(site, table, row, existing))
    if not spec.poles:
        table.warnings += _defaulted(table, rows, sites, columns, defaults)
    sites = list(_told_apart(sites, table.warnings))
    faults = sorted(dict.fromkeys(table.faults), key=lambda fault: fault.line or 0)
    return SiteTable(tuple(sites), tuple(faults), tuple(table.warnings))


def left_out(reason: str, names: Sequence[str], advice: str = "") -> list[str]:
    """A warning that names every one of these sites, if there are any."""
    subject = f"{counted(len(names), 'site')} {reason} {'is' if len(names) == 1 else 'are'}"
    return [f"{advice} {subject} left out: {', '.join(names)}.".lstrip()] * bool(names)


def _open(path: Path, spec: CandidatesSpec) -> tuple[Table, dict[str, int]]:
    """The table, and the column of each role. Raises InputError."""
    aliases = dict(SITE_COLUMNS)
    if spec.poles:
        aliases["site"] = [_POLE_NAMES, *aliases["site"]]
        del aliases["bus"], aliases["phase"]
    chosen = {role: name for role, name in spec.columns.items() if name and role in aliases}
    headings = [*headings_of(aliases), *WKT_HEADINGS, *_LOT_NAMES, *chosen.values()]
    table = read_table(path, headings, LayerChoice(spec.layer, "candidates.layer"))
    columns: dict[str, int] = {
        **table.columns({role: [[name]] for role, name in chosen.items()}, chosen)
    }
    for column in columns.values():
        table.names[column] = "-"  # which no other role can match
    is_drawn = has_own_shapes(table)
    taken = {*spec.columns, *(PLACE_COLUMNS if is_drawn else ())}
    aliases = {role: names for role, names in aliases.items() if role not in taken}
    columns |= table.columns(aliases, ())
    _drop_spare_axes(table, columns)
    has_axes = not columns.keys().isdisjoint(PLACE_COLUMNS)
    has_wkt = wkt_column(table) is not None or not {"wkt", "geometry"}.isdisjoint(table.names)
    required = [] if has_axes or is_drawn or has_wkt else ["bus"]
    if "bus" in columns or required:
        required += (role for role in _DEFAULTS if role not in _defaults(table, {"bus": 0}, spec))
    table.columns(aliases, [role for role in required if role in aliases and not spec.poles])
    return table, columns


def _defaults(table: Table, columns: Mapping[str, int], spec: CandidatesSpec) -> dict[str, float]:
    """For empty cells. A table of buses is made for this study, so it gets none unasked."""
    is_found = "bus" not in columns or table.layer is not None
    return {"min": spec.min_chargers} | {
        role: getattr(spec, key)
        for role, key in _DEFAULTS.items()
        if is_found or key in spec.model_fields_set or role in spec.columns
    }


def _defaulted(
    table: Table,
    rows: Sequence[Row],
    sites: Sequence[Site],
    columns: Mapping[str, int],
    defaults: Mapping[str, float],
) -> Iterator[str]:
    for role, key in _DEFAULTS.items():
        pairs = zip(rows, sites, strict=True)
        names = [site.name for row, site in pairs if table.is_missing(row, columns.get(role))]
        if names and role in defaults:
            whom = listed(names, 5) if role in columns else "any site"
            yield (
                f"{table.path.name} gives no {'spaces' if role == 'max' else role} for {whom}, so "
                f"candidates.{key} is used: {defaults[role]:,.0f}."
                + f" Name such a column with candidates.columns: {{{role}: HEADING}}."
                * (role not in columns)
            )


def _label(table: Table, row: Row, columns: Sequence[int]) -> str:
    text = next((table.text(row, at) for at in columns if not table.is_missing(row, at)), "")
    return f"lot {text}" if text.isdecimal() else text


def _told_apart(sites: Sequence[Site], warnings: list[str]) -> Iterator[Site]:
    """A row that only repeats another is left out, and other sites of one name are numbered."""
    names, seen = {site.name.casefold() for site in sites}, set[Site]()
    counts, numbered, copies = dict[str, int](), [], []
    for site in sites:
        if (content := replace(site, line=None)) in seen and not site.existing:
            copies.append(f"{site.name} ({site.row})")
            continue
        seen.add(content)
        key, name = site.name.casefold(), site.name
        while key in counts and name.casefold() in names:
            counts[key] += 1
            name = f"{site.name} ({counts[key]})"
        counts.setdefault(key, 1)
        names.add(name.casefold())
        numbered += [f"{name} is {site.row}"] * (name != site.name)
        yield replace(site, name=name)
    warnings += left_out("with a row that is repeated in full", copies)
    if numbered:
        warnings.append(f"Names that are repeated are numbered: {listed(numbered, 20)}.")


def warn_of_unread_columns(table: Table, columns: Mapping[str, int]) -> None:
    """Name the columns beyond `columns`, but for those that grideco or a GIS wrote itself."""
    own = [*_RANKING, *_RANKING_INDICES, "connection_m", *_ALWAYS_IN_LAYERS]
    if table.find(["limited_by"], ["grid_index"]) is not None or has_own_shapes(table):
        own += headings_of(PLACE_COLUMNS)
    if table.find(["limited_by"]) is not None and table.find(["rank"]) is None:
        own += (*_STATIONS, "service", "zone")  # elsewhere, `kw` is the user's own
        own += filter(re.compile("chargers|existing").match, table.names)
    table.warn_of_unread(columns.values(), own)


def columns_by_type(table: Table, stem: str, types: Sequence[str]) -> dict[str, int]:
    """The column `stem`_TYPE of each type that has one. One that names no type is refused."""
    found = {name: table.find([f"{stem}_{name}"]) for name in types}
    known = {stem, *(plain_name(f"{stem}_{name}") for name in types)}
    for column, name in enumerate(table.names) if types else ():
        if name.startswith(stem) and name not in known and column not in found.values():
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
                remedy = (
                    f"Name it {role!r} if that is what it is, or else something less alike. Or say "
                    f"which in candidates.columns: {{{role}: HEADING}} or {{{role}: null}}."
                )
                table.refuse(table.header, column, f"this may be the {role} column", remedy)


def _places(
    table: Table,
    rows: list[Row],
    columns: Mapping[str, int],
    unit: str | None,
    crs: str | None,
    placed: bool,
) -> dict[int, Place]:
    """Some rows may have none. A table with none at all is refused if any row needs one."""
    known, bus = len(table.faults), columns.get("bus")
    places = read_places(table, rows, columns, unit, crs)
    loose = [row for row in rows if not table.text(row, bus)]
    is_meant = "lat" in columns or table.find(PLACE_COLUMNS["x"][0]) is not None
    if table.faults[known:] and not (placed or loose or is_meant):
        # What a GIS added to a table of buses must not stop a study that has no use for it.
        table.warnings.append(f"{table.path.name}: no place is read: {table.faults[known].cause}")
        del table.faults[known:]
        return {}
    if rows and not places and not table.faults[known:]:
        if placed or bus is None:
            escape = "" if bus is None else ", or set service_radius_m to 0"
            remedy = f"Give lat and lon, or x and y{escape}."
            table.refuse(table.header, None, "the sites have no coordinates", remedy)
        for row in loose if bus is not None else ():
            table.refuse(row, bus, "this cell has no value", "Fill it in, or remove the row.")
    return places


def _site(
    table: Table, row: Row, columns: Mapping[str, int], place: Place, defaults: Mapping[str, float]
) -> Site:
    """The row's site, with a harmless value for each cell that is refused."""

    def amount(role: str, default: float | None) -> float | None:
        if table.is_missing(row, columns.get(role)) and (default is not None or role in _OPTIONAL):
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

    minimum, maximum = amount("min", 0), amount("max", defaults.get("max"))
    if minimum and maximum is not None and minimum > maximum:
        cause = f"the minimum of {minimum:g} chargers is above the maximum of {maximum:g}"
        table.refuse(row, columns["min"], cause, "Lower the minimum or raise the maximum.")
        minimum = None
    fewest = int(minimum or defaults["min"])
    bus, block = table.text(row, columns.get("bus")), columns.get("block")
    return Site(
        name=table.text(row, columns.get("site")) or bus,
        bus=bus,
        phase=_phase(table, row, columns.get("phase")),
        minimum=fewest,
        maximum=fewest if maximum is None else int(maximum),
        cost=amount("cost", defaults.get("cost")) or 0.0,
        **vars(place),
        block=None if table.is_missing(row, block) else clean_id(table.text(row, block)),
        block_demand=amount("demand", None),
        connection_m=amount("length", None),
        file=table.path,
        line=None if table.layer else row.line,
        feature=row.line if table.layer else None,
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
