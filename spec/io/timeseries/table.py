"""Reading a table of load, generation and charging over time."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from grideco.spec.diagnostics import Fault, InputError
from grideco.spec.io.numbers import readings
from grideco.spec.io.tables.read import read_table
from grideco.spec.io.tables.sheets import Exact
from grideco.spec.io.tables.table import Aliases, Table, cell_text, headings_of
from grideco.spec.io.timeseries.clock import HEADINGS, Clock, Columns, read_clock, time_columns
from grideco.spec.io.timeseries.stamps import format_of
from grideco.spec.scenario.profile import ProfileReading, ProfileSpec, unit_named
from grideco.spec.spelling import listed, quoted, suggestion

MOST_ROWS = 120_000  # a year of 5-minute steps
_MOST_FAULTS = 50
_LOOKS_SCALED = 2.0  # a column that stays below this may hold multipliers
_NIGHT_DRAW = 0.02  # of its peak, the most that an idle inverter draws
_SPIKE = 1.5  # a peak this far above nearly all other rows may be a bad reading
_MIXED = 30  # the wrong decimal mark spreads 950 and 1.400 apart by far more than this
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
    load_scale: list[float]
    generation_scale: list[float]
    charger_share: list[float]


def read_profile(path: Path, spec: ProfileSpec) -> ProfileTable:
    """Read a table by the keys of `spec`, inferring the rest. Raises InputError with all faults."""
    table, labels = _open(path, spec)
    columns, choices = _columns(table, spec)
    clock, keys = next(iter(read_clock(table, choices, spec)), (None, {}))
    load, marks = columns["load_scale"], set[str]()
    if clock:  # some exports keep an empty row for the hour that the clocks skip
        empty = [at for at, row in enumerate(table.rows) if table.is_missing(row, load)]
        clock = _drop(table, clock, {at for at in empty if clock.is_changing(clock.starts[at])})
    values = {at: _numbers(table, at, spec.decimal, marks) for at in columns.values()}
    way = -1 if clock and clock.starts[0] > clock.starts[-1] else 1
    unit = spec.unit or _unit(table, load, labels[load], values[load][::way], is_load=True)
    if clock and unit == "cumulative" and len(table.rows) > 1:  # the earliest row has no gain
        apart = way * np.diff(clock.utc or clock.starts) / clock.step
        clock = _drop(table, clock, {0 if way > 0 else len(table.rows) - 1})
        apart[[clock.is_changing(start) for start in clock.starts] | (apart <= 0)] = 1
        gains = way * np.diff(values[load]) / apart  # over a gap, the mean for one step
        values = {at: own[::way][1:][::way] for at, own in values.items()} | {load: gains.tolist()}
    elif clock and unit.endswith("Wh") and (other := clock.other_step()) is not None:
        cause = "the step changes here, and energy over unlike steps does not compare"
        table.refuse(table.rows[other], load, cause, "Give the mean power, in kW.")
    scaling, scales = list[str](), {role: [1.0] * len(table.rows) for role in _VALUES}
    for role, column in columns.items():
        own = unit if column == load else _unit(table, column, labels[column], values[column])
        scales[role] = _multipliers(table, role, column, values[column], own, scaling)
    if table.faults or clock is None:
        faults = sorted(dict.fromkeys(table.faults), key=lambda fault: fault.line or 0)
        if (rest := len(faults) - _MOST_FAULTS) > 1:
            faults[-rest:] = [Fault(f"there are {rest:,} more faults", "Mend those too.", path)]
        raise InputError(faults)
    keys |= {"column": table.header.cells[load], "unit": unit}
    keys["decimal"] = None if len(marks) > 1 else min(marks, default=".")
    lines = [row.line for row in table.rows]
    table.warnings += (f"{path.name}: {words}" for words in clock.irregularities(lines))
    return ProfileTable(clock, lines, ProfileReading(**keys), scaling, table.warnings, **scales)


def _open(path: Path, spec: ProfileSpec) -> tuple[Table, list[str]]:
    """The table, and each column's heading with any unit that is written below it."""
    known = filter(None, [*spec.times, spec.column, *HEADINGS, *headings_of(_VALUES)])
    table = read_table(path, known, is_key=format_of)
    timed = [at for at in table.header.cells if format_of(at) or re.match(r"(?i)(h\D*)?\d+$", at)]
    first = re.split(r"[,;\t|]", ",".join(table.header.cells))
    if not table.rows and len(first) > 1 and not any(map(format_of, first)):  # unusual headings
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
    choices = [own] * (len(own) == len(spec.times)) if spec.times else choices
    spare = [at for at in range(len(headings)) if at not in (*timed, *own, *columns.values())]
    if load is None and not spec.column:  # the one other column of numbers, or of load among them
        found = [at for at in spare if any(readings(row.cells[at]) for row in table.rows[:200])]
        named_so = [at for at in found if re.search("[km]w|load|demand", table.names[at])]
        loads = [at for at in named_so or found if not re.search("gen|pv|solar", table.names[at])]
        load = loads[0] if len(loads) == 1 else None
    for noun, key in [("time", "time")] * (not choices) + [("load", "column")] * (load is None):
        cause = f"there is no {noun} column among {listed(headings, 15)}"
        hint = suggestion(str(getattr(spec, key) or ""), headings)
        table.refuse(table.header, None, cause, f"{hint}Give its heading as profile.{key}.")
    if load is None or not choices:
        raise InputError(table.faults)
    absent = [role for role in [*_VALUES][1:] if role not in columns]  # each would count as 1
    for heading, role in ((headings[at], role) for at in spare for role in absent):
        if abs(len(heading) - len(role)) <= 2 and suggestion(heading, [role]):
            cause = f"the column {quoted(heading)} looks like a misspelt {role}"
            table.refuse(table.header, None, cause, "Correct its heading, or remove it.")
    table.warn_of_unread([load, *own, *timed, *columns.values()], ("dst", "dst flag", "units"))
    table.rows = table.records(choices[0][0]) or table.rows
    return columns | {"load_scale": load}, choices


