"""Reading a table of load, generation and charging over time."""

import re
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np

from grideco.spec.diagnostics import InputError, listed, quoted, suggestion
from grideco.spec.io.numbers import readings
from grideco.spec.io.tables.read import read_table
from grideco.spec.io.tables.table import Aliases, Table, headings_of
from grideco.spec.io.timeseries.clock import Clock
from grideco.spec.io.timeseries.stamps import format_of
from grideco.spec.io.timeseries.times import HEADINGS, Columns, read_clock, time_columns
from grideco.spec.io.timeseries.values import multipliers, read_numbers, unit_in
from grideco.spec.scenario.profile import ProfileReading, ProfileSpec

MOST_ROWS = 120_000  # a year of 5-minute steps
_HOUR_HEADING = re.compile(r"(h\D*)?\d+$", re.IGNORECASE)  # such as 7 or HE 7
_UNITS = ("kW", "MW", "kVA", "MVA", "kWh", "MWh", "amps")
_LOAD = ("load", "demand", "power", "usage", "consumption", "value")
_SOLAR = ("generation", "gen", "pv", "solar")
_VALUES: Aliases = {
    "load_scale": [
        ("load_scale", "load multiplier", "multiplier", "mult", "scale", "load pu", "pu"),
        *((unit, *(f"{word} {unit}" for word in _LOAD)) for unit in _UNITS),
        _LOAD,
    ],
    "generation_scale": [
        ("generation_scale", "generation pu", "gen scale", "pv scale", "solar scale"),
        [f"{word} {unit}" for word in _SOLAR for unit in _UNITS],
        _SOLAR,
    ],
    "charger_share": [("charger_share", "ev share", "charging share")],
}


@dataclass(frozen=True)
class ProfileTable:
    """One entry for each row, in the table's order."""

    clock: Clock
    lines: list[int]
    reading: ProfileReading
    scaling: list[str]  # how each measured column became multipliers, in words
    warnings: list[str]
    has_generation: bool  # whether it has a column for that
    load_scale: list[float]
    generation_scale: list[float]
    charger_share: list[float]


def read_profile(path: Path, spec: ProfileSpec) -> ProfileTable:
    """Read a table by the keys of `spec`, inferring the rest. Raises InputError with all faults."""
    table, labels = _open(path, spec)
    columns, choices = _columns(table, spec)
    clock, keys = read_clock(table, choices, spec) or (None, {})
    load, marks = columns["load_scale"], set[str]()
    if clock:  # some exports keep an empty row for the hour that the clocks skip
        empty = [at for at, row in enumerate(table.rows) if table.is_missing(row, load)]
        clock = _drop(table, clock, {at for at in empty if clock.is_changing(clock.starts[at])})
    values = {at: read_numbers(table, at, spec.decimal, marks) for at in columns.values()}
    is_reversed = bool(clock and clock.starts[0] > clock.starts[-1])
    in_order = values[load][::-1] if is_reversed else values[load]
    unit = spec.unit or unit_in(table, load, labels[load], in_order, is_load=True)
    if clock and unit == "cumulative" and len(table.rows) > 1:
        clock, values = _from_totals(table, clock, values, load, is_reversed)
    elif clock and unit.endswith("Wh") and (other := clock.other_step()) is not None:
        cause = "the step changes here, and energy over unlike steps does not compare"
        table.refuse(table.rows[other], load, cause, "Give the mean power, in kW.")
    scaling, scales = list[str](), {role: [1.0] * len(table.rows) for role in _VALUES}
    for role, column in columns.items():
        own = unit if column == load else unit_in(table, column, labels[column], values[column])
        scales[role] = multipliers(table, role, column, values[column], own, scaling)
    if table.faults or clock is None:
        raise InputError(sorted(dict.fromkeys(table.faults), key=lambda fault: fault.line or 0))
    keys |= {"column": table.header.cells[load], "unit": unit}
    keys["decimal"] = None if len(marks) > 1 else min(marks, default=".")
    lines = [row.line for row in table.rows]
    table.warnings += (f"{path.name}: " + words for words in clock.irregularities(lines))
    reading, has_generation = ProfileReading(**keys), "generation_scale" in columns
    return ProfileTable(clock, lines, reading, scaling, table.warnings, has_generation, **scales)


