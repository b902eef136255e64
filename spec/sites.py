"""The table of candidate sites."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from grideco.spec.diagnostics import Fault, InputError
from grideco.spec.scenario.siting import CandidatesSpec
from grideco.spec.site_columns import (
    DEFAULT_KEYS,
    LOT_NAMES,
    LOT_NUMBERS,
    cell_defaults,
    existing_columns,
    offer_to_skip,
    open_sites,
    refuse_misspelt_columns,
    warn_of_unread_columns,
)
from grideco.spec.spelling import counted, listed, quoted
from grideco.spec.tables.geometry import wkt_column
from grideco.spec.tables.ids import clean_id
from grideco.spec.tables.places import METRES, PLACE_COLUMNS, Place, read_places
from grideco.spec.tables.sheets import Row
from grideco.spec.tables.table import MISSING, Table, plain_name

CHARGER_LIMIT = 1_000_000
SITE_LIMIT = 5_000
BALANCED = "ABC"


NO_KEYS = CandidatesSpec(source="feeder")  # for its defaults
_OPTIONAL = ("demand", "length")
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
        table, columns = open_sites(path, spec)
    except InputError as error:
        return SiteTable((), error.faults, ())
    existing = {} if spec.poles else existing_columns(table, types)
    spare = (table.find([name]) for name in (*LOT_NAMES, *LOT_NUMBERS) if "bus" not in columns)
    labels = [column for column in spare if column is not None]
    read = columns | {f"existing {name}": column for name, column in existing.items()}
    unnamed = [row for row in table.rows if not table.text(row, columns.get("site"))]
    read |= {f"label {at}": at for row in unnamed for at in _filled(table, row, labels)[:1]}
    if columns.keys().isdisjoint(PLACE_COLUMNS) and (column := wkt_column(table)) is not None:
        read["shape"] = column
    warn_of_unread_columns(table, read)
    doubtful = ("min", "max", "cost", *(() if spec.poles else ("phase",)))
    refuse_misspelt_columns(table, read, [role for role in doubtful if role not in spec.columns])
    key = next((columns[role] for role in ("bus", "site") if role in columns), 0)
    # A lot may be called Total, as a brand of fuel is. Its place tells it from a subtotal.
    drawn = [read[role] for role in (*PLACE_COLUMNS, "shape") if role in read]
    proof = () if "bus" in columns or spec.poles else drawn
    rows = table.rows if table.layer else table.records(key, proof)
    if len(rows) > SITE_LIMIT and "bus" in columns and not table.is_empty(key):
        cause = f"this table has {len(rows):,} sites, past the limit of {SITE_LIMIT:,}"
        remedy = "Keep the likeliest, or name it as candidates.poles to have them picked."
        return SiteTable((), (table.fault(rows[SITE_LIMIT], cause, remedy),), ())
    if not rows and not table.faults:
        table.refuse(table.header, None, "this table has no sites", "Add a row for each site.")
    places = _places(table, rows, columns, unit, crs, placed)
    defaults, sites = cell_defaults(table, columns, spec), []
    for number, row in enumerate(rows, start=1):
        site = _site(table, row, columns, places.get(row.line, Place()), defaults)
        site = replace(site, name=site.name or _label(table, row, labels) or f"lot {number}")
        sites.append(_with_existing(site, table, row, existing))
    if not spec.poles:
        table.warnings += _defaulted(table, rows, sites, columns, defaults)
    sites = list(_told_apart(sites, table.warnings))
    closed = [site.name for site in sites if not site.maximum and not site.bus]
    if closed:  # a GIS often writes 0 for a count that it does not know
        table.warnings.append(f"These sites have 0 spaces, and stay closed: {', '.join(closed)}.")
    if "bus" not in columns:
        offer_to_skip(table, columns)
    faults = sorted(dict.fromkeys(table.faults), key=lambda fault: fault.line or 0)
    return SiteTable(tuple(sites), tuple(faults), tuple(table.warnings))


def left_out(reason: str, names: Sequence[str], advice: str = "") -> list[str]:
    """A warning that names every one of these sites, if there are any."""
    subject = f"{counted(len(names), 'site')} {reason} {'is' if len(names) == 1 else 'are'}"
    return [f"{advice} {subject} left out: {', '.join(names)}.".lstrip()] * bool(names)


def _defaulted(
    table: Table,
    rows: Sequence[Row],
    sites: Sequence[Site],
    columns: Mapping[str, int],
    defaults: Mapping[str, float],
) -> Iterator[str]:
    for role, key in DEFAULT_KEYS.items():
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
    text = table.text(row, next(iter(_filled(table, row, columns)), None))
    return f"lot {text}" if text.isdecimal() else text


def _filled(table: Table, row: Row, columns: Sequence[int]) -> list[int]:
    return [column for column in columns if not table.is_missing(row, column)]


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


def whole_number(table: Table, row: Row, column: int) -> int:
    """A cell's count of chargers; 0 if it is refused."""

    def fits(value: float) -> bool:
        return 0 <= value <= CHARGER_LIMIT and value.is_integer()

    count = table.number(row, column, fits)
    if count is not None and not fits(count):
        cause = f"{count:g} is not a whole number from 0 to {CHARGER_LIMIT:,}"
        table.refuse(row, column, cause, "Correct the cell.")
    return int(count) if count is not None and fits(count) else 0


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
    plain_x = map(plain_name, PLACE_COLUMNS["x"][0])
    is_meant = "lat" in columns or not set(plain_x).isdisjoint(table.names)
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
