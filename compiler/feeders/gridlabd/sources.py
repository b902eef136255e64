"""Swing buses, as stiff voltage sources."""

import cmath
import math
from typing import NamedTuple

from grideco.compiler.feeders.gridlabd.classes import LINES
from grideco.compiler.feeders.gridlabd.objects import PHASES, GlmFile, GlmObject, live_letters
from grideco.compiler.feeders.gridlabd.topology import GlmBus, Topology
from grideco.compiler.feeders.gridlabd.writer import Writer
from grideco.compiler.network.network import ROOT_3
from grideco.spec.diagnostics import Fault, InputError

# A swing voltage further than this factor from nominal_voltage shows that to be no level at all.
_WIDEST_SETTING = 1.25
_CENTRING_VAR = 1e4  # of each phase
ANGLES = {"A": 0.0, "B": -2 * math.pi / 3, "C": 2 * math.pi / 3}


class Source(NamedTuple):
    node: GlmObject
    voltages: dict[str, complex]


def find_sources(topology: Topology, writer: Writer) -> dict[GlmBus, Source]:
    """The swing buses, each of which gets its live phases and its level."""
    sources = {}
    for bus, node in _swing_nodes(topology).items():
        voltages = _voltages(node, bus)
        bus.live = set(voltages)
        bus.volts = _level(node, sum(map(abs, voltages.values())) / len(voltages), writer)
        sources[bus] = Source(node, voltages)
    return sources


def write_sources(topology: Topology, sources: dict[GlmBus, Source], writer: Writer) -> None:
    """Start the circuit, with a source for each phase because a swing bus may be unbalanced.

    To be called once the other elements have shown whether the system has a ground.
    """
    head = "New Circuit.feeder"
    for bus, (node, voltages) in sources.items():
        floats = _is_three_wire(topology, bus, writer)
        if floats:
            voltages = {pair: voltages[pair[0]] - voltages[pair[1]] for pair in ("AB", "BC")}
        impedance = f"[0 {bus.least_ohms:.6g}]"
        for port, voltage in voltages.items():
            volts = bus.volts_across(port)
            settings = (
                f"phases=1 bus1={bus.terminal(port[0])} basekv={volts / 1e3:.12g} "
                f"pu={abs(voltage) / volts:.12g} "
                f"angle={math.degrees(cmath.phase(voltage)):.12g} z1={impedance} z0={impedance}"
            )
            if floats:
                settings += f" bus2={bus.terminal(port[1])}"
            if head:
                writer.command(node, f"{head} {settings}")
                writer.elements["vsource.source"], head = node.name, ""
            else:
                writer.new("Vsource", node, settings, port)
        if floats:  # centres the voltages on the ground, and draws only from the source
            ohms = bus.volts**2 / _CENTRING_VAR
            settings = f"phases=3 bus1={bus.terminal(PHASES)} r=0 x={ohms:.12g}"
            writer.new("Reactor", node, settings, "centre")


def _is_three_wire(topology: Topology, source: GlmBus, writer: Writer) -> bool:
    """Whether the source's side of the transformers is delta, with no neutral wire or ground.

    An N among a node's phases shows nothing: files write it on three-wire systems too.
    """
    zone = source.zone()
    links = {link.item for bus in zone for link in bus.links if not link.connection}
    nodes = {node for node, bus in topology.buses.items() if bus in zone}
    marked = {item for item in links | nodes if "D" in item.text("phases", "").upper()}
    if not marked or source.live != set(PHASES):
        return False
    grounded = next((bus for bus in topology.energised if bus in zone and bus.needs_ground), None)
    if grounded is None and not any(_has_neutral(topology.model, item) for item in links):
        writer.warn(
            "feeds a three-wire delta, so chargers and limits are between phases", source.node
        )
        return True
    if source.node in marked or marked & links:
        cause = f"a wye connection at {grounded.node.name}" if grounded else "a neutral wire"
        writer.warn(f"feeds parts marked delta, but is grounded because of {cause}", source.node)
    return False


def _has_neutral(model: GlmFile, link: GlmObject) -> bool:
    if link.kind not in LINES or "N" not in link.phases():
        return False
    given = model.referent(link, "configuration").properties
    return not given.keys().isdisjoint(("conductor_N", "z11", "z22", "z33"))


def _swing_nodes(topology: Topology) -> dict[GlmBus, GlmObject]:
    buses = topology.buses
    types = {node: node.choice("bustype", ("PQ", "SWING", "SWING_PQ"), "PQ") for node in buses}
    for wanted in ("SWING", "SWING_PQ"):
        if swings := {buses[node]: node for node in buses if types[node] == wanted}:
            return swings
    # The sweep solver needs no swing bus: it starts at the root of the tree.
    fed = {link.ends[1] for link in topology.links.values()}
    roots = {bus: bus.node for bus in buses.values() if bus.links and bus not in fed}
    if len(roots) != 1 or not topology.model.sweeps:
        remedy = "Add `bustype SWING;` to the node that supplies the feeder."
        path = topology.model.settings.start.file
        raise InputError(Fault("the feeder has no swing bus", remedy, path))
    return roots


def _voltages(node: GlmObject, bus: GlmBus) -> dict[str, complex]:
    if not bus.phases:
        raise node.error("the swing bus has no phase", "Give it some of A, B and C.", "phases")
    balanced = node.phasor("positive_sequence_voltage", "V", 0)
    if balanced:
        reference = node.choice("reference_phase", [f"PHASE_{p}" for p in PHASES], "PHASE_A")
        balanced *= cmath.rect(1, -ANGLES[reference[-1]])
    voltages = {}
    for phase in sorted(bus.phases):
        primary = (live_letters(node.phases()) or "A")[0] if bus.is_triplex else phase
        turn = cmath.rect(1, ANGLES[primary])
        voltage = balanced * turn or node.phasor(f"voltage_{phase}", "V", 0)
        voltage = voltage or node.size("nominal_voltage", "V") * turn
        # GridLAB-D writes both legs with the same sign.
        voltages[phase] = -voltage if phase == "2" else voltage
    return voltages


def _level(node: GlmObject, volts: float, writer: Writer) -> float:
    nominal = node.size("nominal_voltage", "V", volts)
    fits = (
        level
        for level in (nominal, nominal / ROOT_3)
        if 1 / _WIDEST_SETTING < volts / level < _WIDEST_SETTING
    )
    level = next(fits, volts)
    if level != nominal:
        writer.warn(f"nominal_voltage is far from the swing voltage; 1 pu is {level:g} V", node)
    return level
