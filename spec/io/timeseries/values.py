"""A profile's columns of values: their decimal mark, their unit, and their multipliers."""

from typing import Any

import numpy as np

from grideco.spec.diagnostics import quoted
from grideco.spec.io.numbers import readings
from grideco.spec.io.tables.sheets import Exact
from grideco.spec.io.tables.table import Table, cell_text
from grideco.spec.scenario.profile import unit_named

_LOOKS_SCALED = 2.0  # a column that stays below this may hold multipliers
_NIGHT_DRAW = 0.02  # of its peak, the most that an idle inverter draws
_SPIKE = 1.5  # a peak this far above nearly all other rows may be a bad reading
_MIXED = 30  # the wrong decimal mark spreads 950 and 1.400 apart by far more than this


def read_numbers(table: Table, column: int, mark: str | None, used: set[str]) -> list[float]:
    """A column's numbers, by one decimal mark, which is added to `used`. Bad cells add faults."""
    found: list[dict[Any, float]] = [
        dict.fromkeys(".,", float(cell)) if isinstance(cell, Exact) else readings(cell_text(cell))
        for cell in (row.cells[column] for row in table.rows)
    ]
    mark = mark or _decimal_mark(table, found, used)
    used.update(mark or (next(iter(own)) for own in found if len(own) == 1))
    for row, own in zip(table.rows, found, strict=True):
        if not own:
            table.number(row, column)  # which says why it is no number
        elif mark not in own and (mark or len({*own.values()}) > 1):
            cause = f"{quoted(row.cells[column])} may mean {' or '.join(map(str, own.values()))}"
            table.refuse(row, column, cause, "Set profile.decimal to the file's decimal mark.")
    return [own.get(mark or ".", own.get(",", 0)) for own in found]


def _decimal_mark(table: Table, found: list[dict[Any, float]], used: set[str]) -> str | None:
    """The one mark that reads a column, from each cell's meanings. Other columns have `used`."""
    marks = [mark for mark in ".," if all(mark in own for own in found if own)]
    if len(marks) < 2:
        return marks[0] if marks else None
    # Both fit, so every separator has three digits after it, as in 1.400.
    by_point, by_comma = ([own[mark] for own in found if own.get(mark)] or [1] for mark in marks)
    spread_ratio = max(by_point) / min(by_point) / (max(by_comma) / min(by_comma))
    if not 1 / _MIXED < spread_ratio < _MIXED:
        return "." if spread_ratio < 1 else ","
    if used:
        return min(used) if len(used) == 1 else None
    if table.delimiter == "," and by_point > by_comma:  # as in "1,400"
        return "."
    if abs(spread_ratio - 1) < 1e-9 and by_point != by_comma:  # the scales are the same either way
        return "." if by_point < by_comma else ","
    return None


def unit_in(
    table: Table, column: int, label: str, values: list[float], is_load: bool = False
) -> str:
    """A column's unit: its heading's, unless the cells show otherwise, which a warning says."""
    has_signs = any("%" in row.cells[column] for row in table.rows)
    unit, clue = unit_named(label) or ("percent" if has_signs else "power"), ""
    changes = np.diff(values)
    is_rising = len(changes) >= 12 and np.mean(changes > 0) > 0.5 and np.mean(changes < 0) < 0.05
    if unit == "percent" and not has_signs and 0 < max(values) <= _LOOKS_SCALED:
        unit, clue = "pu", f"is at most {max(values):g}"
    elif is_load and is_rising and unit.endswith(("Wh", "power")):
        unit = "cumulative" if unit != "power" and np.mean(changes < 0) < 0.02 else unit
        clue = "keeps rising like a meter's register (profile.unit says if it is one)"
    if clue:
        table.warnings.append(f"{table.path.name}: {quoted(label)} {clue}, and is read as {unit}")
    return unit


def multipliers(
    table: Table, role: str, column: int, values: list[float], unit: str, scaling: list[str]
) -> list[float]:
    """A column as multipliers. Measured values are divided by their peak, as `scaling` notes."""
    if unit == "percent":
        signs = ("%" in row.cells[column] for row in table.rows)
        values = [at if sign else at / 100 for at, sign in zip(values, signs, strict=True)]
    heading, peak = quoted(table.header.cells[column]), max(values)
    where = table.where(table.rows[values.index(peak)])
    is_scale = unit in ("pu", "percent")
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
    # The highest value after the peak and the top 0.5 % of rows.
    usual = sorted(values)[-2 - len(values) // 200] if len(values) >= 24 else peak
    if role == "load_scale" and peak > _SPIKE * usual > 0:
        words = f"nearly every row is at most {usual:,.6g}, so check that this is a true reading"
        table.warnings.append(f"{where}: {scaling[-1]}; {words}")
    if 0 < peak <= _LOOKS_SCALED and peak != 1 and unit == "power":
        table.warnings.append(f"{where}: {scaling[-1]}; if it holds multipliers, name it {role}")
    return [value / (peak or 1) for value in values]
