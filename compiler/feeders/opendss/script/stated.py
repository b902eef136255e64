"""The ratings that a script itself states, told apart from OpenDSS's defaults."""

import math
import re
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from grideco.compiler.arrays import Floats
from grideco.compiler.feeders.opendss.engine.context import properties
from grideco.compiler.feeders.opendss.engine.engine import Engine
from grideco.compiler.feeders.opendss.script.names import Names
from grideco.compiler.feeders.opendss.script.policy import BUILT_IN_AMPS
from grideco.compiler.feeders.opendss.script.syntax import named, parameters
from grideco.compiler.feeders.script import Command, FeederScript
from grideco.spec.diagnostics import Fault, InputError

_UNITS = ("transformer", "autotrans")
_RATINGS = ("normhkva", "normamps")
_SELECTING = ("New ", "Edit ", "BatchEdit ", "Select ", "Set object=", "Set element=")


def stated_line_amps(engine: Engine, names: Names) -> Floats:
    """Each line's normal rating, or 0 where it is only OpenDSS's default."""
    lines, codes = engine.elements("line"), engine.elements("linecode", enabled=None)
    amps, when = lines.floats("normamps"), lines.order_set("normamps")
    # Taking a line code counts as setting `ratings` and then `normamps`. Wires have no default.
    inherited = (when > 1) & (when == lines.order_set("ratings") + 1)
    rated_codes = set(codes.where(codes.order_set("normamps") > 0).full_names)
    stated = (when > 0) & ~inherited
    # A line forgets its code, but not the code's rating, once an impedance is given as well.
    used = (
        code or (f"linecode.{names.setting(name, 'linecode').lower()}" if has_taken else "")
        for name, code, has_taken in zip(
            lines.full_names, lines.references("linecode"), inherited, strict=True
        )
    )
    stated |= np.array([code in rated_codes for code in used], bool)
    stated |= (lines.order_set("geometry") > 0) | (lines.order_set("spacing") > 0)
    return np.where(stated | (amps != BUILT_IN_AMPS), amps, 0.0)


def stated_shares(engine: Engine, script: FeederScript) -> dict[str, float]:
    """Each transformer's stated normal rating, over its first winding's kVA, by "class.name"."""
    kinds = {kind: engine.elements(kind, enabled=None) for kind in (*_UNITS, "xfmrcode")}
    keys = [(kind, key) for kind in kinds for key in _RATINGS if key in properties(kind)]
    if not any(kinds[kind].order_set(key).any() for kind, key in keys):
        return {}
    written, shares = _written_ratings(script.commands), {}
    for units in (kinds[kind] for kind in _UNITS):
        for name, phases, kvs, kvas, _ in units.nameplates():
            kva_per_amp = kvs[0] * (phases / math.sqrt(3) if phases > 1 else 1)
            given = written.get(name, {})
            stated = given.get("normhkva", 0), given.get("normamps", 0) * kva_per_amp
            if kvas[0] > 0 and (kva := min((one for one in stated if one > 0), default=0)):
                shares[name] = float(kva / kvas[0])
    return shares


@lru_cache(maxsize=2)  # each snapshot and its verification ask again
def _written_ratings(commands: tuple[Command, ...]) -> dict[str, dict[str, float]]:
    """The `normhkva` and `normamps` that the commands leave each transformer and code with.

    The engine cannot be asked: it overwrites `normamps` at once, and `normhkva` at the next `kVA`.
    Here a new kVA ends only the ratings of an earlier definition, or of one that was copied.
    """
    found: dict[str, dict[str, float]] = {}
    calculator = Engine()  # for variables and in-line arithmetic
    calculator.run_all(["New Circuit.ratings", "New Linecode.number"])
    number = calculator.element("linecode.number")
    kind, targets, own = "", list[str](), dict[str, float]()
    for command in commands:
        verb, _, rest = command.text.partition(" ")
        if verb == "Var":
            calculator.run(command.text)
        elif verb == "Clear":
            found.clear()
        elif command.text.startswith(_SELECTING) and (target := next(parameters(rest), None)):
            kind, _, name = target.value.lower().partition(".")
            targets, own, rest = [f"{kind}.{name}"], {}, rest[target.end :]
            if verb == "BatchEdit" and kind in (*_UNITS, "xfmrcode"):
                targets = _matching(kind, target.value.partition(".")[2], found, command)
        if verb not in ("New", "Edit", "BatchEdit", "~") or kind not in (*_UNITS, "xfmrcode"):
            continue
        for unit in targets:
            found.setdefault(unit, {})
        for key, given in named(parameters(rest), properties(kind)):
            if key in _RATINGS:
                calculator.run(f"Edit Linecode.number normamps={given.written}")
                own[key] = float(number.floats("normamps")[0])
                found |= {unit: found[unit] | own for unit in targets}
            elif key in ("like", "xfmrcode"):
                source = f"{kind if key == 'like' else key}.{given.value.lower()}"
                found |= {unit: found.get(source, {}) | own for unit in targets}
            elif key in ("kva", "kvas"):
                found |= {unit: dict(own) for unit in targets}
    return found


def _matching(kind: str, pattern: str, known: Iterable[str], place: Command) -> list[str]:
    """The objects that a `BatchEdit` changes."""
    try:
        search = re.compile(pattern, re.IGNORECASE).search
    except re.error as error:
        cause = f"grideco cannot tell which ratings this pattern changes: {error}"
        remedy = "Write a simpler pattern, or edit each transformer by name."
        raise InputError(Fault(cause, remedy, place.file, place.line)) from error
    return [one for one in known if one.startswith(f"{kind}.") and search(one.partition(".")[2])]
