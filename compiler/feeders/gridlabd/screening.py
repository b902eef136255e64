"""Accounts for every object and property that the translation does not use."""

import difflib
from collections import defaultdict
from collections.abc import Iterable

from grideco.compiler.feeders.gridlabd import classes
from grideco.compiler.feeders.gridlabd.objects import GlmFile, GlmObject
from grideco.compiler.feeders.gridlabd.writer import Writer
from grideco.spec.diagnostics import listed

# Stricter than for a hint, because here the likeness alone makes the fault.
_LIKENESS = 0.85


def screen(model: GlmFile, writer: Writer) -> None:
    """Refuse what would change the power flow, and warn of what might."""
    foreign: dict[str, list[GlmObject]] = defaultdict(list)
    unread: dict[tuple[str, str], list[GlmObject]] = defaultdict(list)
    for item in model.objects:
        if item.kind in classes.PROPERTIES:
            for key in item.properties.keys() - classes.PROPERTIES[item.kind]:
                unread[item.kind, key].append(item)
        elif item.kind == "shaper":
            with writer:
                _screen_shaper(model, item)
        elif item.kind in classes.CONTROLLERS:
            writer.warn("skipped, because what they do over time is not simulated", item)
        elif item.kind == "player" or classes.OBSERVERS.fullmatch(item.kind):
            continue
        elif item.kind in model.own_classes and not item.properties.keys() & {"parent", "phases"}:
            writer.warn("skipped, as data of the file's own class outside the network", item)
        else:
            foreign[item.kind].append(item)
    for kind, items in foreign.items():
        remedy = "Replace each by a load or triplex_load with its power at the hour studied."
        cause = f"{kind} objects cannot be evaluated: {listed(i.name for i in items)}"
        writer.refuse(items[0].start.error(cause, _near_miss(kind, classes.PROPERTIES) or remedy))
    for (kind, key), items in sorted(unread.items()):
        if not _is_idle(kind, key) and key not in model.own_classes.get(kind, ()):
            _screen_property(key, classes.PROPERTIES[kind], items, writer)
    for key in model.settings.properties:
        if key not in classes.SETTINGS and (hint := _near_miss(key, classes.SETTINGS)):
            writer.refuse(model.settings.error(f"{key} is not one of its settings", hint, key))


def _is_idle(kind: str, key: str) -> bool:
    if kind == "battery" or classes.IDLE_PROPERTY.fullmatch(key):
        return True
    return kind in classes.GENERATORS and bool(classes.IDLE_IN_GENERATORS.fullmatch(key))


def _screen_shaper(model: GlmFile, shaper: GlmObject) -> None:
    if "parent" not in shaper.properties:
        return
    target, key = model.referent(shaper, "parent"), shaper.text("property", "a property")
    if target.kind in classes.PROPERTIES and not classes.IDLE_PROPERTY.fullmatch(key):
        remedy = f"Remove it, and write the value for the hour studied in {target.name}."
        raise shaper.error(f"it changes {key} of {target} over time", remedy)


def _screen_property(
    key: str, known: Iterable[str], items: list[GlmObject], writer: Writer
) -> None:
    """A near miss of a property that matters is a fault, lest a load vanish by a typing slip."""
    hint = _near_miss(key, known)
    for item in items:
        # Generators have real properties that look like these, such as maximum_dc_power.
        if hint and item.kind not in classes.GENERATORS:
            writer.refuse(item.error(f"{key} is not one of its properties", hint, key))
        else:
            writer.warn(f"the property {key} is not used. {hint}".removesuffix(". "), item)


def _near_miss(word: str, known: Iterable[str]) -> str:
    spelt = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), spelt, 1, _LIKENESS)
    return f"Did you mean {spelt[close[0]]}?" if close else ""
