"""Where on the feeder a project acts."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from grideco.compiler.feeders.opendss.engine.context import properties
from grideco.compiler.feeders.opendss.engine.engine import Engine
from grideco.compiler.feeders.opendss.script.names import Names
from grideco.compiler.feeders.projects.change import Change

_CONTROLLED = {"regcontrol": "transformer", "capcontrol": "capacitor", "swtcontrol": "switchedobj"}


class EditedElement(NamedTuple):
    """An element that a project edits, adds or controls, in the user's names."""

    kind: str
    name: str
    buses: tuple[str, ...]


def places_of(change: Change, engine: Engine, names: Names) -> list[EditedElement]:
    """Each element that a change edits, adds or controls, in a circuit that has the change."""
    found = []
    for unit in _elements(change, engine):
        if key := _CONTROLLED.get(unit.partition(".")[0]):
            unit = engine.element(unit).references(key)[0] or unit
        kind, [terminals] = unit.partition(".")[0], engine.element(unit).bus_names()
        buses = dict.fromkeys(names.bus(one.partition(".")[0]) for one in terminals if one)
        found.append(EditedElement(kind, names.element(unit), tuple(buses)))
    return list(dict.fromkeys(found))


def _elements(change: Change, engine: Engine) -> Iterator[str]:
    for verb, target, _ in change.parsed():
        kind, _dot, name = target.partition(".")
        if "enabled" not in properties(kind):
            continue
        every = engine.elements(kind, enabled=None)
        for own, unit in zip(every.names, every.full_names, strict=True):
            if name in (own.lower(), "*") or (verb == "BatchEdit" and _matches(name, own)):
                yield unit


def _matches(pattern: str, name: str) -> bool:
    try:
        return bool(re.search(pattern, name, re.IGNORECASE))
    except re.error:  # OpenDSS took it, and only a mark on the map is lost
        return False