def _drop(table: Table, clock: Clock, rows: set[int]) -> Clock:
    kept = [at for at in range(len(table.rows)) if at not in rows] or [0]
    table.rows, utc = [table.rows[at] for at in kept], clock.utc and [clock.utc[at] for at in kept]
    return replace(clock, starts=[clock.starts[at] for at in kept], utc=utc)


def _numbers(table: Table, column: int, mark: str | None, used: set[str]) -> list[float]:
    """A column's numbers, by one decimal mark, which is added to `used`. Bad cells add faults."""
    found: list[dict[Any, float]] = [
        dict.fromkeys(".,", float(cell)) if isinstance(cell, Exact) else readings(cell_text(cell))
        for cell in (row.cells[column] for row in table.rows)
    ]
    marks = [mark] if mark else [at for at in ".," if all(at in own for own in found if own)]
    if len(marks) == 2:  # any separator has three digits after it, as in 1.400
        point, comma = ([own[at] for own in found if own.get(at)] or [1] for at in marks)
        ratio = max(point) / min(point) / (max(comma) / min(comma))
        if not 1 / _MIXED < ratio < _MIXED:
            marks = ["." if ratio < 1 else ","]
        elif used or (table.delimiter == "," and point > comma):  # as in "1,400"
            marks = [*used] or ["."]
        elif abs(ratio - 1) < 1e-9 and point != comma:  # the scales are the same either way
            marks = ["." if point < comma else ","]
    mark = marks[0] if len(marks) == 1 else None
    used.update(mark or (next(iter(own)) for own in found if len(own) == 1))
    for row, own in zip(table.rows, found, strict=True):
        if not own:
            table.number(row, column)  # which says why it is no number
        elif mark not in own and (mark or len({*own.values()}) > 1):
            cause = f"{quoted(row.cells[column])} may mean {' or '.join(map(str, own.values()))}"
            table.refuse(row, column, cause, "Set profile.decimal to the file's decimal mark.")
    return [own.get(mark or ".", own.get(",", 0)) for own in found]


def _unit(table: Table, column: int, label: str, values: list[float], is_load: bool = False) -> str:
    """What the heading says, unless the cells show otherwise, which a warning then says."""
    has_signs, steps = any("%" in row.cells[column] for row in table.rows), np.diff(values)
    unit, sign = unit_named(label) or ("percent" if has_signs else "power"), ""
    is_rising = len(steps) >= 12 and np.mean(steps > 0) > 0.5 and np.mean(steps < 0) < 0.05
    if unit == "percent" and not has_signs and 0 < max(values) <= _LOOKS_SCALED:
        unit, sign = "pu", f"is at most {max(values):g}"
    elif is_load and is_rising and unit.endswith(("Wh", "power")):
        unit = "cumulative" if unit != "power" and np.mean(steps < 0) < 0.02 else unit
        sign = "keeps rising like a meter's register (profile.unit says if it is one)"
    if sign:
        table.warnings.append(f"{table.path.name}: {quoted(label)} {sign}, and is read as {unit}")
    return unit


def _multipliers(
    table: Table, role: str, column: int, values: list[float], unit: str, scaling: list[str]
) -> list[float]:
    """Multipliers as they are, and a column of any other unit over its own peak."""
    if unit == "percent":
        signs = ("%" in row.cells[column] for row in table.rows)
        values = [at if sign else at / 100 for at, sign in zip(values, signs, strict=True)]
    heading, peak = quoted(table.header.cells[column]), max(values)
    where, is_scale = table.where(table.rows[values.index(peak)]), unit in ("pu", "percent")
    if role == "generation_scale" and -_NIGHT_DRAW * peak <= (least := min(values)) < 0:
        words = f"{heading} falls to {least:g}, as an idle inverter does, and that is read as 0"
        table.warnings.append(f"{table.path.name}: {words}")
        values = [max(value, 0) for value in values]
    most = 1 if role == "charger_share" else 100 if is_scale else np.inf  # as for a snapshot
    for row, value in zip(table.rows, values, strict=True):
        if value < 0:
            cause = "the total falls" if unit == "cumulative" else f"{value:g} is negative"
            table.refuse(row, column, cause, "Give load and generation apart, each as 0 or more.")
        elif value > most:
            remedy = "Write a share as 0.8 or 80%. Name a column of measured power kW."
            table.refuse(row, column, f"{value:g} is above {most:g}", remedy)
    if is_scale and peak > 10:
        table.warnings.append(f"{where}: {heading} multiplies by {peak:g}; add (%) for percent")
    if is_scale:
        return values
    if not peak and role == "load_scale" and not table.faults:
        table.refuse(table.header, column, "every value is 0", "Give the feeder's load.")
    scaling.append(f"{heading} is divided by its peak of {peak:,.6g}")
    usual = sorted(values)[-2 - len(values) // 200] if len(values) >= 24 else peak
    if role == "load_scale" and peak > _SPIKE * usual > 0:
        words = f"nearly every row is at most {usual:,.6g}, so check that this is a true reading"
        table.warnings.append(f"{where}: {scaling[-1]}; {words}")
    if 0 < peak <= _LOOKS_SCALED and peak != 1 and unit == "power":
        table.warnings.append(f"{where}: {scaling[-1]}; if it holds multipliers, name it {role}")
    return [value / (peak or 1) for value in values]
