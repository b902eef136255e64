"""Loading a scenario file, with everything that is wrong with it reported at once."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from grideco.spec.diagnostics import Fault, InputError
from grideco.spec.io.reading import read_bytes
from grideco.spec.io.text import encoding_warnings
from grideco.spec.scenario.document import YamlNode
from grideco.spec.scenario.fields import KeyPath
from grideco.spec.scenario.layers import Overrides, overridden, read_layers, written
from grideco.spec.scenario.messages import explain
from grideco.spec.scenario.models import BESIDE_CHARGERS, DemandStudy, Document, Origins, Scenario

AnyDocument = TypeVar("AnyDocument", bound=Document)

# These take the place of faulty sections while the files that a scenario names are checked.
_STAND_INS = {
    "demand": {"chargers": 0},
    "costs": {"budget": 0, "per_charger": 0},
    "service_radius_m": 0,
}
# The sections that only a plan needs.
_OF_PLANS = (*_STAND_INS, "objective", "coverage", "upgrades", "priority", "expect")
_SCENARIO_SUFFIXES = (".yaml", ".yml", ".json")


class ScenarioError(InputError):
    """A scenario file is faulty.

    `salvaged` is what is left without the faulty parts, if it still names a feeder and sites. It
    serves only to look for more faults in those files, and must never be solved.
    """

    def __init__(self, faults: Iterable[Fault], salvaged: Scenario | None = None) -> None:
        super().__init__(faults)
        self.salvaged = salvaged


def load_scenario(path: str | os.PathLike[str], overrides: Overrides = ()) -> Scenario:
    """Read a scenario file. `overrides` has values by key, or texts "key.path=value".

    Raises InputError.

    Example:
        scenario = load_scenario("scenario.yaml", {"costs.budget": 2e6})
    """
    return _scenario(*_read(Path(path), overrides))


def load_grid_study(
    path: str | os.PathLike[str], overrides: Overrides = (), *, for_request: bool = False
) -> Scenario:
    """Read a scenario for its grid alone, so that it needs no sites, demand or costs.

    A feeder file stands for a version 2 scenario that names it. For a request it is version 3, and
    the upgrades are read too. Raises InputError.
    """
    path = Path(path)
    data, origins, faults = (_read if is_scenario_file(path) else _around)(path, overrides)
    if not is_scenario_file(path):
        data.setdefault("version", 3 if for_request else 2)
    unread = {*_OF_PLANS} - ({"upgrades"} if for_request else set())
    data = {name: section for name, section in data.items() if name not in unread}
    sites = data.get("candidates") or {}
    if isinstance(sites, dict) and not sites.get("path"):  # it may still place the buses
        data["candidates"] = sites | {"source": "feeder"}
    return _scenario(_stand_ins(data) | data, origins, faults)


def is_scenario_file(path: Path) -> bool:
    """Whether this names a scenario, and not a feeder, whose name may end in anything."""
    return path.suffix.lower() in _SCENARIO_SUFFIXES


def _scenario(data: dict[str, Any], origins: Origins, faults: list[Fault]) -> Scenario:
    # The model cannot tell a `charger` that repeats the defaults from one that was left out.
    if data.get("chargers") and data.pop("charger", None):
        faults.append(origins.fault(("charger",), BESIDE_CHARGERS.cause, BESIDE_CHARGERS.remedy))
    # Nor a written generation scale of 1, which plan.json must remember.
    for each in data["snapshots"] if isinstance(data.get("snapshots"), list) else ():
        if isinstance(each, dict) and each.get("generation_scale") is not None:
            each.setdefault("firm_generation", True)
    scenario = _validate(Scenario, data, origins, faults)
    if scenario is None or faults:
        raise ScenarioError(faults, scenario or _salvage(data, origins))
    return scenario


def load_demand_study(path: Path, overrides: Overrides = ()) -> DemandStudy:
    """Read a scenario's demand and candidates. Its other sections may be absent."""
    data, origins, faults = _read(path, overrides)
    for name in Scenario.model_fields.keys() - DemandStudy.model_fields.keys():
        data.pop(name, None)
    study = _validate(DemandStudy, data, origins, faults)
    if study is None or faults:
        raise InputError(faults)
    return study


