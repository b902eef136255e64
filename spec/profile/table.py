"""Reading a table of load, generation and charging over time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from grideco.spec.diagnostics import Fault, InputError
from grideco.spec.profile.clock import TIME_COLUMNS, Clock, read_clock
from grideco.spec.profile.stamps import read_hour_number, read_stamp
from grideco.spec.scenario.profile import ProfileSpec
from grideco.spec.spelling import listed, quoted, suggestion
from grideco.spec.tables.sheets import Row
from grideco.spec.tables.table import Aliases, Table, headings_of, plain_name, read_table

MOST_ROWS = 120_000  # a year of 5-minute steps
MOST_SCALE = 100  # as for a snapshot
_MOST_FAULTS = 50
_LOOKS_SCALED = 2.0  # a column with no unit that stays below this may hold multipliers
_SPIKE = 1.5  # a peak this far above nearly all other rows may be a bad reading
_DAY_ROWS = 24
_UNITS = ("kW", "MW", "kVA", "MVA", "kWh", "MWh", "amps")
_SCALES = {
    "load": ("load_scale", "load multiplier", "multiplier", "mult", "scale", "load pu", "pu"),
    "generation": ("generation_scale", "generation pu", "gen scale", "pv scale", "solar scale"),
    "share": ("charger_share", "ev share", "charging share"),
}
_BARE = {
    "load": ("load", "demand", "power", "usage", "consumption", "value"),
    "generation": ("generation", "gen", "pv", "solar"),
}
_VALUES: Aliases = {
    "load": [
        _SCALES["load"],
        *((unit, *(f"{word} {unit}" for word in _BARE["load"])) for unit in _UNITS),
        _BARE["load"],
    ],
    "generation": [
        _SCALES["generation"],
        [f"{word} {unit}" for word in _BARE["generation"] for unit in _UNITS],
        _BARE["generation"],
    ],
    "share": [_SCALES["share"]],
}
_FLAGS = ("dst", "dst flag", "time zone", "weekday", "day of week", "units", "unit", "end", "to")


@dataclass(frozen=True)
class ProfileTable:
    """One entry for each row, in the table's order."""

    clock: Clock
    lines: list[int]
    load_scale: list[float]
    generation_scale: list[float]
    charger_share: list[float]
    scaling: list[str]  # how each measured column became multipliers, in words
    warnings: list[str]


def read_profile(path: Path, spec: ProfileSpec) -> ProfileTable:
    """Raises InputError with every fault."""
    aliases = {**TIME_COLUMNS, **_VALUES}
    if spec.column:
        aliases["load"] = [(spec.column,)]
    table = read_table(path, headings_of(aliases), is_key=read_stamp)
    _refuse_hours_across(table)
    columns = table.columns(aliases, ())
    _complete(table, columns, spec)
    key = next(columns[role] for role in ("date", "time", "hour") if role in columns)
    rows = table.records(key)
    if rows and not re.search(r"\d", "".join(rows[0].cells)):
        table.warnings.append(f"{table.where(rows.pop(0))}: skipped a row of units")
    if not 0 < len(rows) <= MOST_ROWS:
        cause = f"there are {len(rows):,} rows, and a profile has from 1 to {MOST_ROWS:,}"
        table.refuse(table.header, None, cause, "Give one row for each hour or quarter hour.")
        raise InputError(table.faults)
    clock = read_clock(table, rows, columns, spec.date_order)
    if clock is not None:  # some exports keep an empty row for the hour that the clocks skip
        kept = [
            row
            for row, start in zip(rows, clock.starts, strict=True)
            if not (table.is_missing(row, columns["load"]) and clock.is_changing(start, back=False))
        ]
        if 0 < len(kept) < len(rows):
            rows, clock = kept, read_clock(table, kept, columns, spec.date_order)
    is_energy = re.search("[km]wh", table.names[columns["load"]])
    if is_energy and clock is not None and (other := clock.other_step) is not None:
        cause = "the step changes here, and energy over unlike steps does not compare"
        table.refuse(rows[other], columns["load"], cause, "Give the mean power, in kW.")
    scaling: list[str] = []
    values = [
        _multipliers(table, rows, role, columns[role], scaling)
        if role in columns
        else [1.0] * len(rows)
        for role in _VALUES
    ]
    if table.faults or clock is None:
        faults = sorted(dict.fromkeys(table.faults), key=lambda fault: fault.line or 0)
        if (rest := len(faults) - _MOST_FAULTS) > 1:
            faults[_MOST_FAULTS:] = [
                Fault(f"there are {rest:,} more faults", "Mend those too.", path)
            ]
        raise InputError(faults)
    table.warn_of_unread(columns.values(), [*_FLAGS, *headings_of(TIME_COLUMNS)])
    lines = [row.line for row in rows]
    table.warnings += (f"{path.name}: {words}" for words in clock.irregularities(lines))
    return ProfileTable(clock, lines, values[0], values[1], values[2], scaling, table.warnings)


