"""Deciding whether the separator in a cell such as 1,234 marks decimals or thousands."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING

from grideco.spec.diagnostics import quoted
from grideco.spec.io.numbers import DecimalMark, is_money, is_padded, readings
from grideco.spec.io.tables.sheets import Exact, Row

if TYPE_CHECKING:
    from grideco.spec.io.tables.table import Table


class DecimalMarks:
    """The decimal marks that the cells of one table show."""

    def __init__(self, table: "Table") -> None:
        self._table = table
        self._by_column: dict[int, set[DecimalMark]] = {}
        self._checked: set[int] = set()  # each column gets at most one warning about its points

    def meanings(
        self, row: Row, column: int, text: str, plausible: Callable[[float], bool], is_price: bool
    ) -> set[float]:
        """The numbers that a cell's `text` may mean: one if it is clear, none if it is no number.

        "1,234" is read by the decimal mark that the rest of its column shows, or else the table.
        Failing both, it is read in each `plausible` way. Prices seldom have three decimals, so
        other columns do not suffice to give them any.
        """
        if text.isdecimal() and len(text) < 20:
            return {float(text)}
        found = readings(text)
        values = set(found.values())
        if len(values) <= 1:
            return values
        if is_price or is_money(text):
            return self._prices(row, column, text, found)
        marks = self._in_column(column) or self._in_table
        if len(marks) != 1:
            return set(filter(plausible, values)) or {found["."]}
        if marks == {"."} and plausible(found[","]) and self._may_group_with_points(column):
            self._warn(row, column, text)
        return {found[mark] for mark in marks}

    def _prices(
        self, row: Row, column: int, text: str, found: Mapping[DecimalMark, float]
    ) -> set[float]:
        """What a price such as 15.000 or 15,000 may mean."""
        decimals, thousands = sorted(found.values(), key=abs)
        shown = {found[mark] for mark in self._in_column(column)}
        if is_money(text):
            return shown | {thousands}
        if len(shown) == 1:
            return shown
        likely = shown or {found[mark] for mark in self._in_table}
        # Only among semicolons is a comma more likely to mark decimals than a price's thousands.
        is_grouped = "," in text and self._table.delimiter != ";"
        if likely == {thousands} or (len(likely) != 1 and is_grouped):
            return {thousands}
        if likely == {decimals} and not is_padded(text):
            self._warn(row, column, text)
            return likely
        return {decimals, thousands}

    def _may_group_with_points(self, column: int) -> bool:
        """Whether a column shows no decimal mark, and has semicolons or whole numbers around it."""
        if self._in_column(column) or column in self._checked:
            return False
        self._checked.add(column)
        texts = (self._table.text(row, column) for row in self._table.rows)
        return self._table.delimiter == ";" or any(map(str.isdecimal, texts))

    def _warn(self, row: Row, column: int, text: str) -> None:
        where, heading = self._table.where(row), self._table.header.cells[column]
        self._table.warnings.append(
            f"{where}: {quoted(text)} in the column {quoted(heading)} is read as having three "
            "decimals. If it has thousands, drop the separator."
        )

    def _in_column(self, column: int) -> set[DecimalMark]:
        if column not in self._by_column:
            marks: set[DecimalMark] = set()
            cells = (row.cells[column] for row in self._table.rows)
            for cell in {cell for cell in cells if not isinstance(cell, Exact)}:
                if ("," in cell or "." in cell) and len(found := readings(cell)) == 1:
                    marks.update(found)
            self._by_column[column] = marks
        return self._by_column[column]

    @cached_property
    def _in_table(self) -> set[DecimalMark]:
        columns = range(len(self._table.names))
        marks = set[DecimalMark]().union(*map(self._in_column, columns))
        return marks or ({"."} if self._table.delimiter == "," else set())
