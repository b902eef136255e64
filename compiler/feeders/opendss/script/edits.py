"""The properties of `New` and `Edit`, made safe to run."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

from grideco.compiler.feeders.opendss.engine.context import properties
from grideco.compiler.feeders.opendss.script import policy
from grideco.compiler.feeders.opendss.script.syntax import Parameter, named, parameters, quote
from grideco.spec.diagnostics import quoted

_GUARDED = policy.LIBRARY_PROPERTIES | policy.FILE_PROPERTIES | policy.DROPPED_PROPERTIES
_GUARDED |= policy.COUNTING_PROPERTIES
_WINDING_CLASSES = ("transformer", "xfmrcode")
_NEEDS_A_LOOK = re.compile(r"""@|[(\[{"'][ \t]*(?:\w+[ \t]*=|[)\]}"'])|[,=][ \t]*,|^[ \t]*,""")

Lookup = Callable[[str], str]


@dataclass
class SafeEdit:
    """Properties that load no library and write no file."""

    text: str
    refusals: list[tuple[str, str]] = field(default_factory=list)  # each cause and remedy
    unread: str = ""  # what follows an empty value, at which OpenDSS stops


def make_safe(kind: str, text: str, find: Lookup, resolve: Lookup) -> SafeEdit:
    """The properties `text` of a `kind`, unchanged unless the class or a file's name needs it.

    `find` gives a named file's absolute path, and `resolve` the value of a variable.
    """
    if not (_is_guarded(kind) or kind in _WINDING_CLASSES or _NEEDS_A_LOOK.search(text)):
        return SafeEdit(text)
    edit, kept, is_changed = SafeEdit(text), [], _is_guarded(kind)
    given = (_renamed(kind, parameter) for parameter in parameters(text))
    for name, parameter in named(given, properties(kind)):
        value = resolve(parameter.value)
        if not value:
            edit.unread = unread_after(parameter, text)
            break
        written = with_file_found(value, find) or parameter.written
        if name is None:  # OpenDSS words the complaint
            kept.append(f"{quote(parameter.name or 'surplus-value')}={written}")
        elif refusal := _refusal(kind, name, value):
            edit.refusals.append(refusal)
        elif (kind, name) == ("fuse", "action"):  # which corrupts the engine's memory
            kept.append(f"state=[{' '.join([quote(value)] * 3)}]")
        elif name in policy.FILE_PROPERTIES:
            kept.append(f"{name}={quote(find(value))}")
        elif name == "action" and kind in policy.SAVING_CLASSES:
            if kind == "loadshape" and value[0] in "nN":
                kept.append("action=normalize")
            elif kind == "energymeter" and value[0] in "aArR":
                kept.append(f"action={'allocate' if value[0] in 'aA' else 'reduce'}")
        elif name not in policy.DROPPED_PROPERTIES and name not in policy.LIBRARY_PROPERTIES:
            kept.append(f"{name}={written}")
        is_changed |= written != parameter.written
    if is_changed or edit.refusals:
        edit.text = " ".join(kept)
    return edit


def unread_after(empty: Parameter, text: str) -> str:
    """The parameters in `text` that OpenDSS never reads, because of an empty one."""
    rest = text[empty.end :]
    return rest.strip() if any(one.value for one in parameters(rest)) else ""


def _refusal(kind: str, name: str, value: str) -> tuple[str, str] | None:
    if name in policy.LIBRARY_PROPERTIES and value.lower() != "none":
        remedy = "Libraries are never loaded. Use a built-in model."
        return f"is modelled by the library {quoted(value)}", remedy
    if name in policy.COUNTING_PROPERTIES and not re.fullmatch(r" *[1-9]\d?(\.0*)? *", value):
        return f"has no {name} {quoted(value)}", "Count from 1."
    # OpenDSS overruns its memory, and may not crash until later.
    if kind in _WINDING_CLASSES and name == "phases" and re.match(r" *0*([4-9]|[1-9]\d)", value):
        return "has over 3 phases", "Give 1, 2 or 3."
    return None


def _renamed(kind: str, parameter: Parameter) -> Parameter:
    """A property of an earlier version of OpenDSS, as it is written now."""
    name = policy.RENAMED_PROPERTIES.get(kind, {}).get(parameter.name.lower())
    if name is None:
        return parameter
    written = policy.RENAMED_VALUES.get(parameter.value.lower(), parameter.written)
    return parameter._replace(name=name, written=written)


def shape_setting(text: str, wanted: str) -> str:
    """What these properties of a load shape give for one of them, or ""."""
    given = named(parameters(text), properties("loadshape"))
    return next((parameter.value for name, parameter in given if name == wanted), "")


@cache
def _is_guarded(kind: str) -> bool:
    is_named = kind in policy.SAVING_CLASSES or kind in policy.RENAMED_PROPERTIES
    return is_named or not _GUARDED.isdisjoint(properties(kind))


def with_file_found(value: str, find: Lookup) -> str:
    """A list such as `(file=name col=2)` with the file's absolute path, or "" for other values."""
    first = next(parameters(value), None) if "=" in value else None
    if first is None or not first.name:
        return ""
    if not any(word.startswith(first.name.lower()) for word in ("file", "sngfile", "dblfile")):
        return ""
    return quote(f"{first.name}={quote(find(first.value))} {value[first.end :]}")
