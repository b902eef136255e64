"""The kinds of value that a scenario holds, and the base of its sections."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, model_validator

from grideco.spec.diagnostics import quoted, suggestion
from grideco.spec.io.numbers import is_money, readings

KeyPath = tuple[str | int, ...]


class Written(str):
    """Text from a scenario file, which knows the folders that a path in it may start from."""

    folders: tuple[Path, ...]


class Refusal(ValueError):
    """Why a value is refused, and what to do. `key` leads from the value to the part at fault."""

    def __init__(self, cause: str, remedy: str, *key: str | int) -> None:
        super().__init__(cause)
        self.cause, self.remedy, self.key = cause, remedy, key


class Refusals(ValueError):
    """All the conflicts between the keys of one section."""

    def __init__(self, refusals: list[Refusal]) -> None:
        super().__init__("; ".join(refusal.cause for refusal in refusals))
        self.refusals = refusals


class Section(BaseModel):
    """A frozen part of a scenario that refuses unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def _conflicts(self) -> Iterator[Refusal]:
        """What is wrong between keys that are each valid alone."""
        return iter(())

    def _changed(self, *names: str) -> list[str]:
        """Those of `names` that differ from their defaults."""
        fields = type(self).model_fields
        return [name for name in names if getattr(self, name) != fields[name].default]

    @model_validator(mode="before")
    @classmethod
    def _default_empty_groups(cls, data: Any) -> Any:
        """A group whose lines are all commented out reads as null, and means its defaults."""
        if not isinstance(data, dict):
            return data
        groups = {
            name
            for name, field in cls.model_fields.items()
            if isinstance(field.default, Section | dict | tuple)
        }
        return {key: value for key, value in data.items() if value is not None or key not in groups}

    @model_validator(mode="after")
    def _refuse_conflicts(self) -> Self:
        if refusals := list(self._conflicts()):
            raise Refusals(refusals)
        return self


def repeated_names(key: str, noun: str, names: Sequence[str]) -> Iterator[Refusal]:
    """A refusal for each item of the list `key` that has the name of an earlier one."""
    folded = [name.casefold() for name in names]
    for index, name in enumerate(names):
        if folded[index] in folded[:index]:
            cause = f"the name {quoted(name)} is repeated"
            yield Refusal(cause, f"Give each {noun} its own.", key, index, "name")


def _number(value: Any) -> Any:
    if not isinstance(value, str | bool):
        return value
    found = readings(str(value))
    if not found:
        raise Refusal(f"{quoted(value)} is not a number", "Write digits only, with no unit.")
    return found["."] if "." in found else found[","]


def _large_number(value: Any, info: ValidationInfo) -> Any:
    """Money, a count or a size, in which the point of 8.600 may separate thousands.

    Warnings go to the validation's context, if that is a list.
    """
    found = readings(value) if isinstance(value, str) and "." in value else {}
    if len(found) < 2:
        return _number(value)
    if is_money(value):  # no price has three decimals
        return found[","]
    cause = f"{quoted(value)} may mean {found['.']:g} or {found[',']:g}"
    remedy = f"Write {found[',']:g}, or {found['.']:.4f} for the decimals."
    if isinstance(info.context, list):
        info.context.append(f"{info.field_name}: {cause}, and is read as the first. {remedy}")
    return found["."]


def _lower_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def bare_path(value: Any) -> Any:
    """A path alone stands for a section that has only its `path`."""
    return {"path": value} if isinstance(value, str | Path) else value


def _path_text(value: Any) -> Any:
    # Text, because pydantic takes nothing else for a path while it validates JSON.
    return str(locate(value)) if isinstance(value, str | Path) else value


def locate(value: str | Path) -> Path:
    """The absolute path that `value` names. If it was written in a file, it must exist."""
    if not isinstance(value, Written):
        return Path(value).absolute()
    text = expand_variables(value)
    spellings = dict.fromkeys((text, text.replace("\\", "/")))
    tried = [
        folder / os.path.expanduser(spelling)  # noqa: PTH111 (Path.expanduser can raise)
        for folder in value.folders
        for spelling in spellings
    ]
    for path in tried:
        if os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on very long names)
            return path.parent.resolve() / path.name
    raise _missing(text, Path(os.path.normpath(tried[len(spellings) - 1])))


def expand_variables(text: str) -> str:
    """`text` with each ${NAME} replaced from the environment. Raises Refusal."""
    return re.sub(r"\$\{(\w+)\}", _variable, text)


def _variable(match: re.Match[str]) -> str:
    if not os.environ.get(match[1]):
        cause = f"the environment variable {match[1]} is not set"
        raise Refusal(cause, f"Set {match[1]}, or write the path in full.")
    # The shell that set a relative folder meant it from where the user stands.
    folder = os.environ[match[1]]
    return str(Path(folder).absolute()) if match.start() == 0 and Path(folder).is_dir() else folder


def _missing(text: str, path: Path) -> Refusal:
    if os.name != "nt" and re.match(r"[A-Za-z]:[\\/]|\\\\", text):
        cause = f"{text} is a Windows drive or share, which this system does not have"
        return Refusal(cause, "Write the path relative to the scenario file.")
    try:
        if path.is_dir():
            return Refusal(f"{path} is a folder, not a file", "Name a file inside it.")
        hint = suggestion(path.name, (neighbour.name for neighbour in path.parent.iterdir()))
    except (OSError, ValueError):
        hint = ""
    remedy = f"{hint}A path is relative to the scenario file that holds it."
    return Refusal(f"there is no file {path}", remedy)


# These come last in an Annotated, so that its bounds still reach the JSON Schema.
AS_NUMBER = BeforeValidator(_number)
AS_LARGE_NUMBER = BeforeValidator(_large_number)
ANY_CASE = BeforeValidator(_lower_case)

InputFile = Annotated[Path, BeforeValidator(_path_text)]
Amount = Annotated[float, Field(ge=0, le=1e15), AS_LARGE_NUMBER]
Positive = Annotated[float, Field(gt=0, le=1e15), AS_LARGE_NUMBER]
Share = Annotated[float, Field(ge=0, le=1), AS_NUMBER]
Scale = Annotated[float, Field(ge=0, le=100), AS_NUMBER]
Count = Annotated[int, Field(ge=0, le=10**9), AS_LARGE_NUMBER]
PositiveCount = Annotated[int, Field(ge=1, le=10**9), AS_LARGE_NUMBER]
