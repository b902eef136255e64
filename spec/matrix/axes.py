"""The keys that a matrix varies, and their values."""

import re
from collections.abc import Iterable
from dataclasses import replace

from grideco.spec.diagnostics import Fault, InputError, raise_faults
from grideco.spec.scenario.document import YamlNode
from grideco.spec.scenario.layers import Override, parse_value

Axes = dict[str, list[YamlNode]]

# Quotes count only where a value starts, so that the apostrophe of O'Hare stays a letter.
_TOKEN = re.compile(r"""(?<![^\s,:\[{])(?:"[^"]*"|'[^']*')|.""", re.DOTALL)


def parse_axes(options: Iterable[str]) -> Axes:
    """Read `--vary` options, each "key.path=a,b,c". Raises InputError."""
    axes: Axes = {}
    faults: list[Fault] = []
    for option in options:
        key, _, text = (part.strip() for part in option.partition("="))
        place, values = f"--vary {key}", _split(text)
        if not key or not all(values):
            remedy = "Write it like --vary costs.budget=1e6,2e6, with null for no value."
            faults.append(Fault("a key or a value is missing", remedy, place))
        elif key in axes:
            faults.append(Fault("this key is varied twice", "Give all its values at once.", place))
        elif any(re.fullmatch(r"0\d\d(\.\d*)?", value) for value in values[1:]):
            remedy = "Write 1000000 or 1e6, and put quotes around a name that starts with 0."
            faults.append(Fault("commas separate values here, not thousands", remedy, place))
        else:
            try:
                axes[key] = [parse_value(value, place, faults) for value in values]
            except InputError as error:
                faults += (Fault(each.cause, each.remedy, place) for each in error.faults)
    raise_faults(faults)
    return axes


def _split(text: str) -> list[str]:
    """The parts between the commas that stand outside brackets and quotes."""
    values, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and depth <= 0:
            values.append("")
        else:
            values[-1] += token
    return [value.strip() for value in values]


def as_text(node: YamlNode) -> str:
    """A value on one line, as its author would know it."""
    if isinstance(node.value, dict):
        return "{" + ", ".join(f"{key}: {as_text(item)}" for key, item in node.value.items()) + "}"
    if isinstance(node.value, list):
        return f"[{', '.join(map(as_text, node.value))}]"
    return "null" if node.value is None else node.value


def labels(key: str, nodes: list[YamlNode]) -> list[str]:
    """An axis's values as text. A catalogue goes by its entries' names, if those tell it apart."""
    if key.partition(".")[0] in ("chargers", "upgrades"):
        names = [as_text(_by_names(node)) for node in nodes]
        if len(set(names)) == len(nodes):
            return names
    return [as_text(node) for node in nodes]


def _by_names(node: YamlNode) -> YamlNode:
    if isinstance(node.value, list):
        return replace(node, value=[_by_names(item) for item in node.value])
    if isinstance(node.value, dict):
        inner = {key: _by_names(item) for key, item in node.value.items()}
        return node.value.get("name", replace(node, value=inner))
    return node


def as_override(key: str, node: YamlNode) -> Override:
    override = Override(f"{key}={as_text(node)}")
    override.value = node
    return override
