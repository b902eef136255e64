"""A file's cells as rows of text, before anything is known of their meaning."""

import csv
import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date, datetime, time
from itertools import islice, zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

from grideco.spec.diagnostics import Fault, InputError, listed, naming, quoted
from grideco.spec.io.reading import FILE_LIMIT, MEGABYTE
from grideco.spec.io.text import decode, encoding_warnings, parse_json

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

HEADER_DEPTH = 50  # how many rows of titles and notes may come before the header
COLUMN_LIMIT = 10_000
CELL_LIMIT = 50_000_000  # rows times columns
_JSON_ROWS = re.compile(r'\s*\[\s*\[\s*"')  # an array of arrays, as the Census API returns

_DELIMITERS = ",;\t|"
_UNCALCULATED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
)

Score = Callable[[Iterable[str]], int]  # how much a row looks like the header


class Row(NamedTuple):
    line: int
    cells: list[str]


class Exact(str):
    """A number that was stored as one, so that its decimal mark is never ambiguous."""


class Skipped(NamedTuple):
    """A line that holds something, but is not one of the table's rows."""

    kind: Literal["title", "repeated header", "note", "total", "other sheet", "hidden sheet"]
    line: int
    cells: list[str]  # of another sheet, only those that are filled
    sheet: str | None = None  # its name, unless it is the sheet that is read


class RawSheet(NamedTuple):
    rows: list[Row]
    delimiter: str | None  # None for a workbook
    warnings: list[str]
    skipped: Sequence[Skipped] = ()


_SparseRows = dict[int, dict[int, str]]  # the cells that hold something, by row and column from 1


def read_sheet(content: bytes, path: Path, score: Score) -> RawSheet:
    """The rows of the worksheet, or under the delimiter, that shows the best header."""
    if content.startswith(b"PK\x03\x04"):
        return _best_worksheet(content, path, score)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        cause = "this is an old .xls workbook, or one with a password"
        raise InputError(Fault(cause, "Save it as .xlsx with no password, or as CSV.", path))
    text = decode(content, path)
    if _JSON_ROWS.match(text):
        rows, delimiter = list(_json_rows(text, path)), ","
    else:
        rows, delimiter = _delimited_rows(text, path, score)
    for _, cells in rows:
        while len(cells) > COLUMN_LIMIT and not cells[-1]:
            cells.pop()
    check_size(path, {row.line: len(row.cells) for row in rows})
    return RawSheet(rows, delimiter, encoding_warnings(content, path))


def check_size(path: Path, widths: Mapping[int, int]) -> None:
    """Keep a table within the limits on its size. `widths` has the cells in each line."""
    line, width = max(widths.items(), key=lambda pair: pair[1], default=(None, 0))
    if width > COLUMN_LIMIT:
        cause = f"this row has {width:,} columns, past the limit of {COLUMN_LIMIT:,}"
    elif width * len(widths) > CELL_LIMIT:
        cause = f"{len(widths):,} rows of {width:,} columns pass the limit of {CELL_LIMIT:,} cells"
    else:
        return
    raise InputError(Fault(cause, "Remove the columns that you do not need.", path, line))


def _json_rows(text: str, path: Path) -> Iterator[Row]:
    remedy = "Download it again, or save it as CSV."
    rows = parse_json(text, path, remedy)
    brackets = (each.start() for each in re.finditer(r'"(?:\\.|[^"\\])*"|(\[)', text) if each[1])
    line, counted = 1, 0
    for row, start in zip_longest(rows, islice(brackets, 1, len(rows) + 1)):
        line, counted = line + text.count("\n", counted, start), start
        is_flat = isinstance(row, list) and not any(isinstance(cell, list) for cell in row)
        if not is_flat or len(row) != len(rows[0]):
            cause = f"this row is not a list of {len(rows[0])} values, as the first is"
            raise InputError(Fault(cause, remedy, path, line))
        if any(map(str.strip, cells := [as_cell(value) for value in row])):
            yield Row(line, cells)


def _delimited_rows(text: str, path: Path, score: Score) -> tuple[list[Row], str]:
    csv.field_size_limit(FILE_LIMIT)  # a cell may hold a whole polygon
    delimiter = max(
        _DELIMITERS,
        key=lambda mark: _best_score(
            (row.cells for row in _split(text[:MEGABYTE], mark, path, False)), score
        ),
    )
    try:
        return list(_split(text, delimiter, path, True)), delimiter
    except InputError:
        # Spaces between a closing quote and the delimiter are harmless, but csv refuses them.
        tidied = re.sub(rf'" +(?=[{delimiter}\n]|\Z)', '"', text)
        return list(_split(tidied, delimiter, path, True)), delimiter


