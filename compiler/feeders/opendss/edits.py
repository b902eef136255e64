"""The properties of `New` and `Edit`, made safe to run."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

from grideco.compiler.feeders.opendss import policy
from grideco.compiler.feeders.opendss.engine import properties
from grideco.compiler.feeders.opendss.syntax import Parameter, is_yes, named, parameters, quote
from grideco.spec.spelling import quoted

_GUARDED = policy.LIBRARY_PROPERTIES | policy.FILE_PROPERTIES | policy.DROPPED_PROPERTIES
_GUARDED |= policy.COUNTING_PROPERTIES


@dataclass
class SafeEdit:
    """Properties that load no library and write no file."""

    text: str
    refusals: list[tuple[str, str]] = field(default_factory=list)  # each cause and remedy


def make_safe(kind: str, text: str, find: Callable[[str], str]) -> SafeEdit:
    """Rewrite the properties `text` of a `kind`. `find` gives a named file's absolute path."""
    if not _is_guarded(kind) and not re.search(r"""[(\[{"'][ \t]*\w+[ \t]*=""", text):
        return SafeEdit(text)
    kept, refusals = [], []
    given = (_renamed(kind, parameter) for parameter in parameters(text))
    for name, parameter in named(given, properties(kind)):
        value = parameter.value
        if name is None:  # OpenDSS words the complaint
            kept.append(f"{quote(parameter.name or 'surplus-value')}={parameter.written}")
        elif not value or name in policy.DROPPED_PROPERTIES:
            continue
        elif name in policy.LIBRARY_PROPERTIES:
            if value.lower() != "none":
                remedy = "Libraries are never loaded. Use a built-in model."
                refusals.append((f"is modelled by the library {quoted(value)}", remedy))
        elif name in policy.COUNTING_PROPERTIES and not re.fullmatch(r" *[1-9]\d?(\.0*)? *", value):
            refusals.append((f"has no {name} {quoted(value)}", "Count from 1."))
        elif (kind, name) == ("fuse", "action"):  # which corrupts the engine's memory
            kept.append(f"state=[{' '.join([quote(value)] * 3)}]")
        elif name in policy.FILE_PROPERTIES:
            kept.append(f"{name}={quote(find(value))}")
        elif name != "action" or kind not in policy.SAVING_CLASSES or value[0] in "nN":
            kept.append(f"{name}={with_file_found(parameter, find)}")
    return SafeEdit(" ".join(kept), refusals)


def _renamed(kind: str, parameter: Parameter) -> Parameter:
    """A property of an earlier version of OpenDSS, as it is written now."""
    name = policy.RENAMED_PROPERTIES.get(kind, {}).get(parameter.name.lower())
    if name is None:
        return parameter
    written = policy.RENAMED_VALUES.get(parameter.value.lower(), parameter.written)
    return parameter._replace(name=name, written=written)


def copied_shape(text: str) -> str:
    """The load shape that these properties copy, in lower case, or ""."""
    given = named(parameters(text), properties("loadshape"))
    return next((parameter.value.lower() for name, parameter in given if name == "like"), "")


def sets_actual_power(text: str) -> bool:
    """Whether these properties make a load shape hold kW, which then replace its loads' own."""
    given = named(parameters(text), properties("loadshape"))
    return any(name == "useactual" and is_yes(parameter.value) for name, parameter in given)


@cache
def _is_guarded(kind: str) -> bool:
    is_named = kind in policy.SAVING_CLASSES or kind in policy.RENAMED_PROPERTIES
    return is_named or not _GUARDED.isdisjoint(properties(kind))


def with_file_found(parameter: Parameter, find: Callable[[str], str]) -> str:
    """The value as written, but with the absolute path in a list such as `(file=name col=2)`."""
    first = next(parameters(parameter.value), None)
    if first is None or not first.name:
        return parameter.written
    if not any(word.startswith(first.name.lower()) for word in ("file", "sngfile", "dblfile")):
        return parameter.written
    return quote(f"{first.name}={quote(find(first.value))} {parameter.value[first.end :]}")
