"""Turning pydantic's errors into faults with a cause and a remedy."""

from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from grideco.spec.diagnostics import quoted, suggestion
from grideco.spec.scenario.fields import KeyPath, Refusal, Refusals

_BOUNDS = {
    "greater_than": ("gt", "above"),
    "greater_than_equal": ("ge", "of at least"),
    "less_than_equal": ("le", "of at most"),
}
_KINDS = {
    "model": "a group of 'key: value' lines",
    "dict": "a group of 'key: value' lines",
    "tuple": "a list, such as [a, b]",
    "list": "a list, such as [a, b]",
    "string": "text",
    "path": "a file's path",
    "bool": "true or false",
    "int": "a whole number",
    "float": "a number",
}


def explain(error: ValidationError, model: type[BaseModel]) -> Iterator[Refusal]:
    """One refusal for each thing that is wrong, keyed from the top of `model`."""
    details = error.errors(include_url=False)
    unknown = [detail["loc"] for detail in details if detail["type"] == "extra_forbidden"]
    for detail in details:
        key = detail["loc"]
        # A misspelt key also leaves the right one missing, which is no second fault.
        if detail["type"] == "missing" and any(
            other[:-1] == key[:-1] and suggestion(str(other[-1]), [str(key[-1])])
            for other in unknown
        ):
            continue
        raised = detail.get("ctx", {}).get("error")
        if isinstance(raised, Refusal | Refusals):
            for refusal in [raised] if isinstance(raised, Refusal) else raised.refusals:
                yield Refusal(refusal.cause, refusal.remedy, *key, *refusal.key)
        else:
            yield Refusal(*_cause_and_remedy(detail, model), *key)


def _cause_and_remedy(detail: ErrorDetails, model: type[BaseModel]) -> tuple[str, str]:
    kind, key, value = detail["type"], detail["loc"], detail["input"]
    context, shown = detail.get("ctx", {}), _shown(value)
    if kind == "extra_forbidden":
        return "this key is not known", _unknown_key_remedy(model, key)
    if kind == "too_long" or (kind == "missing" and isinstance(key[-1], int)):
        return "this needs exactly two values", "Write [min, max]."
    if kind == "missing":
        field = _section_at(model, key[:-1]).model_fields[str(key[-1])]
        return "this key is missing", f"Add it. {field.description or ''}".strip()
    if kind in _BOUNDS:
        name, words = _BOUNDS[kind]
        remedy = f"Give a number {words} {context[name]:g}."
        if name == "le" and context[name] <= 10:
            remedy += " It is a ratio: 95 % is 0.95."
        return f"{shown} is out of range", remedy
    if kind == "literal_error":
        choices = context["expected"].replace("'", "")
        if key == ("version",):
            return f"version {shown} is not known", f"This grideco reads version {choices}."
        hint = suggestion(str(value), choices.replace(" or ", ", ").split(", "))
        return f"{shown} is not a choice here", f"{hint}Choose {choices}."
    if wanted := _KINDS.get(kind.partition("_")[0]):
        cause = "this has no value" if value in (None, "") else f"{shown} does not fit here"
        return cause, f"Give {wanted}."
    return f"{shown} is refused", f"{detail['msg']}."


def _shown(value: Any) -> str:
    if isinstance(value, dict | list):
        return "a list" if isinstance(value, list) else "a group of keys"
    if isinstance(value, float):
        return f"{value:g}"
    return "null" if value is None else quoted(value)


def _unknown_key_remedy(model: type[BaseModel], key: KeyPath) -> str:
    name, known = str(key[-1]), _section_at(model, key[:-1]).model_fields
    if ":" in name:
        return "Put a space after the colon."
    homes = [".".join(other[:-1]) or "the top level" for other in _keys(model) if other[-1] == name]
    hint = suggestion(name, known)
    if homes and not {f"{name}s", name.removesuffix("s")} & known.keys():
        hint = f"It belongs under {' or '.join(homes)}. "
    return f"{hint}The keys here are {', '.join(known)}."


def _keys(model: type[BaseModel]) -> Iterator[tuple[str, ...]]:
    for name, field in model.model_fields.items():
        yield (name,)
        if inner := _section_in(field.annotation):
            yield from ((name, *key) for key in _keys(inner))


def _section_at(model: type[BaseModel], key: KeyPath) -> type[BaseModel]:
    for part in key:
        if isinstance(part, str):
            model = _section_in(model.model_fields[part].annotation) or model
    return model


def _section_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_section_in, get_args(annotation))), None)
