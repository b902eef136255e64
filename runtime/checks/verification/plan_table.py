"""Opening a plan of any format as one table, so that every format gets the same check."""

import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from grideco.runtime.result.explanation import Replacement
from grideco.runtime.result.models import Result
from grideco.spec import Fault, InputError
from grideco.spec.diagnostics import coded, quoted
from grideco.spec.io.tables.read import read_table
from grideco.spec.io.tables.sheets import Row, as_cell
from grideco.spec.io.tables.table import Table
from grideco.spec.io.tables.write import guarded
from grideco.spec.io.text import parse_json, read_text
from grideco.spec.scenario.upgrades import ProjectSpec

_REMEDY = "Give a result.json or stations file of `grideco run`, or a table of stations."
_TOP_KEYS = {*Result.model_fields, "features", "crs", "bbox", "metadata"}


class JsonTable(Table):
    """The stations of a result, or the features of GeoJSON. A fault names its path of keys."""

    key = "stations"
    projects: tuple[str, ...] = ()  # that the whole plan takes
    replacements: tuple[str, ...] = ()
    replaced_on: tuple[str, ...] = ()  # the feeder of each, in a territory
    proposed: tuple[ProjectSpec, ...] = ()  # those of the projects that grideco wrote

    def refuse(self, row: Row, column: int | None, cause: str, remedy: str) -> None:
        keys = [] if row is self.header or row.line < 0 else [self.key, row.line]
        keys += [] if column is None else [self.header.cells[column]]
        where = f"{'.'.join(map(str, keys))}: " * bool(keys)
        self.faults.append(Fault(where + cause, remedy, self.path))


def open_plan_table(path: Path, headings: Iterable[str]) -> Table:
    """The plan's rows, whatever its format. Raises InputError."""
    if path.suffix.casefold() in (".json", ".geojson"):
        return _json_table(path)
    if path.suffix.casefold() == ".dss":
        raise InputError(Fault("OpenDSS commands do not name a plan's sites", _REMEDY, path))
    table = read_table(path, headings)
    for warning in coded("layer", table.layer.warnings) if table.layer else ():
        if warning.code == "partly_read":  # unsaved edits, or linked layers
            table.faults.append(Fault(warning, "Export the whole plan as one file.", path))
    return table


def _json_table(path: Path) -> JsonTable:
    def refusal(cause: str, remedy: str = _REMEDY) -> InputError:
        return InputError(Fault(cause, remedy, path))

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found = dict(pairs)
        for key, value in pairs:
            if value is not found[key] and value != found[key]:
                raise refusal(f"the key {quoted(key)} is given twice", "Keep one of its values.")
        return found

    parse_json(text := read_text(path), path, _REMEDY)  # for its faults
    top = json.loads(text, object_pairs_hook=without_repeats, parse_constant=str)
    keys = [key for key in ("stations", "features") if isinstance(top, dict) and key in top]
    items = top[keys[0]] if len(keys) == 1 else None
    if keys == ["features"] and isinstance(items, list):
        items = [isinstance(each, dict) and each.get("properties") for each in items]
    if not isinstance(items, list) or not all(isinstance(each, dict) for each in items):
        raise refusal("this is not a result or a map: it needs one list of stations or features")
    if top.get("version", 1) != 1:
        raise refusal(f"this has the version {quoted(top['version'])}, and only 1 can be read")
    if not items and top.get("status") in ("infeasible", "no_solution"):
        raise refusal(f"this result holds no plan: its status is {top['status']}")

    records = dict(enumerate(map(_flattened, items)))
    names = [*dict.fromkeys(name for each in records.values() for name in each)]
    names = names or ["site", "chargers"]
    rows = [Row(k, [_cell(each.get(name)) for name in names]) for k, each in records.items()]
    if "chargers" in top and "chargers" in names:  # a result's total becomes the row numbered -1
        rows.append(Row(-1, [_cell(top[name]) if name == "chargers" else "" for name in names]))
    table, projects = JsonTable(path, Row(0, names), rows, ","), top.get("projects") or []
    table.key = keys[0]
    table.projects = tuple(map(as_cell, projects if isinstance(projects, list) else [projects]))
    try:
        proposed = TypeAdapter(list[ProjectSpec]).validate_python(top.get("proposed_projects", []))
    except ValidationError as error:
        raise refusal("'proposed_projects' is not a list of projects with their edits") from error
    table.proposed = tuple(each for each in proposed if each.name in table.projects)
    replaced = top.get("replacements") or []
    replaced = replaced if isinstance(replaced, list) else [replaced]
    table.replacements = tuple(map(_replacement, replaced))
    table.replaced_on = tuple(
        as_cell(at.get("feeder")) if isinstance(at, dict) else "" for at in replaced
    )
    for key in (key for key in top if key not in _TOP_KEYS):
        if isinstance(top[key], list | dict) or re.search(
            "(?i)project|charger|service|replac", key
        ):
            remedy = f"A plan is read from '{table.key}' and 'projects'. Move it, or remove it."
            table.refuse(table.header, None, f"the key {quoted(key)} is not read", remedy)
    return table


def _replacement(entry: object) -> str:
    """As stations.csv has it. Its price is the scenario's, and an unknown text is refused later."""
    try:
        return str(
            Replacement.model_validate({"cost": 0} | entry if isinstance(entry, dict) else entry)
        )
    except ValidationError:
        return as_cell(entry) if isinstance(entry, str) else json.dumps(entry)


def _cell(value: object) -> str:
    """Text is guarded as in our CSV, since the table takes that guard off."""
    return guarded(value) if isinstance(value, str) else as_cell(value)


def _flattened(station: dict[str, Any]) -> dict[str, Any]:
    """With a column such as `by_type.fast` for each value of a nested object."""
    flat = {key: value for key, value in station.items() if not isinstance(value, dict)}
    for key in (key for key in station if key not in flat):
        flat |= {f"{key}.{name}": value for name, value in station[key].items()}
    return flat
