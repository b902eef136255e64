"""Laying a scenario over the one that it extends, and `--set` values over both."""

import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from grideco.spec.diagnostics import Fault, InputError, quoted
from grideco.spec.scenario.demand import ALTERNATIVES, DEMAND_KEYS
from grideco.spec.scenario.document import DEPTH_LIMIT, YamlNode, parse_document, read_document
from grideco.spec.scenario.fields import Refusal, Written, locate
from grideco.spec.scenario.siting import CANDIDATE_KEYS

EXTENDS_LIMIT = 20

Entries = dict[str, YamlNode]
Overrides = Sequence[str] | Mapping[str, object]  # "key.path=value", or values by "key.path"


class Override(str):
    """A "key.path=value" whose `value` is read already, and knows where it was written."""

    value: YamlNode


def written(node: YamlNode, scenario: Path) -> Written:
    """A scalar's text. A path from `--set` starts at the scenario, or else where the user is."""
    text = Written(node.value)
    from_file = isinstance(node.file, Path)
    text.folders = (Path(node.file).parent,) if from_file else (scenario.parent, Path.cwd())
    return text


def read_layers(
    path: Path, overrides: Overrides, faults: list[Fault]
) -> tuple[YamlNode, tuple[Path, ...]]:
    """The merged tree, and the files that it came from."""
    files, layers = [path], [_read_mapping(path, faults)]
    while (link := layers[-1].pop("extends", None)) and link.value is not None:
        files.append(_parent(link, files))
        layers.append(_read_mapping(files[-1], faults))
        layers[-1].pop("name", None)
    merged: Entries = {}
    for layer in reversed(layers):
        merged = _merge(merged, layer, "")
    return overridden(path, merged, overrides, faults), tuple(files)


def overridden(path: Path, entries: Entries, overrides: Overrides, faults: list[Fault]) -> YamlNode:
    """The tree of these entries, named after `path` by default, with the overrides over it."""
    root = YamlNode({"name": YamlNode(path.stem, path, None)} | entries, path, 1)
    for override in _as_text(overrides):
        try:
            root = _override(root, override, faults)
        except InputError as error:
            faults += (
                fault if isinstance(fault.file, Path) else replace(fault, line=None)
                for fault in error.faults
            )
    return root


def _as_text(overrides: Overrides, section: str = "") -> Iterator[str]:
    """A nested mapping sets its own keys and leaves the section's others, as `extends` does."""
    if not isinstance(overrides, Mapping):
        yield from [overrides] if isinstance(overrides, str) else overrides
        return
    for key, value in overrides.items():
        name = (
            f'{section}."{key}"' if section and "." in str(key) else f"{section}.{key}".lstrip(".")
        )
        if isinstance(value, Mapping) and value:
            yield from _as_text(value, name)
        else:
            yield f"{name}={json.dumps(value, ensure_ascii=False, default=_plain)}"


