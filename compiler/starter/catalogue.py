"""The catalogue in a first scenario: chargers, and upgrades that fit the feeder."""

import json
import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from grideco.compiler.feeders.feeder import Bus, Feeder
from grideco.compiler.feeders.primaries import Primaries
from grideco.compiler.inputs.sites.hosts import service_hosts
from grideco.compiler.model.decisions.assets import Assets
from grideco.spec import Scenario
from grideco.spec.scenario.upgrades import (
    HIGHEST_DISTRIBUTION_KV,
    LOW_VOLTAGE_KV,
    ServiceSpec,
    UpgradesSpec,
)
from grideco.spec.sites.table import Site

_CHARGERS = """\
# A catalogue. ALL ITS PRICES ARE PLACEHOLDERS: put in your own quotes.
# For several types of charger, uncomment these and delete `charger` and `per_charger` above.
# chargers:
#   - {name: level2, kw: 7.2, power_factor: 0.985, cost: 8600}
#   - {name: fast, kw: 150, power_factor: 0.98, cost: 110000, worth: 15, three_phase: true}

# What the plan may buy for the grid. For the cheapest way to meet the demand, add
# `objective: least_cost`. Delete this section to plan on the feeder as it stands.
upgrades:
"""
# Typical units: kVA, percent impedance, X/R and a placeholder price.
_PAD_MOUNTS = ((150, 4.0, 1.6, 14_800), (500, 4.4, 2.5, 20_600), (1000, 5.8, 3.5, 28_900))
_POLE_MOUNTS = ((50, 2.2, 1.2, 4_000), (100, 2.4, 1.6, 6_500))
_LARGE_PRIMARY_VOLTS = 3000.0  # to ground; below it, 1,000 kVA is much of a feeder's capacity
_EUROPEAN_VOLTS = (215.0, 255.0)  # to ground: 400 V systems, which have no centre taps
_AMPLE = 2  # kVA for each kW; a unit near its rating drops much of the voltage
# Amperes and a placeholder price for each km: overhead conductor, and low-voltage cable.
_CONDUCTORS = ((230, 800_000), (530, 1_100_000), (900, 1_400_000))
_CABLES = ((200, 100_000), (400, 200_000))
_SWITCHES = ((600, 18_000), (1200, 30_000))
# Phases, kVA and a placeholder price.
_TRANSFORMERS = (
    *((1, 50, 7_000), (1, 100, 7_800), (1, 167, 11_000)),
    *((3, 150, 14_800), (3, 500, 20_600), (3, 1000, 28_900), (3, 2500, 60_000)),
)
_CUSTOMER_SERVICES = {"cost": 6000, "drop": 0.02}
_SETTING_COST = 2000
_STRONG_KV = 8  # below it, the same kvar moves a voltage several times as far
_CAPACITORS = ((300, 11_000), (600, 15_000), (1200, 22_000))  # kvar and a placeholder price
_REGULATORS = ((2500, 90_000), (10_000, 165_000))  # kVA, for a weak primary and a strong one
# Ohms per km of a large aluminium conductor, overhead and as low-voltage cable.
_OVERHEAD = {"r1": 0.08, "x1": 0.35, "r0": 0.3, "x0": 1.1, "amps": 900, "cost_per_km": 1_400_000}
_CABLE = {"r1": 0.125, "x1": 0.08, "r0": 0.5, "x0": 0.32, "amps": 400, "cost_per_km": 200_000}
_NOTES = {
    "customer_services": "A customer's transformer and wires, rebuilt so that they drop at most "
    "this (pu).",
    "setting_cost": "Of one change to a capacitor, a regulator or a tap that is there today.",
}


class Offers(NamedTuple):
    """What suits one feeder and its sites."""

    services: dict[str, str]  # a line of YAML for each, by name
    sections: dict[str, dict[str, Any]]
    project: str  # an example, as YAML


def offers(scenario: Scenario, feeder: Feeder, sites: Sequence[Site]) -> Offers:
    buses, primaries = [feeder.buses[site.bus.casefold()] for site in sites], Primaries(feeder)
    most_kw = scenario.charger_types[0].kw * max((site.maximum for site in sites), default=0)
    services = dict(_services(primaries, buses, most_kw))
    return Offers(
        services, _placeholders(scenario, feeder), _project(feeder, buses) if buses else ""
    )


