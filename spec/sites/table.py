"""The table of candidate sites."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from grideco.spec.diagnostics import Fault, InputError, counted, naming, quoted
from grideco.spec.io.tables.geometry import wkt_column
from grideco.spec.io.tables.ids import clean_id
from grideco.spec.io.tables.places import PLACE_COLUMNS, Place, read_places
from grideco.spec.io.tables.sheets import Row
from grideco.spec.io.tables.table import MISSING, Table, plain_name
from grideco.spec.scenario.siting import CandidatesSpec
from grideco.spec.sites.columns import (
    DEFAULT_KEYS,
    FEATURE_NUMBERS,
    LOT_NAMES,
    LOT_NUMBERS,
    cell_defaults,
    find_by_type,
    offer_to_skip,
    open_sites,
    refuse_misspelt_columns,
    warn_of_unread_columns,
)
from grideco.spec.sites.fields import BY_TYPE, COLUMNS, Column
from grideco.spec.sites.fields import Site as Site

CHARGER_LIMIT = 1_000_000
SITE_LIMIT = 5_000
BALANCED = "ABC"

_PHASES = {phase: phase for phase in ("A", "B", "C", "AB", "BC", "CA", BALANCED)}
_PHASES |= {"BA": "AB", "CB": "BC", "AC": "CA"}


@dataclass(frozen=True)
class SiteTable:
    """What a table holds. While there are `faults`, `sites` serves only to look for more."""

    sites: tuple[Site, ...]
    faults: tuple[Fault, ...]
    warnings: tuple[str, ...]


def read_candidates(
    spec: CandidatesSpec,
    feeder_crs: str | None,
    *,
    placed: bool = False,
    types: Sequence[str] | None = None,
    weighted: bool = False,
    by_feeder: bool = False,
) -> SiteTable:
    """The sites and the faults of the table or layer that `spec` names as its `path` or `poles`.

    With `placed`, it must have coordinates. `types` are the names of the scenario's chargers; with
    None, the counts by type are passed over. A `weight` column is read only if `weighted`, and a
    `feeder` column only if `by_feeder`.
    """
    unread = dict.fromkeys(["weight"] * (not weighted) + ["feeder"] * (not by_feeder))
    spec = spec.model_copy(update={"columns": spec.columns | unread})
    try:
        table, columns = open_sites(spec)
    except InputError as error:
        return SiteTable((), error.faults, ())
    by_type = {
        key: find_by_type(table, columns, key, types, spec) for key in BY_TYPE if types is not None
    }
    spare = (table.find([name]) for name in (*LOT_NAMES, *LOT_NUMBERS) if "bus" not in columns)
    labels = [column for column in spare if column is not None]
    read = columns | {f"{key}_{name}": at for key in by_type for name, at in by_type[key].items()}
    unnamed = [row for row in table.rows if not table.text(row, columns.get("site"))]
    read |= {f"label {at}": at for row in unnamed for at in _filled(table, row, labels)[:1]}
    if columns.keys().isdisjoint(PLACE_COLUMNS) and (column := wkt_column(table)) is not None:
        read["shape"] = column
    warn_of_unread_columns(table, read)
    settled = {*spec.columns, *(["phase"] if spec.poles else [])}
    guarded = [each.key for each in COLUMNS.values() if each.is_guarded and each.key not in settled]
    refuse_misspelt_columns(table, read, guarded)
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
    places = _places(table, rows, columns, spec, feeder_crs, placed)
    defaults, sites = cell_defaults(table, columns, spec), []
    for number, row in enumerate(rows, start=1):
        site = _site(table, row, columns, by_type, places.get(row.line, Place()), defaults)
        sites.append(replace(site, name=site.name or _label(table, row, labels) or f"lot {number}"))
    if not spec.poles:
        table.warnings += _defaulted(table, rows, sites, columns, defaults)
    sites = list(_told_apart(sites, _other_cells(table, rows, read), table.warnings))
    closed = [site.name for site in sites if not site.maximum and not site.bus]
    if closed:  # a GIS often writes 0 for a count that it does not know
        names = naming("no_spaces", closed, len(closed))
        table.warnings.append("These sites have 0 spaces, and stay closed: " + names + ".")
    offer_to_skip(table, read)
    faults = sorted(dict.fromkeys(table.faults), key=lambda fault: fault.line or 0)
    return SiteTable(tuple(sites), tuple(faults), tuple(table.warnings))


def left_out(reason: str, names: Sequence[str], advice: str = "") -> list[str]:
    """A warning that names every one of these sites, if there are any."""
    subject = f"{counted(len(names), 'site')} {reason} {'is' if len(names) == 1 else 'are'}"
    every = naming("sites_left_out", names, len(names))
    return [f"{advice} {subject} left out: ".lstrip() + every + "."] * bool(names)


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
            whom = naming(f"default_{role}", names, 5) if role in columns else "any site"
            yield (
                f"{table.path.name} gives no {'spaces' if role == 'max' else role} for "
                + whom
                + f", so candidates.{key} is used: {defaults[role]:,.0f}."
                + f" Name such a column with candidates.columns: {{{role}: HEADING}}."
                * (role not in columns)
            )


def _label(table: Table, row: Row, columns: Sequence[int]) -> str:
    text = table.text(row, next(iter(_filled(table, row, columns)), None))
    return f"lot {text}" if text.isdecimal() else text


def _filled(table: Table, row: Row, columns: Sequence[int]) -> list[int]:
    return [column for column in columns if not table.is_missing(row, column)]


def _other_cells(table: Table, rows: Sequence[Row], read: Mapping[str, int]) -> list[object]:
    """What each row holds in the columns that are not read, apart from a program's row numbers."""
    numbers = {"", *map(plain_name, FEATURE_NUMBERS), *(["id"] if table.layer else [])}
    others = [k for k, name in enumerate(table.names) if name not in numbers]
    others = [column for column in others if column not in read.values()]
    return [tuple(table.text(row, column) for column in others) for row in rows]


