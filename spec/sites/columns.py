"""Which column of a table of sites holds what."""

import difflib
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product

from grideco.spec.diagnostics import InputError, listed, quoted, suggestion
from grideco.spec.io.gis.layers import LayerChoice
from grideco.spec.io.numbers import readings
from grideco.spec.io.tables.geometry import WKT_HEADINGS, has_own_shapes, wkt_column
from grideco.spec.io.tables.places import METRES, PLACE_COLUMNS
from grideco.spec.io.tables.read import read_table
from grideco.spec.io.tables.sheets import Row
from grideco.spec.io.tables.table import Aliases, Table, headings_of, plain_name
from grideco.spec.scenario.siting import SOLE_TYPE, CandidatesSpec
from grideco.spec.sites.fields import BY_TYPE, COLUMNS, is_column_key

SITE_COLUMNS: Aliases = {column.key: column.headings for column in COLUMNS.values()}
_POLE_NAMES = ("pole", "PoleID", "pole_name", "pole_number")
_NOT_OF_POLES = ("bus", "phase", *BY_TYPE)
# A site with no bus and no name takes the first of these that it has.
LOT_NAMES = ("lot_name", "lot", "facility_name", "facility", "label", "title", "address")
LOT_NUMBERS = ("lot_id", "site_id", "id", "OBJECTID", "FID", "osm_id", "osm_way_id")
FEATURE_NUMBERS = ("OBJECTID", "FID")
_ALWAYS_IN_LAYERS = (*FEATURE_NUMBERS, "Shape_Length", "Shape_Leng", "Shape_Area")
# What `grideco candidates` and stations.csv add to a table for people to read.
_RANKING = ("rank", "transformer", "best_phase", "capacity_kw", "limited_by", "headroom_kw")
_RANKING_INDICES = ("voltage_index", "current_index", "grid_index")
_STATIONS = ("chargers", "kw", "cost", "max_chargers", "service_radius_m")
DEFAULT_KEYS = {each.key: each.default_key for each in COLUMNS.values() if each.default_key}
_TELLING_ENDS = "(?:park|charg|cap|port|stall|space|plug|code)"


def open_sites(spec: CandidatesSpec) -> tuple[Table, dict[str, int]]:
    """The table, and the column of each role. Raises InputError."""
    path, aliases = spec.path or spec.poles, dict(SITE_COLUMNS)
    assert path is not None
    if spec.poles:
        aliases["site"] = [_POLE_NAMES, *aliases["site"]]
        aliases = {role: names for role, names in aliases.items() if role not in _NOT_OF_POLES}
    unused = _NOT_OF_POLES if spec.poles else ()
    chosen = {role: name for role, name in spec.columns.items() if name and role not in unused}
    headings = [*headings_of(aliases), *WKT_HEADINGS, *LOT_NAMES, *chosen.values()]
    table = read_table(path, headings, LayerChoice(spec.layer, "candidates.layer"))
    columns = _chosen_columns(table, chosen)
    for column in columns.values():
        table.names[column] = "-"  # which no other role can match
    is_drawn = has_own_shapes(table)
    taken = {*spec.columns}
    # Coordinates that the scenario names win over all others, and a layer's shapes come next.
    named_axes = [pair for pair in (("lat", "lon"), ("x", "y")) if chosen.keys() & pair]
    if named_axes or is_drawn:
        taken |= set(PLACE_COLUMNS).difference(*named_axes)
    aliases = {role: names for role, names in aliases.items() if role not in taken}
    if _has_feet_and_metres(table):
        aliases |= {axis: [[f"{axis}_ft"]] for axis in "xy" if axis in aliases}
    columns |= table.columns(aliases, ())
    if "site" in aliases and "bus" not in columns and not spec.poles:
        *names, ids = aliases["site"]  # a GIS numbers every feature, but people know its name
        if (name := table.find(*names, *zip(LOT_NAMES), ids)) is not None:
            columns["site"] = name
    if not named_axes:
        _drop_spare_axes(table, columns)
    has_axes = not columns.keys().isdisjoint(PLACE_COLUMNS)
    has_wkt = wkt_column(table) is not None or not {"wkt", "geometry"}.isdisjoint(table.names)
    required = [] if has_axes or is_drawn or has_wkt else ["bus"]
    if "bus" in columns or required:
        required += (
            role for role in DEFAULT_KEYS if role not in cell_defaults(table, {"bus": 0}, spec)
        )
    required = [role for role in required if role in aliases and not spec.poles]
    table.columns(aliases, required, {"bus": " Or give each site's lat and lon, x and y, or WKT."})
    return table, columns


def _chosen_columns(table: Table, chosen: Mapping[str, str]) -> dict[str, int]:
    """Those that `candidates.columns` names. Raises InputError."""
    columns, headings = table.columns({r: [[name]] for r, name in chosen.items()}, ()), table.header
    absent = [name for role, name in chosen.items() if role not in columns]
    for name in absent:
        cause = f"there is no column {quoted(name)} among {listed(headings.cells, 15)}"
        remedy = f"{suggestion(name, headings.cells)}Correct candidates.columns."
        table.refuse(headings, None, cause, remedy)
    if absent:
        raise InputError(table.faults)
    return columns