def _best_score(rows: Iterable[Iterable[str]], score: Score) -> int:
    return max(map(score, islice(rows, HEADER_DEPTH)), default=0)


def _split(text: str, delimiter: str, path: Path, strict: bool) -> Iterator[Row]:
    reader = csv.reader(
        io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    line = 1
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        cause = "a quotation mark in this row is not closed at the end of its cell"
        remedy = 'Close it. Inside a quoted cell, write a quotation mark twice: "a ""b"" c".'
        raise InputError(Fault(cause, remedy, path, line)) from error


def _best_worksheet(content: bytes, path: Path, score: Score) -> RawSheet:
    try:
        _check_archive(content, path)
        sheets, hidden = _worksheets(content)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in zipfile or in calamine
        cause = f"this is not a readable .xlsx workbook ({error})"
        raise InputError(Fault(cause, "Save it again, as .xlsx or CSV.", path)) from error
    scores = {
        title: _best_score((row.values() for row in rows.values()), score)
        for title, rows in sheets.items()
    }
    best = [title for title in sheets if scores[title] == max(scores.values()) > 0]
    if len(best) > 1:
        cause = f"the sheets {listed(map(quoted, best))} all look like the table"
        raise InputError(Fault(cause, "Hide or remove all but one of them.", path))
    chosen = next(iter(best or sheets), "")
    rows = sheets.get(chosen, {})
    check_size(path, widths := {line: max(row) for line, row in rows.items()})
    columns = range(1, max(widths.values(), default=0) + 1)
    filled = [Row(line, [row.get(k, "") for k in columns]) for line, row in rows.items()]
    others = [quoted(title) for title in sheets if title != chosen and scores[title] > 1]
    note = f"{path.name}: the sheet {quoted(chosen)} is read, and not " + naming("sheets", others)
    skipped = [
        Skipped("hidden sheet" if title in hidden else "other sheet", line, [*row.values()], title)
        for title, unread in (sheets | hidden).items()
        if title != chosen
        for line, row in unread.items()
    ]
    return RawSheet(filled, None, [note] if others else [], skipped)


def _check_archive(content: bytes, path: Path) -> None:
    """Refuse a huge workbook, and a formula with no value, which would read as an empty cell."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        archive.getinfo("[Content_Types].xml")  # the formulas of other formats are not checked
        if sum(member.file_size for member in archive.infolist()) > FILE_LIMIT:
            cause = f"unpacked, this workbook passes the limit of {FILE_LIMIT / MEGABYTE:g} MB"
            raise InputError(Fault(cause, "Save the one sheet as CSV.", path))
        for name in archive.namelist():
            if "worksheets/" in name and (cell := _UNCALCULATED.search(archive.read(name))):
                cause = f"the formula in cell {cell[1].decode()} has never been calculated"
                remedy = "Open the workbook in a spreadsheet and save it, or store it as text."
                raise InputError(Fault(cause, remedy, path))


def _worksheets(content: bytes) -> tuple[dict[str, _SparseRows], dict[str, _SparseRows]]:
    """The visible sheets and the hidden ones, by title."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    visible, hidden = dict[str, _SparseRows](), dict[str, _SparseRows]()
    for about in book.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet:
            group = visible if about.visible == SheetVisibleEnum.Visible else hidden
            group[about.name] = _filled_cells(
                book.get_sheet_by_name(about.name, load_merged_cells=False)
            )
    return visible, hidden


def _filled_cells(sheet: "CalamineSheet") -> _SparseRows:
    """An error such as #REF! stays text, so that it cannot pass for an empty cell."""
    from python_calamine import CellError

    rows = _SparseRows()
    grid = sheet.to_python(skip_empty_area=False, preserve_errors=True, empty_as_none=True)
    for line, values in enumerate(grid, start=1):
        for column, value in enumerate(values, start=1):
            if type(value) is date:  # calamine drops the time of a row at midnight
                value = datetime.combine(value, time())
            if (text := value.value if isinstance(value, CellError) else as_cell(value)).strip():
                rows.setdefault(line, {})[column] = text
    return rows


def as_cell(value: object) -> str:
    """A typed value, from a workbook or from JSON, as a cell."""
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300:
        return Exact(int(value) if value % 1 == 0 else value)
    return "" if value is None else str(value)