def _told_apart(
    sites: Sequence[Site], other_cells: Sequence[object], warnings: list[str]
) -> Iterator[Site]:
    """A row that only repeats another is left out, and other sites of one name are numbered."""
    names, seen = {site.name.casefold() for site in sites}, set[object]()
    counts, numbered, copies = dict[str, int](), [], []
    for site, cells in zip(sites, other_cells, strict=True):
        if (content := (replace(site, line=None), cells)) in seen and not site.existing:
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
        repeated = naming("repeated_names", numbered, 20)
        warnings.append("Names that are repeated are numbered: " + repeated + ".")


def whole_number(table: Table, row: Row, column: int) -> int:
    """A cell's count of chargers; 0 if it is refused."""
    return int(_amount(table, row, column, "count") or 0)


def _amount(table: Table, row: Row, column: int, holds: str) -> float | None:
    """A cell's count, price or other amount; None if it is refused."""
    whole = holds == "count"
    most = CHARGER_LIMIT if whole else 1e15

    def fits(value: float) -> bool:
        return 0 <= value <= most and (value.is_integer() or not whole)

    value = table.number(row, column, fits, is_price=holds == "price")
    if value is not None and not fits(value):
        kind = f"a whole number from 0 to {most:,}" if whole else "an amount of 0 or more"
        table.refuse(row, column, f"{value:g} is not {kind}", "Correct the cell.")
        return None
    return int(value) if whole and value is not None else value


