"""The one table reader: finds the header, and reads cells as text or numbers."""

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from grideco.spec.diagnostics import Fault, InputError
from grideco.spec.io.gis.gdal import Layer
from grideco.spec.io.gis.layers import LayerChoice, read_layer
from grideco.spec.io.numbers import DecimalMark, is_money, is_padded, readings
from grideco.spec.io.tables.sheets import (
    HEADER_DEPTH,
    Exact,
    Row,
    Skipped,
    as_cell,
    check_size,
    read_sheet,
)
from grideco.spec.io.tables.write import unguarded
from grideco.spec.io.text import read_bytes
from grideco.spec.spelling import listed, quoted, suggestion

# What R, pandas, spreadsheets and the Census Bureau write for "no value".
MISSING = frozenset(
    (
        "",
        "na",
        "n/a",
        "#n/a",
        "nan",
        "null",
        "none",
        "-",
        "–",
        "—",
        "n",
        "(x)",
        "**",
        "***",
        "*****",
    )
)

WKT = re.compile(
    r"(?:SRID=(\d+);)?\s*(?:(?:MULTI)?(?:POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION)"
    r"\s*Z?M?\s*\(\s*[-+\d.(PLM]",
    re.IGNORECASE,
)

_HARMLESS_UNIT = re.compile(r"(?<=.)(?:usd|eur|gbp|dollars|degrees|deg|dd|wgs84)$")
_TOTAL = re.compile(r"(?:grand )?(?:totals?|sum):?", re.IGNORECASE)
_INVISIBLE = " \t\n\xa0\u200b\u200e\u200f\u202f\u2060"
_OSM_TAG = re.compile(r'"([^"]*)"=>"([^"]*)"')
_CUT_LENGTH = 10
_ONLY_LAYER = LayerChoice()

# For each role, the names that its column may have. An earlier group wins over a later one.
Aliases = Mapping[str, Sequence[Sequence[str]]]


def plain_name(heading: str) -> str:
    """A heading without its case, spacing and punctuation."""
    letters = unicodedata.normalize("NFKC", heading).casefold()
    return _HARMLESS_UNIT.sub("", re.sub(r"[\W_]", "", letters))


def cell_text(cell: str) -> str:
    return unguarded(cell.strip(_INVISIBLE))


