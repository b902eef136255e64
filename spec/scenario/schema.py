"""The JSON Schema of a scenario file, for editors and for the reference page."""

from typing import Any

from grideco.spec.scenario.models import Scenario


def scenario_schema() -> dict[str, Any]:
    """The models' schema, but a file that extends another may leave out any key."""
    schema = Scenario.model_json_schema()
    sections = {
        name: schema["$defs"][field["$ref"].rpartition("/")[2]]
        for name, field in schema["properties"].items()
        if "$ref" in field
    }
    inner = {
        name: {"required": section.pop("required")}
        for name, section in sections.items()
        if "required" in section
    }
    whole = {"required": schema.pop("required"), "properties": inner}
    return schema | {"if": {"required": ["extends"]}, "else": whole}
