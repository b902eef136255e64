"""The format of a matrix file, and reading one into the scenarios that it names."""

import glob
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, ValidationError

from grideco.spec.diagnostics import Fault, InputError, quoted, suggestion
from grideco.spec.matrix.axes import Axes
from grideco.spec.scenario.document import YamlNode, read_document
from grideco.spec.scenario.fields import (
    AS_NUMBER,
    Refusal,
    Section,
    bare_path,
    expand_variables,
    locate,
)
from grideco.spec.scenario.layers import written
from grideco.spec.scenario.load import unfold
from grideco.spec.scenario.messages import explain
from grideco.spec.scenario.models import Origins


class Variations(Section):
    """Values that override a scenario's. A path among them is relative to the matrix file."""

    set: dict[str, Any] = Field(
        default={}, description="One value for each key, as in `{solver.time_limit_s: 60}`."
    )
    vary: dict[str, list[Any]] = Field(
        default={},
        description="A list of values for each key, as in `{costs.budget: [1000000, 2000000]}`. "
        "Every combination runs, and the last key changes fastest.",
    )


class MatrixEntry(Variations):
    """Scenarios, with variations of their own that win over the whole file's."""

    path: str = Field(
        min_length=1, description="A scenario file, or a pattern such as `feeders/*.yaml`."
    )


class MatrixFile(Variations):
    """Scenarios, and the values to run each of them with."""

    version: Annotated[Literal[1], AS_NUMBER] = Field(
        default=1, description="The version of this format."
    )
    name: str | None = Field(default=None, description="By default, the name of the file.")
    scenarios: tuple[
        Annotated[
            MatrixEntry, BeforeValidator(bare_path, json_schema_input_type=str | MatrixEntry)
        ],
        ...,
    ] = Field(description="Paths or patterns relative to this file, or entries with a `path`.")


@dataclass(frozen=True)
class Family:
    """One scenario file, with the values that a matrix fixes and varies in it."""

    path: Path
    fixed: dict[str, YamlNode] = field(default_factory=dict)
    axes: Axes = field(default_factory=dict)


def is_matrix(path: Path) -> bool:
    """Whether the file's keys are a matrix's. One that cannot be read is taken for a scenario."""
    try:
        keys = _entries(read_document(path, []))
    except InputError:
        return False
    is_meant = "vary" in keys or any(suggestion(key, ["scenarios"]) for key in keys)
    return is_meant and not keys.keys() & {"feeder", "extends"}


def read_matrix(path: Path) -> tuple[str, list[Family]]:
    """The matrix's name and its scenarios. Raises InputError."""
    path = path.parent.resolve() / path.name
    faults: list[Fault] = []
    root = read_document(path, faults)
    matrix, (data, places) = None, unfold(root, path)
    try:
        matrix = MatrixFile.model_validate(data)
    except ValidationError as error:
        origins = Origins((path,), places)
        faults += (origins.fault(r.key, r.cause, r.remedy) for r in explain(error, MatrixFile))
    listed = _entries(root).get("scenarios", root)
    if matrix and not matrix.scenarios:
        faults.append(Fault("scenarios: the list is empty", "Name a file.", path, listed.line))
    families = []
    for entry in listed.value if isinstance(listed.value, list) else ():
        fixed: dict[str, YamlNode] = {}
        axes: Axes = {}
        for level in (_entries(root), _entries(entry)):
            own_fixed, own_axes = _entries(level.get("set")), _axes(level.get("vary"), faults)
            fixed |= own_fixed
            axes = {key: axes[key] for key in axes if key not in own_fixed} | own_axes
        named = _entries(entry).get("path", entry)
        try:
            families += [Family(found, fixed, axes) for found in _scenarios(named, path)]
        except Refusal as refusal:
            faults.append(Fault(refusal.cause, refusal.remedy, path, named.line))
    if matrix is None or faults:
        raise InputError(dict.fromkeys(faults))
    return matrix.name or path.stem, families


def _entries(node: YamlNode | None) -> dict[str, YamlNode]:
    return node.value if node and isinstance(node.value, dict) else {}


def _axes(node: YamlNode | None, faults: list[Fault]) -> Axes:
    axes = {}
    for key, values in _entries(node).items():
        if values.value == []:
            cause = f"vary.{key}: the list is empty"
            faults.append(Fault(cause, "Give a value, or remove it.", values.file, values.line))
        elif isinstance(values.value, list):
            axes[key] = values.value
    return axes


def _scenarios(node: YamlNode, matrix: Path) -> list[Path]:
    if not isinstance(node.value, str):
        return []
    text = written(node, matrix)
    try:
        return [locate(text)]
    except Refusal:
        if not glob.has_magic(text):
            raise
    pattern = expand_variables(text).replace("\\", "/")
    names = glob.glob(pattern, root_dir=matrix.parent, recursive=True)  # noqa: PTH207 (has "..")
    files = (matrix.parent / name for name in sorted(names))
    found = [file.parent.resolve() / file.name for file in files if file.is_file()]
    if scenarios := [file for file in found if not is_matrix(file)]:
        return scenarios
    raise Refusal(f"no scenario matches {quoted(text)}", "A pattern is relative to this file.")
