"""Refusing each line or column that a plan's reader leaves out, if it might change the plan."""

import re
from collections.abc import Collection, Iterable

from grideco.spec import Fault
from grideco.spec.diagnostics import quoted
from grideco.spec.io.tables.table import Table

NO_VALUE = ("", "-", "–", "—", "na", "n/a", "nan", "null", "none")
# Headings are matched as `plain_name` gives them. grideco or a GIS writes these to describe a site.
_OURS = re.compile(
    r"costs?(site|chargers|service|flexible)?|maxchargers?|limitedby|zone|area"
    r"|servicera(diusm)?|connectionm"
    r"|lat(itude)?|lo?ng?(itude)?|[xy](m|ft|km|mi)?|wkt|geom(etry)?|shape.*|(object|f|g|osm)?id"
    r"|forgonekwh?|feeder"
)
_REMARKS = re.compile(
    r"(note|comment|remark|descr|address|street|date|block|geoid).*|.*(cost|price|index).*|siteid"
    r"|m(in|ax)(imum|chargers)?|rank|demand|year|zip|postcode|bestphase|(capacity|headroom)kw"
)
_OF_A_PLAN = re.compile(
    r"charg|^ports?|ports$|plug|evse|kw|kva|power|phas|type|level|fast|servic|transf|proje|upgrad"
    r"|status|build|^bus|^node|flex|firm|curtail|replac"
)
_CHOICES = (
    *("yes", "no", "y", "n", "true", "false", "x", "a", "b", "c", "ab", "bc", "ca", "abc"),
    *("open", "closed", "cancelled", "canceled", "dropped", "removed", "rejected"),
)
_COUNT = re.compile(r"\d{1,3}(\.0+)?")


def refuse_unread_columns(table: Table, read: Collection[int], names: Collection[str]) -> None:
    """Refuse a column with numbers, choices or the scenario's `names`. Warn of other text."""
    telling, quiet = {*map(_words, names), *_CHOICES}, set(read)
    for column, name in enumerate(table.names):
        is_cut = table.layer and table.layer.has_cut_names and name == "connection"
        if column in read or is_cut or _OURS.fullmatch(name) or numbers_the_rows(table, column):
            quiet.add(column)
            continue
        cells = {table.text(row, column).casefold() for row in table.rows}.difference(NO_VALUE)
        is_ranking = name == "transformer" and "rank" in table.names  # of `grideco candidates`
        if not (_REMARKS.fullmatch(name) or is_ranking) and any(
            _OF_A_PLAN.search(name) or re.match(r"\W*\d", cell) or _words(cell) in telling
            for cell in cells
        ):
            cause = "this is not read, and it might change the plan"
            remedy = (
                "Name it site, phase, chargers, type, service, flexible or projects if that is "
                "what it holds. Otherwise remove it, or start its heading with 'note'."
            )
            table.refuse(table.header, column, cause, remedy)
            quiet.add(column)
    table.warn_of_unread(quiet, ())


def numbers_the_rows(table: Table, column: int) -> bool:
    """Whether a column with a heading such as 'No.', or with none, counts up by one."""
    cells = [text for row in table.rows if (text := table.text(row, column))]
    if table.names[column] not in ("", "no", "nr", "number", "row", "item", "unnamed0"):
        return False
    counts = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 9]
    steps = {count - k for k, count in enumerate(counts)}
    return len(counts) == len(cells) and len(steps) == 1 and (column == 0 or steps <= {0, 1})


def refuse_skipped_lines(table: Table, names: Iterable[str]) -> None:
    """Refuse a title, a note or a row of another sheet that may be a station or a project."""
    spelt, seen = {_words(name) for name in names} - {""}, set[str | None]()
    for kind, line, cells, sheet in table.skipped:
        text = ", ".join(filter(None, map(str.strip, cells)))
        fields = [_words(each) for each in re.split(r"[,;\t|]", text)]
        whole = f" {_words(text)} "
        has_count = any(map(_COUNT.fullmatch, whole.split()))
        is_named = any(
            name in fields or whole.startswith(f" {name} ") or (has_count and f" {name} " in whole)
            for name in spelt
        )
        # A misspelt site is still a name beside a count. Other sheets often hold unrelated sums.
        is_row = not sheet and len(fields) > 1 and any(map(_COUNT.fullmatch, fields))
        is_header = sheet and "chargers" in whole and not {"site", "bus"}.isdisjoint(fields)
        if kind == "repeated header" or sheet in seen or not (is_named or is_row or is_header):
            continue
        cause = f"{quoted(text)} is outside the table, and it might change the plan"
        remedy = "Make it a row under the header, with the same delimiter, or remove it."
        if sheet:
            seen.add(sheet)
            cause = f"the {kind.removeprefix('other ')} {quoted(sheet)}: {cause}"
            remedy = "Put the whole plan on one sheet, and save that sheet as a file of its own."
        table.faults.append(Fault(cause, remedy, table.path, line))


def _words(text: str) -> str:
    return " ".join(re.findall(r"\d+\.\d+|[^\W_]+", text.casefold()))
