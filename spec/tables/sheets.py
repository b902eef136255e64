"""A file's cells as rows of text, before anything is known of their meaning."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from grideco.spec.diagnostics import Fault, InputError
from grideco.spec.spelling import listed, quoted
from grideco.spec.text import FILE_LIMIT, MEGABYTE, decode, is_guessed, read_bytes

HEADER_DEPTH = 50  # how many rows of titles and notes may come before the header

_DELIMITERS = ",;\t|"
_UNCALCULATED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
)

Score = Callable[[Sequence[str]], int]  # how much a row looks like the header


class Row(NamedTuple):
    line: int
    cells: list[str]


class Exact(str):
    """A number that was stored as one, so that its decimal mark is never in doubt."""


class Sheet(NamedTuple):
    rows: list[Row]
    delimiter: str | None  # None for a workbook
    is_guessed: bool = False  # whether its letters were read as Windows-1252


def read_sheet(path: Path, score: Score) -> Sheet:
    """The rows of the worksheet, or under the delimiter, that shows the best header."""
    content = read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        return Sheet(_best_worksheet(content, path, score), None)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        cause = "this is an old .xls workbook, or one with a password"
        raise InputError(Fault(cause, "Save it as .xlsx with no password, or as CSV.", path))
    text = decode(content, path)
    csv.field_size_limit(FILE_LIMIT)  # a cell may hold a whole polygon
    delimiter = max(
        _DELIMITERS, key=lambda mark: _best_score(_split(text[:MEGABYTE], mark, path, False), score)
    )
    try:
        rows = list(_split(text, delimiter, path, True))
    except InputError:
        # Spaces between a closing quote and the delimiter are harmless, but csv refuses them.
        tidied = re.sub(rf'" +(?=[{delimiter}\n]|\Z)', '"', text)
        rows = list(_split(tidied, delimiter, path, True))
    return Sheet(rows, delimiter, is_guessed(content))


def _best_score(rows: Iterator[Row], score: Score) -> int:
    return max((score(row.cells) for row in islice(rows, HEADER_DEPTH)), default=0)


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


def _best_worksheet(content: bytes, path: Path, score: Score) -> list[Row]:
    try:
        _check_archive(content, path)
        sheets = _worksheets(content)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in zipfile, the XML parser or openpyxl
        cause = f"this is not a readable .xlsx workbook ({error})"
        raise InputError(Fault(cause, "Save it again, as .xlsx or CSV.", path)) from error
    scores = {title: _best_score(iter(rows), score) for title, rows in sheets.items()}
    best = [title for title in sheets if scores[title] == max(scores.values()) > 0]
    if len(best) > 1:
        cause = f"the sheets {listed(map(quoted, best))} all look like the table"
        raise InputError(Fault(cause, "Hide or remove all but one of them.", path))
    return sheets[best[0]] if best else next(iter(sheets.values()), [])


def _check_archive(content: bytes, path: Path) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > FILE_LIMIT:
            cause = f"unpacked, this workbook passes the limit of {FILE_LIMIT / MEGABYTE:g} MB"
            raise InputError(Fault(cause, "Save the one sheet as CSV.", path))
        for name in archive.namelist():
            if "worksheets/" in name and (cell := _UNCALCULATED.search(archive.read(name))):
                cause = f"the formula in cell {cell[1].decode()} has never been calculated"
                remedy = "Open the workbook in a spreadsheet and save it, or store it as text."
                raise InputError(Fault(cause, remedy, path))


def _worksheets(content: bytes) -> dict[str, list[Row]]:
    import openpyxl  # slow to import, and seldom needed

    sheets = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        for sheet in book.worksheets:
            if sheet.sheet_state == "visible":
                sheet.reset_dimensions()  # some writers misstate them
                rows = enumerate(sheet.iter_rows(values_only=True), start=1)
                texts = (Row(line, [as_cell(value) for value in values]) for line, values in rows)
                sheets[sheet.title] = [row for row in texts if any(map(str.strip, row.cells))]
    return sheets


def as_cell(value: object) -> str:
    """A typed value, from a workbook or from JSON, as a cell."""
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300:
        return Exact(int(value) if value % 1 == 0 else value)
    return "" if value is None else str(value)