def joined(every: Mapping[str, Offers]) -> Offers:
    """All that suits any of these feeders, by name. Of two items of one name, the first is kept."""
    services, sections = dict[str, str](), dict[str, dict[str, Any]]()
    for each in every.values():
        services |= {
            name: line for name, line in each.services.items() if services.get(name, "#")[0] == "#"
        }
        for section, keys in each.sections.items():
            for key, value in keys.items():
                known = sections.setdefault(section, {}).setdefault(key, value)
                if isinstance(value, list):
                    names = {item["name"] for item in known}
                    sections[section][key] = known + [at for at in value if at["name"] not in names]
    name, project = next((name, at.project) for name, at in every.items() if at.project)
    feeder = f"feeder: {json.dumps(name)}"
    project = project.replace(", cost:", f", {feeder}, cost:", 1).replace(
        "\n    cost:", f"\n    {feeder}\n    cost:", 1
    )
    return Offers(services, sections, project)


def catalogue(found: Offers) -> str:
    """Lines of YAML."""
    lines = []
    if found.services:
        lines += ["services:                  # placeholder prices", *found.services.values()]
    for section, keys in found.sections.items():
        lines += [f"{section + ':':<27}# placeholder prices"] * bool(keys)
        for key, value in keys.items():
            lines += [f"  # {_NOTES[key]}"] if key in _NOTES else []
            if isinstance(value, list):
                lines += [f"  {key}:", *(f"    - {_in_one_line(item)}" for item in value)]
            else:
                lines.append(
                    f"  {key}: {_in_one_line(value) if isinstance(value, dict) else value}"
                )
    project = f"projects:                  # a placeholder price\n{found.project}"
    text = _CHARGERS if lines else _CHARGERS.replace("upgrades:\n", "# upgrades:\n")
    live = "".join(f"  {line}\n" for line in lines)
    return text + live + textwrap.indent(project, "#   " if not lines else "  # ")


def placeholder_upgrades(scenario: Scenario, feeder: Feeder) -> UpgradesSpec:
    """The replacements and the voltage support that a first scenario lists."""
    return UpgradesSpec.model_validate(_placeholders(scenario, feeder))


def _placeholders(scenario: Scenario, feeder: Feeder) -> dict[str, dict[str, Any]]:
    """Above distribution voltages, any work is a project of its own."""
    every = Assets.as_listed(scenario, feeder, UpgradesSpec()).line_kv
    levels = sorted((kv for kv in every if kv < HIGHEST_DISTRIBUTION_KV), reverse=True)
    return {
        "replacements": _replacements(scenario, feeder, levels),
        "voltage_support": _voltage_support(levels),
    }


def _replacements(scenario: Scenario, feeder: Feeder, levels: Sequence[float]) -> dict[str, Any]:
    """For each of the feeder's voltages, the typical items that fit one of its elements."""
    items: dict[str, list[dict[str, object]]] = {"lines": [], "switches": [], "transformers": []}
    for kv in levels:
        items["lines"] += (
            {"name": f"{amps} A at {kv:g} kV", "kv": kv, "amps": amps, "cost_per_km": cost}
            for amps, cost in (_CONDUCTORS if kv >= LOW_VOLTAGE_KV else _CABLES)
        )
    items["switches"] += (
        {"name": f"{amps} A", "amps": amps, "cost": cost} for amps, cost in _SWITCHES
    )
    items["transformers"] += (
        {"name": f"{kva} kVA {phases}-phase", "kva": kva, "phases": phases, "cost": cost}
        for phases, kva, cost in _TRANSFORMERS
    )
    services = {"customer_services": _CUSTOMER_SERVICES}
    every = UpgradesSpec.model_validate({"replacements": items | services})
    assets = Assets.as_listed(scenario, feeder, every).all
    offered = {(asset.kind, offer.item) for asset in assets for offer in asset.offers}
    fitting = {
        kind: [at for at in own if (kind, at["name"]) in offered] for kind, own in items.items()
    }
    found: dict[str, Any] = {kind: own for kind, own in fitting.items() if own}
    return found | services if any(asset.behind for asset in assets) else found


