"""Swing buses, as stiff voltage sources."""

import cmath
import math

from grideco.compiler.feeders.glm.objects import PHASES, GlmObject, live_letters
from grideco.compiler.feeders.glm.topology import SQRT3, Bus, Topology
from grideco.compiler.feeders.glm.writer import Writer
from grideco.spec.diagnostics import Fault, InputError

# A swing voltage further than this factor from nominal_voltage shows that to be no level at all.
_WIDEST_SETTING = 1.25
ANGLES = {"A": 0.0, "B": -2 * math.pi / 3, "C": 2 * math.pi / 3}


def write_sources(topology: Topology, writer: Writer) -> list[Bus]:
    """Start the circuit, with a source for each phase because a swing bus may be unbalanced."""
    swings = _swing_nodes(topology)
    head = "New Circuit.feeder"
    for bus, node in swings.items():
        voltages = _voltages(node, bus)
        bus.live, bus.needs_ground = set(voltages), True
        bus.volts = _level(node, sum(map(abs, voltages.values())) / len(voltages), writer)
        impedance = f"[0 {bus.least_ohms:.6g}]"
        for phase, voltage in voltages.items():
            settings = (
                f"phases=1 bus1={bus.terminal(phase)} basekv={bus.volts / 1e3:.12g} "
                f"pu={abs(voltage) / bus.volts:.12g} "
                f"angle={math.degrees(cmath.phase(voltage)):.12g} z1={impedance} z0={impedance}"
            )
            if head:
                writer.command(node, f"{head} {settings}")
                writer.elements["vsource.source"], head = node.name, ""
            else:
                writer.new("Vsource", node, settings, phase)
    return list(swings)


def _swing_nodes(topology: Topology) -> dict[Bus, GlmObject]:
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
        raise InputError(Fault("the feeder has no swing bus", remedy, topology.model.files[0]))
    return roots


def _voltages(node: GlmObject, bus: Bus) -> dict[str, complex]:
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
        for level in (nominal, nominal / SQRT3)
        if 1 / _WIDEST_SETTING < volts / level < _WIDEST_SETTING
    )
    level = next(fits, volts)
    if level != nominal:
        writer.warn(f"nominal_voltage is far from the swing voltage; 1 pu is {level:g} V", node)
    return level
