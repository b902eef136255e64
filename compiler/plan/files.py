"""Writing and reading the JSON files that grideco makes."""

import json
import os
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from grideco.compiler.plan.models import Plan, Record
from grideco.spec import Fault, InputError
from grideco.spec.diagnostics import listed, quoted
from grideco.spec.io.files import write_atomically
from grideco.spec.io.text import read_text

Kind = TypeVar("Kind", bound=Record)


def load_plan(path: str | os.PathLike[str]) -> Plan:
    """Read a plan.json, as in `execute(load_plan("out/plan.json"))`.

    Raises InputError if it is damaged. Its inputs are checked when it is executed.
    """
    return read_record(Plan, Path(path), "compile")


def write_record(record: Record, path: Path) -> None:
    text = json.dumps(record.model_dump(mode="json"), indent=2, allow_nan=False)
    write_atomically(path, text + "\n")


def read_record(kind: type[Kind], path: Path, command: str) -> Kind:
    """Read a plan or a result, which `grideco COMMAND` writes. Raises InputError."""
    noun = kind.__name__.lower()
    remedy = f"Write a new one with `grideco {command} SCENARIO`."
    try:
        data = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        cause = f"this {noun} is not valid JSON: {error.msg}"
        raise InputError(Fault(cause, remedy, path, error.lineno)) from error
    except (RecursionError, ValueError) as error:
        raise InputError(Fault(f"this is not a {noun}", remedy, path)) from error
    if isinstance(data, dict) and data.get("version", 1) != 1:
        cause = f"this {noun} has the version {quoted(data['version'])}, and only 1 can be read"
        raise InputError(Fault(cause, remedy, path))
    try:
        return kind.model_validate(data)
    except ValidationError as error:
        keys = [".".join(map(str, each["loc"])) or "the top level" for each in error.errors()]
        cause = f"this is not a {noun}, or it is damaged: see {listed(dict.fromkeys(keys))}"
        raise InputError(Fault(cause, remedy, path)) from error