def _open(path: Path, spec: ProfileSpec) -> tuple[Table, list[str]]:
    """The table, and each column's heading with any unit that is written below it."""
    known = filter(None, [*spec.times, spec.column, *HEADINGS, *headings_of(_VALUES)])
    table = read_table(path, known, is_key=format_of)
    first = re.split(r"[,;\t|]", ",".join(table.header.cells))
    timed = [at for at in table.header.cells if format_of(at) or _HOUR_HEADING.match(at)]
    # With none of the usual headings, the first line is the header, unless it holds a time.
    if not table.rows and len(first) > 1 and not any(map(format_of, first)):
        table = read_table(path, filter(None, first), is_key=format_of)
    if len(timed) >= 23 and table.find(["time", "timestamp", "datetime"]) is None:
        cause = f"the times run across the columns ({listed(timed, 3)})"
        raise InputError(table.fault(table.header, cause, "Give each hour a row of its own."))
    labels = table.header.cells
    if table.rows and not re.search(r"\d", "".join(table.rows[0].cells)):
        labels = [*map(" ".join, zip(labels, table.rows[0].cells, strict=False))]
        table.warnings.append(f"{table.where(table.rows.pop(0))}: skipped a row of units")
    if not 0 < len(table.rows) <= MOST_ROWS:
        cause = f"there are {len(table.rows):,} rows under headings, and not 1 to {MOST_ROWS:,}"
        remedy = "Give each hour a row under headings like time,kW, or set profile.time to yours."
        raise InputError([*table.faults, table.fault(table.header, cause, remedy)])
    return table, labels


def _columns(table: Table, spec: ProfileSpec) -> tuple[dict[str, int], list[Columns]]:
    """The column of each multiplier, and those that may give the times. Raises InputError."""
    headings = table.header.cells

    def named(name: str) -> int | None:
        return headings.index(name) if headings.count(name) == 1 else table.find([name])

    columns = table.columns({**_VALUES, "load_scale": []} if spec.column else _VALUES, ())
    load = named(spec.column) if spec.column else columns.get("load_scale")
    choices, timed = time_columns(table, [load, *columns.values()])
    own = tuple(column for column in map(named, spec.times) if column is not None)
    if spec.times:
        choices = [own] if len(own) == len(spec.times) else []
    spare = [at for at in range(len(headings)) if at not in (*timed, *own, *columns.values())]
    if load is None and not spec.column:
        load = _likely_load(table, spare)
    for noun, key, is_found in (("time", "time", choices), ("load", "column", load is not None)):
        if not is_found:
            cause = f"there is no {noun} column among {listed(headings, 15)}"
            hint = suggestion(str(getattr(spec, key) or ""), headings)
            table.refuse(table.header, None, cause, f"{hint}Give its heading as profile.{key}.")
    if load is None or not choices:
        raise InputError(table.faults)
    # A misspelt optional column would silently count as 1 in every row.
    absent = [role for role in _VALUES if role != "load_scale" and role not in columns]
    for heading, role in product((headings[at] for at in spare), absent):
        if abs(len(heading) - len(role)) <= 2 and suggestion(heading, [role]):
            cause = f"the column {quoted(heading)} looks like a misspelt {role}"
            table.refuse(table.header, None, cause, "Correct its heading, or remove it.")
    table.warn_of_unread([load, *own, *timed, *columns.values()], ("dst", "dst flag", "units"))
    table.rows = table.records(choices[0][0]) or table.rows
    return columns | {"load_scale": load}, choices


def _likely_load(table: Table, spare: list[int]) -> int | None:
    """The one spare column of numbers, or the one among them that is headed as a load."""
    numeric = [at for at in spare if any(readings(row.cells[at]) for row in table.rows[:200])]
    headed = [at for at in numeric if re.search("[km]w|load|demand", table.names[at])]
    loads = [at for at in headed or numeric if not re.search("gen|pv|solar", table.names[at])]
    return loads[0] if len(loads) == 1 else None


def _from_totals(
    table: Table, clock: Clock, values: dict[int, list[float]], load: int, is_reversed: bool
) -> tuple[Clock, dict[int, list[float]]]:
    """Turn a meter's running total into its gain in each step. The earliest row has none."""
    sign, earliest = (-1, len(table.rows) - 1) if is_reversed else (1, 0)
    steps = sign * np.diff(clock.utc or clock.starts) / clock.step
    clock = _drop(table, clock, {earliest})
    steps[[clock.is_changing(start) for start in clock.starts] | (steps <= 0)] = 1
    gains = sign * np.diff(values[load]) / steps  # over a gap, the mean for one step
    rest = {column: own[:earliest] + own[earliest + 1 :] for column, own in values.items()}
    return clock, rest | {load: gains.tolist()}


def _drop(table: Table, clock: Clock, rows: set[int]) -> Clock:
    """Take these rows out of the table, and return the clock without them. One always stays."""
    kept = [at for at in range(len(table.rows)) if at not in rows] or [0]
    table.rows = [table.rows[at] for at in kept]
    utc = clock.utc and [clock.utc[at] for at in kept]
    return replace(clock, starts=[clock.starts[at] for at in kept], utc=utc)
