"""Edits in the user's names, rewritten for a feeder that was translated to OpenDSS."""

import re
from collections import defaultdict

from grideco.compiler.feeders.opendss.engine.context import properties
from grideco.compiler.feeders.opendss.script.syntax import Parameter, named, parameters, quote
from grideco.compiler.feeders.projects.change import EditError
from grideco.compiler.feeders.script import FeederScript
from grideco.spec.diagnostics import listed, quoted

_BUSES = frozenset({"bus", "bus1", "bus2", "buses"})
_ELEMENTS = frozenset({"element", "monitoredobj", "switchedobj"})  # these take "class.name"
_NAMES = frozenset({"capacitor", "transformer", "like"})  # and these a name alone
_RATINGS = frozenset({"kva", "kvas", "normhkva", "emerghkva"})
# OpenDSS gives these for all phases together, so the units of a bank share them.
_TOTALS = {"capacitor": frozenset({"kvar"}), "transformer": _RATINGS}
# These differ from unit to unit, or mean one thing for a bank and another for a unit.
_OF_ONE_UNIT = _BUSES | _ELEMENTS | _NAMES | _RATINGS
_OF_ONE_UNIT |= {"phases", "conn", "conns", "kv", "kvs", "kw", "kvar", "xfmrcode"}
_WORDS = re.compile(r"[^\s,]+")
_TERMINAL = re.compile(r"(.*?)((?:\.\d+)*)")


class Spelling:
    """A native OpenDSS feeder has no other names, and its edits stay as they are."""

    def __init__(self, script: FeederScript) -> None:
        self._script = script
        self.new_buses: dict[str, str] = {}  # as in FeederScript.buses
        self._parts: dict[tuple[str, str], list[str]] = defaultdict(list)
        for full_name, owner in script.elements.items():
            kind, _, name = full_name.partition(".")
            self._parts[kind, owner].append(name)

    def parts(self, kind: str, name: str) -> list[str]:
        """OpenDSS's names for what the user calls `name`: one for each unit of a bank."""
        alike = (key for key in self._parts if key[0] == kind and key[1].lower() == name.lower())
        key = (kind, name) if (kind, name) in self._parts else next(alike, None)
        return self._parts[key] if key else [name]

    def settings(self, kind: str, parts: list[str], text: str) -> str:
        """The properties `text` as each of these parts takes them. Raises EditError."""
        if not self._script.buses:
            return text
        settings = []
        for name, given in named(parameters(text), properties(kind)):
            value = self._value(kind, parts, name, given) if name and given.value else None
            value = given.written if value is None else quote(value)
            settings.append(f"{given.name}={value or '()'}" if given.name else value or "()")
        return " ".join(settings)

    def _value(self, kind: str, parts: list[str], name: str, given: Parameter) -> str | None:
        script, value = self._script, given.value
        unequal = script.phase_kva.keys() & (parts or script.phase_kva)
        if kind == "transformer" and unequal and name in (*_RATINGS, "xfmrcode", "like"):
            cause = f"{name} cannot say how a bank with unequal or absent units is rated"
            raise EditError(cause, "Use the project's 'transformer' and 'kva' instead.")
        if len(parts) > 1 and name in _TOTALS.get(kind, ()):
            return " ".join(_share(word, len(parts)) for word in _WORDS.findall(value))
        if len(parts) > 1 and name in _OF_ONE_UNIT:
            raise _several(kind, parts, f"{name} is a property of one unit")
        if name == "buses":
            return " ".join(self._terminal(one.value) for one in parameters(value))
        if name in _BUSES:
            return self._terminal(value)
        if name in _ELEMENTS:
            other, _, element = value.partition(".")
            return f"{other}.{self._one(other.lower(), element)}"
        if name in _NAMES:
            return self._one(kind if name == "like" else name, value)
        if name == "tapnum" and parts and re.fullmatch(r"[-+]?\d{1,3}", value):
            regulator = script.regulators.get(script.elements.get(f"{kind}.{parts[0]}", ""))
            if regulator and regulator.inverse:  # its input winding moves, and so the other way
                return str(-int(value))
        return None

    def _one(self, kind: str, name: str) -> str:
        if len(parts := self.parts(kind, name)) > 1:
            raise _several(kind, parts, f"{quoted(name)} must be one {kind} here")
        return parts[0]

    def _terminal(self, written: str) -> str:
        """A node's name, which may itself have dots in it, and then any conductors."""
        buses = {**self._script.buses, **self.new_buses}
        folded = {name.casefold(): bus for name, bus in reversed(buses.items())}
        match = _TERMINAL.fullmatch(written)
        assert match
        ends = [at for at in range(len(match[1]), len(written)) if written[at] == "."]
        for end in (len(written), *reversed(ends)):
            if bus := buses.get(written[:end]) or folded.get(written[:end].casefold()):
                return bus + written[end:]
        if match[1].lower() not in buses.values():
            if not re.fullmatch(r"[\w:-]+", match[1]):
                remedy = "Correct it. A new bus's name has only letters, digits, _, : and -."
                raise EditError(f"the feeder has no node {quoted(match[1])}", remedy)
            self.new_buses[match[1]] = match[1].lower()
        return written


def _share(total: str, units: int) -> str:
    try:
        return f"{float(total) / units:.12g}"
    except ValueError:
        raise EditError(f"{quoted(total)} is not a number", "Give the bank's total.") from None


def _several(kind: str, parts: list[str], cause: str) -> EditError:
    remedy = f"Name one of its units: {listed(f'{kind}.{part}' for part in parts)}."
    return EditError(f"{cause}, and the translation has {len(parts)} for it", remedy)