def _voltage_support(levels: Sequence[float]) -> dict[str, Any]:
    """For each primary voltage, or else larger cable for a low-voltage network."""
    found: dict[str, Any] = {"setting_cost": _SETTING_COST}

    def add(kind: str, name: str, kv: float, **keys: float) -> None:
        found.setdefault(kind, []).append({"name": f"{name} for {kv:g} kV", "kv": kv, **keys})

    primaries = [kv for kv in levels if kv >= LOW_VOLTAGE_KV]
    for kv in primaries:
        is_strong = kv >= _STRONG_KV
        for kvar, cost in _CAPACITORS[is_strong:][:2]:
            add("capacitors", f"{kvar} kvar", kv, kvar=kvar, cost=cost)
        kva, cost = _REGULATORS[is_strong]
        add("regulators", f"{kva / 1e3:g} MVA", kv, kva=kva, cost=cost)
        add("conductors", "795 AAC", kv, **_OVERHEAD)
    for kv in () if primaries else levels:
        add("conductors", "240 mm2 cable", kv, **_CABLE)
    return found


def _in_one_line(keys: Mapping[str, object]) -> str:
    return "{" + ", ".join(f"{key}: {value}" for key, value in keys.items()) + "}"


def _services(
    primaries: Primaries, buses: Sequence[Bus], most_kw: float
) -> Iterator[tuple[str, str]]:
    """The units that some site's primary can take, with the feeder's own low voltage.

    Those above the first with ample room for the largest station are commented out.
    """
    enough = next((kva for kva, *_ in _PAD_MOUNTS if kva >= _AMPLE * most_kw), math.inf)
    supplies = list(filter(None, map(primaries.primary_of, buses)))
    low, high = _EUROPEAN_VOLTS
    levels = [primaries.volts(bus) for bus in buses if len(bus.connections) == 3]
    own = next((round(3**0.5 * volts / 1e3, 3) for volts in levels if low < volts < high), None)
    is_strong = any(primaries.volts(bus) > _LARGE_PRIMARY_VOLTS for bus in supplies)
    sizes = [("pad", 3, own or 0.48, unit) for unit in _PAD_MOUNTS[: 3 if is_strong else 2]]
    if not own and any(len(bus.connections) < 3 for bus in supplies):
        sizes += (("pole", 1, 0.24, unit) for unit in _POLE_MOUNTS)
    for mount, phases, kv, (kva, z_percent, x_r, cost) in sizes:
        keys = {"name": f"{mount}-{kva}", "kva": kva, "phases": phases, "kv": kv}
        keys |= {"z_percent": z_percent, "x_r": x_r, "cost": cost}
        spec = ServiceSpec.model_validate(keys)
        if any(any(primaries.fittings(bus, spec)) for bus in supplies):
            yield spec.name, f"{'# ' * (kva > enough)}  - {_in_one_line(keys)}"


def _project(feeder: Feeder, buses: Sequence[Bus]) -> str:
    """Twice the smallest of the sites' own transformers, or else a capacitor at the first site."""
    names = {bus.name for bus in buses}
    hosts = (host for host in service_hosts(feeder) if host.bus.name in names)
    sizes = {host.transformers[0]: 0.0 for host in hosts if len(host.transformers) == 1}
    for quantity, kva in zip(feeder.windings.labels, feeder.windings.kva.tolist(), strict=True):
        if quantity.element in sizes:
            sizes[quantity.element] += kva
    if rated := [(kva, name) for name, kva in sizes.items() if kva]:
        kva, name = min(rated)
        change = f"transformer: {json.dumps(name)}, kva: {2 * kva:g}"
        return f"  - {{name: larger transformer, cost: 17300, {change}}}"
    edits = []
    for place in buses[0].connections:
        bus, positive, negative = [*place.terminal.split("."), "0"][:3]
        volts = place.port.base_volts
        edits.append(
            f"New Capacitor.support_{place.phase} bus1={bus}.{positive} bus2={bus}.{negative} "
            f"phases=1 kv={volts / 1e3:.4g} kvar={50 if volts > 1e3 else 5}"
        )
    head = "  - name: capacitor\n    cost: 9000\n    edits:"
    return "\n      - ".join([head, *map(json.dumps, edits)])