@dataclass
class Table:
    """Rows under a header. Reading a bad cell adds to `faults`, so that all are found at once."""

    path: Path
    header: Row
    rows: list[Row]  # each at least as long as the header
    delimiter: str | None
    faults: list[Fault] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    layer: Layer | None = None  # of a GIS file, whose rows have feature numbers in place of lines
    # Every filled line that is not the header, a row or in `faults`. `records` adds the totals.
    skipped: list[Skipped] = field(default_factory=list)
    _marks: dict[int, set[DecimalMark]] = field(default_factory=dict)
    _weighed: set[int] = field(default_factory=set)  # columns already checked for a warning
    _uncut: dict[int, set[str]] = field(default_factory=dict)  # what each cut name was taken for

    @cached_property
    def names(self) -> list[str]:
        return [plain_name(heading) for heading in self.header.cells]

    def find(self, *groups: Sequence[str]) -> int | None:
        """The column with a name in the first group that any column matches."""
        for group in groups:
            wanted = {plain_name(name) for name in group}
            found = [column for column, name in enumerate(self.names) if name in wanted]
            found = found or self._cut_from(group)
            if len(found) > 1 and any(
                len({cell_text(row.cells[column]) for column in found}) > 1 for row in self.rows
            ):
                headings = listed(quoted(self.header.cells[column]) for column in found)
                cause = f"the columns {headings} mean the same thing but differ"
                self.refuse(self.header, None, cause, "Remove or rename all but one.")
            if found:
                return found[0]
        return None

    def _cut_from(self, names: Sequence[str]) -> list[int]:
        """The columns that a shapefile would leave of these names."""
        found = []
        for column, cut in enumerate(self.header.cells):
            if self.layer and self.layer.has_cut_names and len(cut) == _CUT_LENGTH:
                start = self.names[column] or cut
                whole = {name for name in names if plain_name(name).startswith(start)}
                if whole and whole.isdisjoint(taken := self._uncut.setdefault(column, whole)):
                    cause = f"this cut name may stand for {min(taken)} or for {min(whole)}"
                    self.refuse(self.header, column, cause, "Rename it, or export a GeoPackage.")
                found += [column] * bool(whole)
        return found

    def columns(
        self, aliases: Aliases, required: Iterable[str], escapes: Mapping[str, str] | None = None
    ) -> dict[str, int]:
        """The column of each role. Raises InputError if a `required` one is absent."""
        found = {role: self.find(*groups) for role, groups in aliases.items()}
        columns = {role: column for role, column in found.items() if column is not None}
        spare = [name for k, name in enumerate(self.header.cells) if k not in columns.values()]
        absent = [role for role in required if role not in columns]
        for role in absent:
            hint = next(filter(None, (suggestion(name, spare) for name in aliases[role][0])), "")
            remedy = f"{hint}Name it {' or '.join(aliases[role][0][:2])}."
            remedy += (escapes or {}).get(role, "")
            cause = f"there is no {role} column among {listed(self.header.cells, 15)}"
            self.refuse(self.header, None, cause, remedy)
        if absent:
            raise InputError(self.faults)
        return columns

    def is_empty(self, column: int) -> bool:
        return all(self.is_missing(row, column) for row in self.rows)

    def warn_of_unread(self, read: Collection[int], expected: Iterable[str]) -> None:
        """Name each column that holds something, and is neither `read` nor `expected`."""
        quiet = set(map(plain_name, expected))
        unread = [
            quoted(heading) if heading else f"column {column + 1} (no heading)"
            for column, heading in enumerate(self.header.cells)
            if column not in read and self.names[column] not in quiet and not self.is_empty(column)
        ]
        if unread:
            these = "this column is" if len(unread) == 1 else "these columns are"
            self.warnings.append(f"{self.path.name}: {these} not read: {listed(unread, 40)}")

    def is_total(self, row: Row, key: int) -> bool:
        """Whether the row says that it holds totals, and has nothing else in column `key`."""
        label = row.cells[key].strip() or next(filter(None, map(str.strip, row.cells)), "")
        return bool(_TOTAL.fullmatch(label))

    def records(self, key: int, proof: Sequence[int] = ()) -> list[Row]:
        """The rows, less any totals. Only the last may be a total if it fills a `proof` column."""
        kept = []
        for row in self.rows:
            is_proven = row is not self.rows[-1] and any(self.text(row, at) for at in proof)
            if self.is_total(row, key) and not is_proven:
                self.warnings.append(f"{self.where(row)}: skipped a row of totals")
                self.skipped.append(Skipped("total", *row))
            else:
                kept.append(row)
        return kept

    def refuse(self, row: Row, column: int | None, cause: str, remedy: str) -> None:
        where = "" if column is None else f"column {quoted(self.header.cells[column])}: "
        self.faults.append(self.fault(row, where + cause, remedy))

    def fault(self, row: Row, cause: str, remedy: str) -> Fault:
        if self.layer:
            return Fault(f"feature {row.line}: " * bool(row.line) + cause, remedy, self.path)
        return Fault(cause, remedy, self.path, row.line)

    def where(self, row: Row) -> str:
        return f"{self.path.name}{', feature ' if self.layer else ':'}{row.line}"

    def text(self, row: Row, column: int | None) -> str:
        return "" if column is None else cell_text(row.cells[column])

    def is_missing(self, row: Row, column: int | None) -> bool:
        return self.text(row, column).casefold() in MISSING

    def number(
        self,
        row: Row,
        column: int,
        plausible: Callable[[float], bool] = math.isfinite,
        text: str | None = None,
        *,
        is_price: bool = False,
    ) -> float | None:
        """The cell's number, or None with a fault. `text` stands in for the cell if given.

        "1,234" is read by the decimal mark that the rest of its column shows, or else the table.
        Failing both, it is read in the only `plausible` way, or refused. Prices seldom have three
        decimals, so other columns do not suffice to give them any.
        """
        if isinstance(row.cells[column], Exact):
            return float(row.cells[column])
        text = self.text(row, column) if text is None else text
        if text.isdecimal() and len(text) < 20:
            return float(text)
        found = readings(text)
        values = set(found.values())
        if len(values) > 1 and (is_price or is_money(text)):
            values = self._prices(row, column, text, found)
        elif len(values) > 1 and len(marks := self._marks_in(column) or self._table_marks) == 1:
            values = {found[mark] for mark in marks}
            if marks == {"."} and plausible(found[","]) and self._may_group_with_points(column):
                self._warn_of_decimals(row, column, text)
        elif len(values) > 1:
            values = set(filter(plausible, values)) or {found["."]}
        if len(values) == 1:
            return values.pop()
        if values:
            cause = f"{quoted(text)} may mean {min(values):g} or {max(values):g}"
            self.refuse(
                row, column, cause, "Drop the thousands separator, or add a 0 to the decimals."
            )
        elif text.casefold() in MISSING:
            self.refuse(row, column, "this cell has no value", "Fill it in, or remove the row.")
        else:
            self.refuse(row, column, f"{quoted(text)} is not a number", "Write digits only.")
        return None

    def _prices(
        self, row: Row, column: int, text: str, found: Mapping[DecimalMark, float]
    ) -> set[float]:
        """What a price such as 15.000 or 15,000 may mean."""
        decimals, thousands = sorted(found.values(), key=abs)
        shown = {found[mark] for mark in self._marks_in(column)}
        if is_money(text):
            return shown | {thousands}
        if len(shown) == 1:
            return shown
        likely = shown or {found[mark] for mark in self._table_marks}
        # Only among semicolons is a comma more likely to mark decimals than a price's thousands.
        if likely == {thousands} or (len(likely) != 1 and "," in text and self.delimiter != ";"):
            return {thousands}
        if likely == {decimals} and not is_padded(text):
            self._warn_of_decimals(row, column, text)
            return likely
        return {decimals, thousands}

    def _may_group_with_points(self, column: int) -> bool:
        """Whether a column shows no decimal mark, and has semicolons or whole numbers around it."""
        if self._marks_in(column) or column in self._weighed:
            return False
        self._weighed.add(column)
        return self.delimiter == ";" or any(self.text(row, column).isdecimal() for row in self.rows)

    def _warn_of_decimals(self, row: Row, column: int, text: str) -> None:
        self.warnings.append(
            f"{self.where(row)}: {quoted(text)} in the column {quoted(self.header.cells[column])} "
            "is read as having three decimals. If it has thousands, drop the separator."
        )

    def _marks_in(self, column: int) -> set[DecimalMark]:
        if column not in self._marks:
            marks: set[DecimalMark] = set()
            cells = (row.cells[column] for row in self.rows)
            for cell in {cell for cell in cells if not isinstance(cell, Exact)}:
                if ("," in cell or "." in cell) and len(found := readings(cell)) == 1:
                    marks.update(found)
            self._marks[column] = marks
        return self._marks[column]

    @cached_property
    def _table_marks(self) -> set[DecimalMark]:
        marks = set[DecimalMark]().union(*map(self._marks_in, range(len(self.names))))
        return marks or ({"."} if self.delimiter == "," else set())