def _refuse_hours_across(table: Table) -> None:
    """Of a row for each day, only a column of totals could be read."""
    headings = filter(None, table.header.cells)
    timed = [one for one in headings if read_hour_number(one) is not None or read_stamp(one)]
    if len(timed) >= _DAY_ROWS - 1 and table.find(*TIME_COLUMNS["time"]) is None:
        cause = f"the times run across the columns ({listed(timed, 3)})"
        remedy = "Give each hour a row, with columns for its date, its hour and its kW."
        table.refuse(table.header, None, cause, remedy)
        raise InputError(table.faults)


def _complete(table: Table, columns: dict[str, int], spec: ProfileSpec) -> None:
    """Find the time and the load under unusual headings, where only one column can be meant."""
    headings = table.header.cells

    def spare(pattern: str) -> list[int]:
        return [
            column
            for column, name in enumerate(table.names)
            if column not in columns.values() and re.search(pattern, name)
        ]

    if not columns.keys() & {"time", "hour"}:
        found = spare("time|hour|interval|period") or (
            [] if "date" in columns else spare("date|^$")[:1]
        )
        columns |= {"time": found[0]} if found else {}
    found = spare(f"^(?!.*(?:{'|'.join(_BARE['generation'])})).*(?:[km]w|load|demand)")
    if "load" not in columns and not spec.column and len(found) == 1:
        columns["load"] = found[0]
    among = listed(headings, 15)
    if not columns.keys() & {"time", "hour", "date"}:
        remedy = "Give the table a row of headings, such as time,load_scale."
        table.refuse(table.header, None, f"there is no time column among {among}", remedy)
    if "load" not in columns:
        hint = suggestion(spec.column or "load_scale", headings)
        wanted = f"column {quoted(spec.column)}" if spec.column else "load column"
        remedy = f"{hint}Name it load_scale or kW, or give its heading as profile.column."
        table.refuse(table.header, None, f"there is no {wanted} among {among}", remedy)
    if "load" not in columns or not columns.keys() & {"time", "hour", "date"}:
        raise InputError(table.faults)
    for role in ("generation", "share"):  # left unread, it would quietly count as 1
        unread = [headings[column] for column in spare("")]
        for heading in unread if role not in columns else ():
            name = _SCALES[role][0]
            if abs(len(heading) - len(name)) <= 2 and suggestion(heading, [name]):
                cause = f"the column {quoted(heading)} looks like a misspelt {name}"
                table.refuse(table.header, None, cause, "Correct its heading, or remove it.")


def _multipliers(
    table: Table, rows: Sequence[Row], role: str, column: int, scaling: list[str]
) -> list[float]:
    """A column of multipliers as it is, and any other over its own peak."""
    heading, name = quoted(table.header.cells[column]), table.names[column]
    is_scale = name in map(plain_name, _SCALES[role])
    most = (1 if role == "share" else MOST_SCALE) if is_scale else float("inf")
    values = []
    for row in rows:
        value = table.number(row, column, lambda number: number <= most) or 0.0
        if value < 0:
            remedy = "Write 0, or turn the column's sign."
            if role == "load":
                remedy = "If this is net of generation, add that back, and give it a column too."
            table.refuse(row, column, f"{value:g} is negative", remedy)
        elif value > most:
            remedy = "Write a share as 0.8 or 80%. Name a column of measured power kW."
            table.refuse(row, column, f"{value:g} is above {most:g}", remedy)
        values.append(value)
    if is_scale:
        return values
    if not (peak := max(values)) and role == "load" and not table.faults:
        table.refuse(table.header, column, "every value is 0", "Give the feeder's load.")
    scaling.append(f"{heading} is divided by its peak of {peak:,.6g}")
    if role == "load" and len(values) >= _DAY_ROWS:
        usual = sorted(values)[-2 - len(values) // 200]
        if peak > _SPIKE * usual > 0:
            table.warnings.append(
                f"{table.where(rows[values.index(peak)])}: {scaling[-1]}, though nearly every row "
                f"is at most {usual:,.6g}; if that is a bad reading, the others are studied too low"
            )
    if 0 < peak <= _LOOKS_SCALED and peak != 1 and not re.search("[km][wv]|amps", name):
        table.warnings.append(
            f"{table.path.name}: {scaling[-1]}; if it holds multipliers, name it {_SCALES[role][0]}"
        )
    return [value / (peak or 1) for value in values]
