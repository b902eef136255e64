"""A table that has been read: its columns by their headings, its cells, and their faults."""

import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from grideco.spec.diagnostics import Fault, InputError, listed, naming, quoted, suggestion
from grideco.spec.io.gis.gdal import Layer
from grideco.spec.io.tables.decimals import DecimalMarks
from grideco.spec.io.tables.sheets import Exact, Row, Skipped
from grideco.spec.io.tables.write import unguarded

# What R, pandas, spreadsheets and the Census Bureau write for "no value".
_WORDS_FOR_NONE = ("na", "n/a", "#n/a", "nan", "null", "none", "n")
_MARKS_FOR_NONE = ("", "-", "–", "—", "(x)", "**", "***", "*****")
MISSING = frozenset(_WORDS_FOR_NONE + _MARKS_FOR_NONE)

WKT = re.compile(
    r"(?:SRID=(\d+);)?\s*(?:(?:MULTI)?(?:POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION)"
    r"\s*Z?M?\s*\(\s*[-+\d.(PLM]",
    re.IGNORECASE,
)

_HARMLESS_UNIT = re.compile(r"(?<=.)(?:usd|eur|gbp|dollars|degrees|deg|dd|wgs84)$")
_TOTAL = re.compile(r"(?:grand )?(?:totals?|sum):?", re.IGNORECASE)
_INVISIBLE = " \t\n\xa0\u200b\u200e\u200f\u202f\u2060"
_CUT_LENGTH = 10  # of a shapefile's headings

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
        """The column of each role that has one. An absent `required` one raises InputError."""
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
            columns = naming("unread_columns", unread, 40)
            self.warnings.append(f"{self.path.name}: {these} not read: " + columns)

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
        heading = () if column is None else (self.header.cells[column],)
        where = f"column {quoted(heading[0])}: " if heading else ""
        self.faults.append(replace(self.fault(row, where + cause, remedy), offenders=heading))

    def refuse_empty(self, row: Row, column: int | None) -> None:
        self.refuse(row, column, "this cell has no value", "Fill it in, or remove the row.")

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
        """The cell's number, or None with a fault. `text` stands in for the cell if given."""
        if isinstance(row.cells[column], Exact):
            return float(row.cells[column])
        text = self.text(row, column) if text is None else text
        values = self._decimal_marks.meanings(row, column, text, plausible, is_price)
        if len(values) == 1:
            return values.pop()
        if values:
            cause = f"{quoted(text)} may mean {min(values):g} or {max(values):g}"
            remedy = "Drop the thousands separator, or add a 0 to the decimals."
            self.refuse(row, column, cause, remedy)
        elif text.casefold() in MISSING:
            self.refuse_empty(row, column)
        else:
            self.refuse(row, column, f"{quoted(text)} is not a number", "Write digits only.")
        return None

    @cached_property
    def _decimal_marks(self) -> DecimalMarks:
        return DecimalMarks(self)


def headings_of(aliases: Aliases) -> list[str]:
    return [name for groups in aliases.values() for group in groups for name in group]