def _read(path: Path, overrides: Overrides) -> tuple[dict[str, Any], Origins, list[Fault]]:
    path = path.parent.resolve() / path.name
    faults: list[Fault] = []
    try:
        root, files = read_layers(path, overrides, faults)
    except InputError as error:
        raise InputError([*faults, *error.faults]) from error
    data, places = unfold(root, path)
    warnings = (each for file in files for each in encoding_warnings(read_bytes(file), file))
    return data, Origins(files, places, tuple(warnings)), faults


def _around(feeder: Path, overrides: Overrides) -> tuple[dict[str, Any], Origins, list[Fault]]:
    feeder = feeder.parent.resolve() / feeder.name
    faults: list[Fault] = []
    data, places = unfold(overridden(feeder, {}, overrides, faults), feeder)
    if isinstance(section := data.get("feeder") or {}, dict):
        data["feeder"] = {"path": feeder} | section
    return data, Origins((), places | {(): (feeder, None)}), faults


def _stand_ins(data: dict[str, Any]) -> dict[str, Any]:
    return _STAND_INS | ({"costs": {"budget": 0}} if data.get("chargers") else {})


def unfold(root: YamlNode, path: Path) -> tuple[Any, dict[KeyPath, tuple[Path | str, int | None]]]:
    """The tree of the file `path` as plain data, and where each of its keys was written."""
    places: dict[KeyPath, tuple[Path | str, int | None]] = {}

    def plain(node: YamlNode, key: KeyPath) -> Any:
        places[key] = (node.file, node.line if isinstance(node.file, Path) else None)
        if isinstance(node.value, dict):
            return {name: plain(item, (*key, name)) for name, item in node.value.items()}
        if isinstance(node.value, list):
            return [plain(item, (*key, index)) for index, item in enumerate(node.value)]
        return None if node.value is None else written(node, path)

    return plain(root, ()), places


def _validate(
    model: type[AnyDocument], data: dict[str, Any], origins: Origins, faults: list[Fault]
) -> AnyDocument | None:
    warnings = list(origins.warnings)
    try:
        document = model.model_validate(data, context=warnings)
    except ValidationError as error:
        faults += (origins.fault(r.key, r.cause, r.remedy) for r in explain(error, model))
        faults.sort(key=lambda fault: (str(fault.file), fault.line or 0))
        return None
    document._origins = replace(origins, warnings=tuple(dict.fromkeys(warnings)))
    return document


def _salvage(data: dict[str, Any], origins: Origins) -> Scenario | None:
    # Dropping a key can bring out a conflict in its section, which the next round drops.
    for _ in range(4):
        try:
            scenario = Scenario.model_validate(_stand_ins(data) | data)
        except ValidationError as error:
            faulty = set[int]()
            for refusal in explain(error, Scenario):
                section, *inner = map(str, refusal.key)
                if section in ("feeder", "candidates") and inner and section in data:
                    data[section].pop(inner[0], None)
                elif section == "feeders" and inner and isinstance(data.get(section), list):
                    faulty.add(int(inner[0]))
                else:
                    data.pop(section, None)
            if faulty and "feeders" in data:
                kept = [k for k in range(len(data["feeders"])) if k not in faulty]
                data["feeders"] = [data["feeders"][k] for k in kept]
                # Sites and projects may name a feeder that has gone, which is no further fault.
                data |= {"candidates": {"source": "feeder"}, "upgrades": {}, "service_radius_m": 0}
                data = {key: at for key, at in data.items() if key not in _OF_PLANS}
                places = {
                    ("feeders", kept.index(key[1]), *key[2:]): place
                    for key, place in origins.places.items()
                    if key[:1] == ("feeders",) and key[1:] and key[1] in kept
                }
                origins = replace(origins, places={**origins.places, **places})
        else:
            scenario._origins = origins
            return scenario
    return None
