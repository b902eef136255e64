import json
from pathlib import Path
from typing import Annotated, Literal, get_args

import typer

from grideco.runtime.cli.terminal import say, say_lines

Format = Literal["scenario", "matrix", "plan", "result"]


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
        say_lines(_schema_text(kind or "scenario"))
        return
    for each in [kind] if kind else get_args(Format):
        path = out / f"{each}.schema.json"
        write_atomically(path, _schema_text(each))
        say(f"Wrote {path}")


def _schema_text(kind: Format) -> str:
    from grideco import compiler, runtime
    from grideco.spec.matrix.files import MatrixFile
    from grideco.spec.scenario.schema import scenario_schema

    if kind == "scenario":
        schema = scenario_schema()
    elif kind == "matrix":
        schema = MatrixFile.model_json_schema()
    else:
        model = compiler.Plan if kind == "plan" else runtime.Result
        schema = model.model_json_schema(mode="serialization")
        # A result holds its feeders' results. Its keys still belong at the top of the schema.
        schema |= schema["$defs"][model.__name__] if schema.pop("$ref", None) else {}
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return json.dumps(dialect | schema, indent=2) + "\n"