def _plain(value: object) -> object:
    """A path, or NumPy's number or array, as JSON can hold it."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _read_mapping(path: Path, faults: list[Fault]) -> Entries:
    if path.suffix.lower() in (".dss", ".glm"):
        remedy = f"Write a scenario for it with: grideco init {path.name}"
        raise InputError(Fault("this is a feeder file, not a scenario", remedy, path))
    root = read_document(path, faults)
    if not isinstance(root.value, dict):
        cause = "this file is empty" if root.value is None else "this is not a scenario"
        remedy = "A scenario is YAML with keys such as 'feeder:'. `grideco init` writes one."
        raise InputError(Fault(cause, remedy, path, root.line))
    return root.value


def _parent(link: YamlNode, files: list[Path]) -> Path:
    try:
        if not isinstance(link.value, str):
            raise Refusal("this is not a path", "Name one scenario file.")
        parent = locate(written(link, files[0]))
        if any(parent.samefile(file) for file in files):
            chain = " -> ".join(file.name for file in [*files, parent])
            raise Refusal(f"these files form a cycle: {chain}", "Remove one of the links.")
        if len(files) > EXTENDS_LIMIT:
            raise Refusal(f"the chain passes the limit of {EXTENDS_LIMIT} files", "Shorten it.")
    except Refusal as refusal:
        cause = f"extends: {refusal.cause}"
        raise InputError(Fault(cause, refusal.remedy, link.file, link.line)) from refusal
    return parent


def _merge(below: Entries, above: Entries, section: str) -> Entries:
    """Mappings merge key by key. Lists and scalars replace."""
    merged = _without_superseded(below, above, section)
    for key, node in above.items():
        old = merged.get(key)
        if old and isinstance(old.value, dict) and isinstance(node.value, dict):
            node = replace(node, value=_merge(old.value, node.value, f"{section}/{key}"))
        merged[key] = node
    return merged


def _without_superseded(below: Entries, above: Entries, section: str) -> Entries:
    """A layer that changes a section's source drops the keys of the source below it."""
    if not section and "feeders" in above and above["feeders"].value:
        below = {key: node for key, node in below.items() if key != "feeder"}
    if not section and "chargers" in above and above["chargers"].value:
        return _without_one_charger(below)
    by_source = {"/demand": DEMAND_KEYS, "/candidates": CANDIDATE_KEYS}.get(section)
    if by_source is None:
        return dict(below)
    default, (default_key, *_) = next(iter(by_source.items()))
    given = {key for key, node in above.items() if node.value is not None}
    dropped = {pair[1 - side] for pair in ALTERNATIVES for side in (0, 1) if pair[side] in given}
    if given & {"source", default_key}:
        source = str(above["source"].value).lower() if "source" in given else default
        others = (keys for name, keys in by_source.items() if name != source)
        dropped |= {"source"}.union(*others)
        dropped |= {"zones"} if source == "fixed" else set()
    return {key: node for key, node in below.items() if key not in dropped}


def _without_one_charger(below: Entries) -> Entries:
    """A layer that lists types of charger drops the single charger below it, and its price."""
    kept = {key: node for key, node in below.items() if key != "charger"}
    if (costs := kept.get("costs")) and isinstance(costs.value, dict):
        rest = {key: node for key, node in costs.value.items() if key != "per_charger"}
        kept["costs"] = replace(costs, value=rest)
    return kept


def _override(root: YamlNode, override: str, faults: list[Fault]) -> YamlNode:
    place = f"--set {override if len(override) <= 80 else override[:77] + '...'}"
    given = override.value if isinstance(override, Override) else None
    at = (given.file, given.line) if given else (place, None)
    name, equals, text = override.partition("=")
    # A part in quotes may hold dots; a[0] is the same as a.0.
    key = [part.strip("\"' ") for part in re.findall(r""""[^"]*"|'[^']*'|[^.\[\]]+""", name)]
    if not equals or not 0 < len(key) <= DEPTH_LIMIT:
        remedy = "Write it like --set costs.budget=2e6."
        raise InputError(Fault("this is not key.path=value", remedy, *at))
    if key[0] == "extends":
        raise InputError(Fault("extends cannot be overridden", "Edit the file instead.", *at))
    return _put(root, key, given or parse_value(text, place, faults), "")


def parse_value(text: str, place: str, faults: list[Fault]) -> YamlNode:
    """A value typed on the command line, which messages will call `place`."""
    text = text.strip()
    if text[:1] in ("{", "[", '"', "'") or text.lower() in ("null", "~"):
        return replace(parse_document(text, place, faults), line=None)
    return YamlNode(text, place, None)


def _put(node: YamlNode | None, key: list[str], value: YamlNode, section: str) -> YamlNode:
    if not key:
        return value
    if node is None or node.value is None:
        node = replace(value, value={})
    first, rest, inner = key[0], key[1:], f"{section}/{key[0]}"
    if isinstance(node.value, dict):
        entries = _without_superseded(node.value, {first: value}, section)
        return replace(node, value=entries | {first: _put(entries.get(first), rest, value, inner)})
    name = section[1:].replace("/", ".")
    if not isinstance(node.value, list):
        cause = f"{name} is a single value, with no {quoted(first)} inside it"
        raise InputError(Fault(cause, f"Set {name} itself.", value.file, value.line))
    items = list(node.value)
    for index, item in enumerate(items):
        label = item.value.get("name") if isinstance(item.value, dict) else None
        if first in (str(index), label and label.value):
            items[index] = _put(item, rest, value, inner)
            return replace(node, value=items)
    remedy = f"Choose one of its {len(items)} items by name, or by position from 0."
    raise InputError(Fault(f"{name} has no item {quoted(first)}", remedy, value.file, value.line))
