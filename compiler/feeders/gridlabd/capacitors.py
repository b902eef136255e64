"""Shunt capacitors, one OpenDSS capacitor for each phase, and their controls."""

from grideco.compiler.feeders.gridlabd.classes import LINKS, NODES
from grideco.compiler.feeders.gridlabd.objects import GlmObject, live_letters
from grideco.compiler.feeders.gridlabd.regulators import CONTROL_DELAY
from grideco.compiler.feeders.gridlabd.topology import GlmBus, Link, Topology
from grideco.compiler.feeders.gridlabd.writer import Writer
from grideco.compiler.network.network import ROOT_3

DELTA = {"A": "AB", "B": "BC", "C": "CA"}  # the pair that a phase's letter stands for
_CONTROLS = ("MANUAL", "VOLT", "VAR", "VARVOLT", "CURRENT")


def write_capacitor(topology: Topology, item: GlmObject, writer: Writer) -> None:
    bus = topology.buses[item]
    connected = item.phases("phases_connected", "")
    if not live_letters(connected):
        connected = item.phases(default="".join(bus.phases))
    volts = item.size("cap_nominal_voltage", "V", 0.0) or bus.rated_volts(item)
    can_close = _in_service(item)
    if _is_bank(item) and not _leaders(item, "A") and item.word("control", "MANUAL") == "MANUAL":
        writer.warn(
            "open, as in GridLAB-D, because a BANK with no pt_phase follows no switch", item
        )
        can_close = False
    names = writer.capacitors.setdefault(item.name, {})
    for phase in live_letters(connected):
        across = DELTA[phase] if "D" in connected else phase
        var = item.size(f"capacitor_{phase}", "VAr", 0.0)
        if not var:
            continue
        if not bus.live.issuperset(across):
            writer.warn(f"the capacitor on {across} is left out, as that is not energised", item)
            continue
        settings = f"phases=1 bus1={bus.terminal(phase)}"
        if "D" in connected:
            settings += f" bus2={bus.terminal(across[1])}"
        else:
            bus.needs_ground = True
        settings += f" kv={volts / 1e3:.12g} kvar={var / 1e3:.12g}"
        closed = can_close and any(
            _is_closed(item, leader) for leader in _leaders(item, phase) or phase
        )
        names[phase] = writer.new("Capacitor", item, f"{settings} states=[{closed:d}]", phase)
        bus.probes.setdefault(phase, (f"Capacitor.{names[phase]}", 1, 1))


def write_capacitor_controls(topology: Topology, item: GlmObject, writer: Writer) -> None:
    """Write a capacitor's controls, once every element that they may measure is written."""
    control = item.choice("control", _CONTROLS, "MANUAL")
    if control == "MANUAL" or not _in_service(item):
        return
    if not live_letters(item.phases("pt_phase")):
        raise item.error("its control measures no phase", "Name one in pt_phase.", "pt_phase")
    for phase, name in writer.capacitors.get(item.name, {}).items():
        leaders = _leaders(item, phase)
        if leaders:
            sensing = _sensing(topology, item, control, leaders, writer)
            timing = f"delay={CONTROL_DELAY} delayoff={CONTROL_DELAY} deadtime=0"
            settings = f"{sensing} capacitor={name} ptratio=1 ctratio=1 {timing}"
            writer.new("CapControl", item, settings, phase)


def _in_service(item: GlmObject) -> bool:
    states = ("IN_SERVICE", "OUT_OF_SERVICE")
    return item.choice("service_status", states, states[0]) == states[0]


def _is_bank(item: GlmObject) -> bool:
    return item.choice("control_level", ("INDIVIDUAL", "BANK"), "INDIVIDUAL") == "BANK"


def _is_closed(item: GlmObject, phase: str) -> bool:
    return item.choice(f"switch{phase}", ("OPEN", "CLOSED"), "OPEN") == "CLOSED"


def _leaders(item: GlmObject, phase: str) -> str:
    """The measured phases that switch this one. Unless in a bank, a phase follows only itself."""
    named = item.phases("pt_phase", "")
    measured = live_letters(named)
    if "D" in named:
        measured = "".join(p for p in measured if DELTA[p][1] in measured)
    if _is_bank(item):
        return measured
    return phase if phase in measured else ""


def _band(item: GlmObject, quantity: str, unit: str) -> tuple[float, float]:
    centre, width = (item.real(f"{quantity}_{key}", unit, 0.0) for key in ("center", "deadband"))
    if centre > 0 and width > 0:
        return centre - width / 2, centre + width / 2
    low, high = (item.real(f"{quantity}_set_{end}", unit, 0.0) for end in ("low", "high"))
    if low > high:
        cause = f"{quantity}_set_low is above {quantity}_set_high"
        raise item.error(cause, "Swap them.", f"{quantity}_set_low")
    return low, high


def _sensors(topology: Topology, item: GlmObject) -> tuple[GlmBus, Link | None]:
    bus, link = topology.buses[item], None
    for key in ("parent", "remote_sense", "remote_sense_B"):
        if key in item.properties:
            sensor = topology.model.referent(item, key, NODES | LINKS)
            bus, link = topology.buses.get(sensor, bus), topology.links.get(sensor, link)
    return bus, link


def _lowest_voltage(bus: GlmBus, phases: str) -> tuple[str, int, str] | None:
    """An element with just these phases, its terminal on the bus, and the phase to measure."""
    for link in bus.links:
        elements = {element for element, _ in link.parts.values()}
        if len(elements) == 1 and link.parts.keys() == set(phases):
            return elements.pop(), link.ends.index(bus) + 1, "min"
    return None


def _sensing(topology: Topology, item: GlmObject, control: str, phases: str, writer: Writer) -> str:
    bus, link = _sensors(topology, item)
    low, high = _band(item, "voltage", "V")
    if "D" in item.phases("pt_phase") and control in ("VOLT", "VARVOLT"):
        writer.warn("the control measures √3 times the voltage to ground, not between phases", item)
        low, high = low / ROOT_3, high / ROOT_3
    phase = phases[0]
    # A bank is closed while any of its measured phases asks for that, so the lowest decides.
    probe = _lowest_voltage(bus, phases) if control == "VOLT" and len(phases) > 1 else None
    if len(phases) > 1 and probe is None:
        writer.warn("the bank follows only the first phase of pt_phase", item)
    if control == "VOLT" and phase in bus.probes:
        element, terminal, place = probe or bus.probes[phase]
        settings = f"type=voltage ptphase={place} onsetting={low:.12g} offsetting={high:.12g}"
        return f"element={element} terminal={terminal} {settings}"
    if control == "VOLT" or link is None or phase not in link.parts:
        wanted = "node" if control == "VOLT" else "line"
        remedy = f"Set remote_sense to an energised {wanted} with that phase, or correct pt_phase."
        raise item.error(f"its control has nothing to measure on phase {phase}", remedy, "pt_phase")
    element, place = link.parts[phase]
    if control == "CURRENT":
        off, on = _band(item, "current", "A")
        settings = f"type=current ctphase={place}"
    else:
        count = sum(part == element for part, _ in link.parts.values())
        if count > 1:
            writer.warn("the control measures the mean reactive power of its line's phases", item)
        off, on = (count * var / 1e3 for var in _band(item, "VAr", "VAr"))
        settings = "type=kvar"
    if control == "VARVOLT":
        writer.warn("the control measures the voltage at the start of its line", item)
        settings += f" ptphase={place} voltoverride=yes vmin=0 vmax={high:.12g}"
    return f"element={element} terminal=1 {settings} onsetting={on:.12g} offsetting={off:.12g}"