def _places(
    table: Table,
    rows: list[Row],
    columns: Mapping[str, int],
    spec: CandidatesSpec,
    feeder_crs: str | None,
    placed: bool,
) -> dict[int, Place]:
    """The rows' places, by line. A table with none at all is refused if any row needs one."""
    known, bus = len(table.faults), columns.get("bus")
    unit = None if spec.crs else spec.coordinate_unit
    places = read_places(table, rows, columns, unit, spec.crs or feeder_crs)
    loose = [row for row in rows if not table.text(row, bus)]
    plain_x = map(plain_name, PLACE_COLUMNS["x"][0])
    is_chosen = any(spec.columns.get(axis) for axis in PLACE_COLUMNS)
    is_meant = is_chosen or "lat" in columns or not set(plain_x).isdisjoint(table.names)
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
            table.refuse_empty(row, bus)
    return places


def _site(
    table: Table,
    row: Row,
    columns: Mapping[str, int],
    by_type: Mapping[str, Mapping[str, int]],
    place: Place,
    defaults: Mapping[str, float],
) -> Site:
    """The row's site, with a harmless value for each cell that is refused."""
    values: dict[str, Any] = dict(vars(place))
    for name, column in COLUMNS.items():
        at = columns.get(column.key)
        if column.holds == "by type":
            values[name] = _counts(table, row, by_type.get(column.key, {}))
        elif column.default_key and table.is_missing(row, at):
            values[name] = defaults.get(column.key)
            if column.key not in defaults and at is not None and values.get("maximum") != 0:
                table.refuse_empty(row, at)
        elif column.holds != "place":
            values[name] = _cell(table, row, at, column)
    minimum, maximum = values["minimum"], values["maximum"]
    if minimum and maximum and minimum > maximum:
        cause = f"the minimum of {minimum:g} chargers is above the maximum of {maximum:g}"
        table.refuse(row, columns["min"], cause, "Lower the minimum or raise the maximum.")
        minimum = None
    fewest = int(minimum or defaults["min"])
    values |= {
        "name": values["name"] or values["bus"],
        "minimum": fewest,
        "maximum": fewest if maximum is None else maximum,
        "cost": values["cost"] or 0.0,
        "feature" if table.layer else "line": row.line,
    }
    site = Site(**values, file=table.path)
    if maximum is not None and site.existing_total > maximum:
        cause = f"its {site.existing_total} existing chargers are above the maximum of {maximum}"
        table.refuse(row, None, cause, "Count them in the maximum, since they take parking.")
    return site


def _cell(table: Table, row: Row, at: int | None, column: Column) -> str | float | None:
    """A cell as what its column holds; None if it has no value or is refused."""
    text = table.text(row, at)
    if column.holds == "name":
        return text
    if column.holds == "label":  # a zone may well be called N
        return None if text.casefold() in MISSING - {"n"} else " ".join(text.split())
    if at is None or table.is_missing(row, at):
        return None
    if column.holds == "phase":
        return _phase(table, row, at)
    return clean_id(text) if column.holds == "id" else _amount(table, row, at, column.holds)


def _counts(table: Table, row: Row, columns: Mapping[str, int]) -> tuple[tuple[str, int], ...]:
    given = {name: at for name, at in columns.items() if not table.is_missing(row, at)}
    counts = {name: whole_number(table, row, at) for name, at in given.items()}
    return tuple((name, count) for name, count in counts.items() if count)


def phase_letters(text: str) -> str:
    """The phases that a cell names, without its words and marks."""
    letters = re.sub(r"PHASES?|[\s,/_+&-]|(?<=[ABC])[NS]$", "", text.upper())
    is_three = re.fullmatch(r"\s*(?:3|three)[ -]?(?:ph|phases?|[φø])\s*", text, re.IGNORECASE)
    is_all = letters in ("ALL", "BALANCED") or sorted(letters) == list(BALANCED)
    return BALANCED if is_three or is_all else letters


def _phase(table: Table, row: Row, column: int) -> str | None:
    text = table.text(row, column)
    letters = phase_letters(text)
    if letters == "ANY" or text.upper() == "ALL":
        return None
    if letters not in _PHASES:
        remedy = "Write A, B or C, or ABC for a balanced station. If it is empty, the plan chooses."
        table.refuse(row, column, f"{quoted(text)} is not a phase", remedy)
    return _PHASES.get(letters)