def read_table(
    path: Path,
    headings: Iterable[str],
    choice: LayerChoice = _ONLY_LAYER,
    is_key: Callable[[str], object] = WKT.match,
) -> Table:
    """Read CSV, TSV, xlsx, JSON rows or a GIS layer.

    The header is the early row with the most of `headings`. A first cell that stands alone is taken
    for a note, unless it `is_key`.
    """
    wanted = {plain_name(heading) for heading in headings}

    def score(cells: Iterable[str]) -> int:
        return len(wanted.intersection(plain_name(cell[:200]) for cell in cells))

    content = read_bytes(path)
    if layer := read_layer(content, path, choice):
        return _layer_table(path, layer, wanted)
    rows, delimiter, warnings, unread = read_sheet(content, path, score)
    if not rows:
        raise InputError(Fault("this table is empty", "Give it a header and some rows.", path))
    start = max(range(min(len(rows), HEADER_DEPTH)), key=lambda index: score(rows[index].cells))
    names = [cell_text(cell) for cell in rows[start].cells]
    while len(names) > 1 and not names[-1]:
        names.pop()
    table = Table(path, Row(rows[start].line, names), [], delimiter, warnings=warnings)
    table.skipped += [*unread, *(Skipped("title", *row) for row in rows[:start])]
    if score(names):
        table.rows += (row for row in rows[start + 1 :] if _fits(table, row, rows[start], is_key))
    return table


def _layer_table(path: Path, layer: Layer, wanted: Collection[str]) -> Table:
    columns, count = dict(layer.columns), len(layer.shapes)
    # Exports of OpenStreetMap pack most tags, such as a lot's capacity, into one column.
    tags = [dict(_OSM_TAG.findall(str(cell))) for cell in columns.get("other_tags", ())]
    for name in dict.fromkeys(name for each in tags for name in each if name in wanted):
        columns.setdefault(name, [each.get(name) for each in tags])
    check_size(path, dict.fromkeys(range(count), len(columns)))
    rows = [Row(k + 1, [as_cell(cells[k]) for cells in columns.values()]) for k in range(count)]
    return Table(path, Row(0, [*columns]), rows, ",", warnings=[*layer.warnings], layer=layer)


def _fits(table: Table, row: Row, header: Row, is_key: Callable[[str], object]) -> bool:
    """Whether `row` holds data, in which case it is padded to the header's width."""
    cells, width = row.cells, len(table.header.cells)
    if cells == header.cells:
        table.skipped.append(Skipped("repeated header", *row))
        return False
    first = cells[0].strip()
    is_alone = width > 1 and not any(map(str.strip, cells[1:])) and not is_key(first)
    where = f"{table.path.name}:{row.line}"
    if (is_alone and re.search(r" |^\W+$", first)) or (
        first.startswith("#") and (is_alone or len(cells) < width)
    ):
        table.warnings.append(f"{where}: skipped the note {quoted(first)}")
        table.skipped.append(Skipped("note", *row))
        return False
    if re.match(r"#\s*[^\d\s]", first):
        table.warnings.append(f"{where}: this row is read, though it starts with #")
    if any(map(str.strip, cells[width:])):
        remedy = "Put quotes around a cell that holds the delimiter, or name the extra column."
        table.refuse(row, None, f"this row has more cells than the header's {width}", remedy)
        return False
    if table.delimiter and "\n" in "".join(cells):
        swallowed = max(cell.count(table.delimiter) for cell in cells if "\n" in cell)
        if swallowed >= max(width - 1, 2):
            cause = "a quoted cell runs on over the rows below"
            table.refuse(row, None, cause, "Close or remove the quotation mark in this row.")
            return False
    cells += [""] * (width - len(cells))
    return True


def headings_of(aliases: Aliases) -> list[str]:
    return [name for groups in aliases.values() for group in groups for name in group]
