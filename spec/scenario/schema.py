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
    } | {"feeder": schema["$defs"]["FeederSpec"]}
    inner = {
        name: {"required": section.pop("required")}
        for name, section in sections.items()
        if "required" in section
    }
    required = [name for name in schema.pop("required") if name != "feeder"]
    whole: dict[str, Any] = {"required": required, "properties": inner}
    whole["anyOf"] = [{"required": ["feeder"]}, {"required": ["feeders"]}]
    has_types = {"required": ["chargers"]}
    is_least_cost = {
        "required": ["objective"],
        "properties": {"objective": {"const": "least_cost"}},
    }
    whole["allOf"] = [
        {
            "if": unless,
            "else": {"required": ["costs"], "properties": {"costs": {"required": [key]}}},
        }
        for key, unless in (("per_charger", has_types), ("budget", is_least_cost))
    ]
    return schema | {"if": {"required": ["extends"]}, "else": whole}
