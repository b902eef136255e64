"""`grideco schema`."""

import json
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from grideco.runtime.cli.terminal import say, say_lines


class Format(StrEnum):
    SCENARIO = "scenario"
    MATRIX = "matrix"
    PLAN = "plan"
    RESULT = "result"


def command(
    kind: Annotated[
        Format | None, typer.Argument(help="Which file format. [default: scenario; all with --out]")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write DIR/KIND.schema.json instead.")
    ] = None,
) -> None:
    """Print the JSON Schema of a file format, for an editor's completion and checks."""
    from grideco.spec.io.files import write_atomically

    if out is None:
        say_lines(_schema_text(kind or Format.SCENARIO))
        return
    for each in [kind] if kind else Format:
        path = out / f"{each}.schema.json"
        write_atomically(path, _schema_text(each))
        say(f"Wrote {path}")


def _schema_text(kind: Format) -> str:
    from grideco import compiler, runtime
    from grideco.spec.matrix.files import MatrixFile
    from grideco.spec.scenario.schema import scenario_schema

    if kind is Format.SCENARIO:
        schema = scenario_schema()
    elif kind is Format.MATRIX:
        schema = MatrixFile.model_json_schema()
    else:
        model = compiler.Plan if kind is Format.PLAN else runtime.Result
        schema = model.model_json_schema(mode="serialization")
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return json.dumps(dialect | schema, indent=2) + "\n"
