"""The keys of docs/scenario.md. `python -m grideco.spec.scenario.reference PAGE` renews them."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from grideco.spec.io.files import write_atomically
from grideco.spec.io.text import read_text
from grideco.spec.scenario.schema import scenario_schema

MARKER = "<!-- Generated below: python -m grideco.spec.scenario.reference docs/scenario.md -->"

_BOUNDS = {"exclusiveMinimum": ">", "minimum": "≥", "maximum": "≤"}
_WORDS = {"string": "text", "object": "mapping", "boolean": "true or false", "null": "`null`"}

Schema = dict[str, Any]


def renewed(page: str) -> str:
    """`page` with all that follows the marker written again from the schema."""
    schema = scenario_schema()
    lines = _section("", schema, schema["else"], schema["$defs"], set())
    return "\n".join([page.partition(MARKER)[0] + MARKER, *lines, ""])


def _section(
    path: str, schema: Schema, rules: Schema, defs: Schema, seen: set[str]
) -> Iterator[str]:
    yield from ("", f"## `{path}`" if path else "## Top level", "", schema["description"], "")
    yield from ("| Key | Value | Default | Meaning |", "|---|---|---|---|")
    required = [*schema.get("required", ()), *rules.get("required", ())]
    # A feeder of a territory has the keys of `feeder` too, which are listed there.
    inherited = defs["FeederSpec"]["properties"] if path == "feeders" else {}
    fields = {name: at for name, at in schema["properties"].items() if name not in inherited}
    for name, field in fields.items():
        default = field.get("default")
        is_blank = (
            default in (None, []) or isinstance(default, dict) or (not path and name == "name")
        )
        shown = "" if is_blank else "`" + json.dumps(default).strip('"') + "`"
        cells = (f"`{name}`", _kind(field), "required" if name in required else shown)
        yield f"| {' | '.join(cells)} | {field['description']} |"
    for name, field in fields.items():
        if (title := _reference(field)) and title not in seen and path != "feeders":
            seen.add(title)
            inner = rules.get("properties", {}).get(name, {})
            yield from _section(f"{path}.{name}".lstrip("."), defs[title], inner, defs, seen)


def _reference(field: Schema) -> str | None:
    if "$ref" in field:
        return str(field["$ref"]).rpartition("/")[2]
    inner = field.get("anyOf") or filter(None, [field.get("items")])
    return next(filter(None, map(_reference, inner)), None)


def _kind(field: Schema) -> str:
    if "anyOf" in field:
        return " or ".join(map(_kind, field["anyOf"]))
    if "$ref" in field:
        return "section"
    if "enum" in field or "const" in field:
        return ", ".join(f"`{choice}`" for choice in field.get("enum") or [field["const"]])
    if field["type"] == "array":
        if "prefixItems" in field:
            return f"pair of {field['prefixItems'][0]['type']}s"
        return f"list of ({_kind(field['items'])})"
    # The largest bounds only guard against overflow.
    bounds = [
        f"{sign} {field[key]:g}" for key, sign in _BOUNDS.items() if field.get(key, 1e9) < 1e9
    ]
    word = field.get("format") or _WORDS.get(field["type"], field["type"])
    return f"{word} {', '.join(bounds)}".strip()


if __name__ == "__main__":
    write_atomically(Path(sys.argv[1]), renewed(read_text(Path(sys.argv[1]))))
