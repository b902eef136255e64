"""Accounts for every object and property that the translation does not use."""

import difflib
from collections import defaultdict

from grideco.compiler.feeders.glm import classes
from grideco.compiler.feeders.glm.objects import GlmObject, Model
from grideco.compiler.feeders.glm.writer import Writer
from grideco.spec.spelling import listed


def screen(model: Model, writer: Writer) -> None:
    """Refuse what would change the power flow, and warn of what might."""
    foreign: dict[str, list[GlmObject]] = defaultdict(list)
    unread: dict[tuple[str, str], list[GlmObject]] = defaultdict(list)
    for item in model.objects:
        if item.kind in classes.PROPERTIES:
            for key in item.properties.keys() - classes.PROPERTIES[item.kind]:
                unread[item.kind, key].append(item)
        elif item.kind in classes.PLAYERS:
            with writer:
                _screen_player(model, item)
        elif item.kind in classes.CONTROLLERS:
            writer.warn("skipped, because what they do over time is not simulated", item)
        elif not classes.OBSERVERS.fullmatch(item.kind):
            foreign[item.kind].append(item)
    for kind, items in foreign.items():
        close = difflib.get_close_matches(kind, classes.PROPERTIES, 1, 0.85)
        remedy = "Replace each by a load or triplex_load with its power at the hour studied."
        cause = f"{kind} objects cannot be evaluated: {listed(i.name for i in items)}"
        writer.refuse(items[0].start.error(cause, _suggest(close) or remedy))
    for (kind, key), items in sorted(unread.items()):
        if not classes.IDLE_PROPERTY.fullmatch(key):
            _screen_property(kind, key, items, writer)


def _screen_player(model: Model, player: GlmObject) -> None:
    if "parent" not in player.properties:
        return
    target, key = model.referent(player, "parent"), player.text("property", "a property")
    if target.kind in classes.PROPERTIES and not classes.IDLE_PROPERTY.fullmatch(key):
        remedy = f"Remove it, and write the value for the hour studied in {target.name}."
        raise player.error(f"it changes {key} of {target} over time", remedy)


def _screen_property(kind: str, key: str, items: list[GlmObject], writer: Writer) -> None:
    """A near miss of a property that matters is a fault, lest a load vanish by a typing slip."""
    known = {name.lower(): name for name in classes.PROPERTIES[kind]}
    close = [known[name] for name in difflib.get_close_matches(key.lower(), known, 1, 0.85)]
    for item in items:
        if close:
            writer.refuse(item.error(f"{key} is not one of its properties", _suggest(close), key))
        else:
            writer.warn(f"the property {key} is not used", item)


def _suggest(close: list[str]) -> str:
    return f"Did you mean {close[0]}?" if close else ""