def _has_feet_and_metres(table: Table) -> bool:
    """Whether it gives the same x and y in both units, as grideco writes them."""
    if not {"xft", "xm", "yft", "ym"}.issubset(table.names):
        return False

    def agree(row: Row, axis: str) -> bool:
        feet, metres = (table.text(row, table.names.index(axis + unit)) for unit in ("ft", "m"))
        pairs = product(readings(feet).values(), readings(metres).values())
        return feet == metres == "" or any(abs(ft * METRES["ft"] - m) < 0.01 for ft, m in pairs)

    return all(agree(row, axis) for row in table.rows for axis in "xy")


def offer_to_skip(table: Table, columns: Mapping[str, int]) -> None:
    """A city's layer may mean something else by a heading: a fee by COST, a stage by PHASE."""
    roles = {column: role for role, column in reversed([*columns.items()])}
    for column, role in roles.items():
        if role in ("site", "bus", *PLACE_COLUMNS) or not is_column_key(role):
            continue
        heading = table.header.cells[column]
        offer = f" To leave the column unread, set {role} to null in candidates.columns."
        table.faults[:] = [
            replace(fault, remedy=fault.remedy + offer) if heading in fault.offenders else fault
            for fault in table.faults
        ]


def cell_defaults(
    table: Table, columns: Mapping[str, int], spec: CandidatesSpec
) -> dict[str, float]:
    """The values for empty cells. A table of buses gets only those that the scenario writes."""
    is_found = "bus" not in columns or table.layer is not None
    return {"min": spec.min_chargers} | {
        role: getattr(spec, key)
        for role, key in DEFAULT_KEYS.items()
        if is_found or key in spec.model_fields_set or role in spec.columns
    }


def warn_of_unread_columns(table: Table, columns: Mapping[str, int]) -> None:
    """Name the columns beyond `columns`, but for those that grideco or a GIS wrote itself."""
    own = [*_RANKING, *_RANKING_INDICES, "connection_m", *_ALWAYS_IN_LAYERS]
    if table.find(["limited_by"], ["grid_index"]) is not None or has_own_shapes(table):
        own += headings_of(PLACE_COLUMNS)
    if table.find(["limited_by"]) is not None and table.find(["rank"]) is None:
        own += (*_STATIONS, "service", "zone", "area")  # elsewhere, `kw` is the user's own
        own += filter(re.compile("chargers|existing").match, table.names)
    table.warn_of_unread(columns.values(), own)


def find_by_type(
    table: Table, columns: Mapping[str, int], key: str, types: Sequence[str], spec: CandidatesSpec
) -> dict[str, int]:
    """The column of each type's count: `key`_TYPE, or `key` alone where there is one type."""
    keys = [f"{key}_{name}" for name in types] or [key]
    roles = {plain_name(f"{key}_{name}"): name for name in types}
    named = {
        role: roles.get(plain_name(role)) for role in spec.columns if role.startswith(f"{key}_")
    }
    for role in (role for role, name in named.items() if name is None and spec.columns[role]):
        cause = f"{quoted(role)} in candidates.columns names no type of charger"
        table.refuse(table.header, None, cause, f"Write {listed(keys)}.")
    known = len(table.faults)
    found = {name: at for name in types if (at := table.find([f"{key}_{name}"])) is not None}
    if types and key not in spec.columns:  # or else the scenario has said what such headings mean
        for column, name in enumerate(table.names):
            if name.startswith(key) and name not in (key, *roles) and column not in found.values():
                hint = suggestion(table.header.cells[column], keys)
                cause = "this names no type of charger"
                table.refuse(table.header, column, cause, f"{hint}Write {listed(keys)}.")
        offer = f" To leave the column unread, set {key} to null in candidates.columns."
        table.faults[known:] = [
            replace(at, remedy=at.remedy + offer) for at in table.faults[known:]
        ]
    found = {name: at for name, at in found.items() if name not in named.values()}
    found |= {name: columns[role] for role, name in named.items() if name and role in columns}
    bare = columns.get(key)
    if bare is None or table.is_empty(bare):
        return found
    if key not in spec.columns and not any(re.search(r"\d", row.cells[bare]) for row in table.rows):
        table.warnings.append(
            f"{table.path.name}: the column {quoted(table.header.cells[bare])} holds no numbers, "
            "so it is not read as a count of chargers."
        )
        return found
    if len(types) > 1 or found:
        remedy = f"Give each type a column: {listed(f'{key}_{name}' for name in types)}."
        table.refuse(table.header, bare, "this does not say which type is built", remedy)
    return found or {types[0] if types else SOLE_TYPE: bare}


def _drop_spare_axes(table: Table, columns: dict[str, int]) -> None:
    """Degrees win over x and y, unless they are empty. WKT wins if it places more rows."""
    degrees = [axis for axis in ("lat", "lon") if axis in columns]
    if degrees and columns.keys() >= {"x", "y"}:
        for axis in degrees if all(table.is_empty(columns[axis]) for axis in degrees) else "xy":
            del columns[axis]
    axes = [axis for axis in PLACE_COLUMNS if axis in columns]
    if axes and (shape := wkt_column(table)) is not None:
        gaps = [
            sum(table.is_missing(row, at) for row in table.rows) for at in (shape, columns[axes[0]])
        ]
        for axis in axes if gaps[0] < gaps[1] else ():
            del columns[axis]


def refuse_misspelt_columns(table: Table, columns: Mapping[str, int], roles: Sequence[str]) -> None:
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
