"""Inverters and their solar panels, as generators of constant power."""

import math
from collections import defaultdict

from grideco.compiler.feeders.gridlabd.capacitors import DELTA
from grideco.compiler.feeders.gridlabd.objects import GlmObject, live_letters
from grideco.compiler.feeders.gridlabd.topology import LEGS, Topology
from grideco.compiler.feeders.gridlabd.writer import Writer
from grideco.spec.diagnostics import naming

_FULL_SUN = 92.902  # W/ft², which is 1,000 W/m²
_PANEL_EFFICIENCY = {
    "SINGLE_CRYSTAL_SILICON": 0.2,
    "MULTI_CRYSTAL_SILICON": 0.15,
    "AMORPHOUS_SILICON": 0.07,
    "THIN_FILM_GA_AS": 0.3,
    "CONCENTRATOR": 0.15,
}
_LOSSES = {"soiling": 0.95, "derating": 0.95, "shading_factor": 1.0}
_TYPES = ("TWO_PULSE", "SIX_PULSE", "TWELVE_PULSE", "PWM", "FOUR_QUADRANT")


def write_generation(topology: Topology, writer: Writer) -> None:
    model = topology.model
    supplies: dict[GlmObject, list[GlmObject]] = defaultdict(list)
    for item in model.objects:
        if item.kind in ("solar", "battery"):
            with writer:
                supplies[model.referent(item, "parent", ("inverter",))].append(item)
    outputs = {}
    for item in model.objects:
        if item.kind == "inverter":
            with writer:
                outputs[item.name] = _write_inverter(topology, item, supplies[item], writer)
    if running := [name for name, power in outputs.items() if power]:
        model.source.warnings.append(
            naming("assumed_generation", running)
            + f": taken to generate {sum(outputs.values()).real / 1e3:,.1f} kW in all, by their "
            "set points or their panels in full sun, within their ratings. No weather is "
            "read. To plan for the night, add a snapshot with generation_scale 0."
        )


def _write_inverter(
    topology: Topology, item: GlmObject, supplies: list[GlmObject], writer: Writer
) -> complex:
    """Write an inverter as generators, and return the power (VA) that it delivers."""
    bus = topology.bus_of(item, "parent")
    host = topology.model.referent(item, "parent").phases(default=bus.node.text("phases", ""))
    ports = [LEGS] if bus.is_triplex else list(live_letters(item.phases(default=host)))
    if "D" in host and not bus.is_triplex:
        ports = [DELTA[port] for port in ports] if len(ports) != 2 else ["".join(ports)]
    if not ports or not bus.live.issuperset("".join(ports)):
        writer.warn("left out, as a phase that it feeds is not energised", item)
        return 0j
    if item.choice("generator_status", ("ONLINE", "OFFLINE"), "ONLINE") == "OFFLINE":
        writer.warn("OFFLINE, so generating nothing", item)
        return 0j
    power = _output(item, supplies, len(ports), writer)
    for port in ports if power else ():
        kva = power / len(ports) / 1e3
        settings = (
            f"phases=1 bus1={bus.terminal(port)} kv={bus.volts_across(port) / 1e3:.12g} "
            f"kw={kva.real:.12g} kvar={kva.imag:.12g} model=1 vminpu=0 vmaxpu=1e6"
        )
        writer.new("Generator", item, settings, port)
        bus.needs_ground |= len(port) == 1
    return power


def _output(item: GlmObject, supplies: list[GlmObject], phases: int, writer: Writer) -> complex:
    modern = item.choice("inverter_type", _TYPES, "PWM") == "FOUR_QUADRANT"
    mode = item.word("four_quadrant_control_mode" if modern else "generator_mode", "CONSTANT_PF")
    rating = phases * item.size("rated_power", "VA", 25e3 if modern else math.inf)
    panels = [one for one in supplies if one.kind == "solar"]
    sun = item.size("inverter_efficiency", "pu", 0.9) * sum(map(_panel_watts, panels))
    if mode == "CONSTANT_PQ":
        power = complex(item.real("P_Out", "VA", 0.0), item.real("Q_Out", "VAr", 0.0))
        if supplies and supplies == panels and abs(power) > sun:
            watts = max(-sun, min(power.real, sun))  # active power comes first
            power = complex(watts, math.copysign(math.sqrt(sun**2 - watts**2), power.imag))
    elif not panels:
        writer.warn("generating nothing, with neither a solar panel nor CONSTANT_PQ", item)
        return 0j
    elif mode == "CONSTANT_PF":
        factor = item.power_factor("power_factor")
        # The two kinds of inverter differ on the sign, and on which power the panels fix.
        power = sun * (factor.conjugate() / factor.real if modern and factor.real else factor)
    else:
        writer.warn(f"{mode} control is not simulated, and the power factor is 1", item)
        power = complex(sun)
    if abs(power) <= rating:
        return power
    if not modern:
        writer.warn("held to rated_power, which GridLAB-D lets this inverter_type exceed", item)
    return power * rating / abs(power)


def _panel_watts(panel: GlmObject) -> float:
    """At 25 °C, in the file's own Insolation or else in full sun."""
    kind = panel.choice("panel_type", _PANEL_EFFICIENCY, "SINGLE_CRYSTAL_SILICON")
    efficiency = panel.size("efficiency", "pu", _PANEL_EFFICIENCY[kind])
    watts = panel.size("area", "sf", 0.0) * efficiency * _FULL_SUN
    watts = watts or panel.size("rated_power", "W")
    share = max(panel.real("Insolation", "W/sf", _FULL_SUN), 0) / _FULL_SUN
    left = math.prod(abs(panel.real(key, "pu", usual)) for key, usual in _LOSSES.items())
    return watts * share * left
