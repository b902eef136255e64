"""Step voltage regulators and their controls."""

from grideco.compiler.feeders.gridlabd.lines import closed_contact, given_amps
from grideco.compiler.feeders.gridlabd.objects import PHASES, GlmObject, live_letters
from grideco.compiler.feeders.gridlabd.topology import Link, Topology
from grideco.compiler.feeders.gridlabd.transformers import UNRATED_KVA, leakage, windings
from grideco.compiler.feeders.gridlabd.writer import Writer
from grideco.compiler.feeders.script import Regulator
from grideco.compiler.network.network import ROOT_3

# GridLAB-D moves all its controls together, a tap at a time. OpenDSS does so if their delays agree.
CONTROL_DELAY = 30
_CONTROLS = ("MANUAL", "OUTPUT_VOLTAGE", "REMOTE_NODE", "LINE_DROP_COMP")
_METER_VOLTS = 120.0
_OPEN_DELTA = {"A": "AB", "B": "CB"}  # the pair that each tap's letter stands for


def write_regulator(topology: Topology, link: Link, writer: Writer) -> None:
    item, model = link.item, topology.model
    config = model.referent(item, "configuration", ("regulator_configuration",))
    names: dict[str, str] = {}
    highest = _whole(config, "raise_taps")
    regulator = Regulator(
        transformers=names,
        step=config.size("regulation", "pu") / max(highest, 1),
        lowest=-_whole(config, "lower_taps"),
        highest=highest,
        inverse=config.choice("Type", ("A", "B"), "B") == "B",
    )
    reach = regulator.step * max(highest, -regulator.lowest)
    if highest < 1 or regulator.lowest > 0 or reach >= 1:
        remedy = "Give positive raise_taps and lower_taps, and regulation as a fraction like 0.1."
        raise config.error("its range of taps is impossible", remedy, "regulation")
    control = config.choice("Control", _CONTROLS, "MANUAL")
    banked = config.choice("control_level", ("INDIVIDUAL", "BANK"), "INDIVIDUAL") == "BANK"
    default_ohms = model.settings.size("default_resistance", "Ohm", 1e-4)
    ohms = 0.0 if model.sweeps else item.size("regulator_resistance", "Ohm", default_ohms)
    wiring = config.choice("connect_type", ("WYE_WYE", "OPEN_DELTA_ABBC"), "WYE_WYE")
    open_delta = wiring != "WYE_WYE"
    if open_delta:
        _write_common_phase(link, config, control, writer)
        units = list(_OPEN_DELTA)
    else:
        units = [link.live] if banked and control != "MANUAL" else list(link.live)
    for phases in units:
        tap = _first_tap(item, config, phases[0], regulator)
        unit = _unit_settings(link, phases, open_delta, regulator, tap, ohms)
        name = writer.new("Transformer", item, unit, phases)
        if not open_delta:
            link.record(f"Transformer.{name}", phases)
        names.update(dict.fromkeys(phases, name))
        # Type B varies its input winding, which makes the ratio 1 / (1 - step·tap).
        settings = f"transformer={name} winding=2 tapwinding={1 if regulator.inverse else 2}"
        if control == "MANUAL":
            settings += " maxtapchange=0"
        else:
            sensing = _sensing(topology, link, config, control, phases)
            settings += f" maxtapchange=1 delay={CONTROL_DELAY} {sensing}"
        writer.new("RegControl", item, settings, phases)
    writer.regulators[item.name] = regulator
    for bus in link.ends:
        bus.needs_ground |= not open_delta


def _write_common_phase(link: Link, config: GlmObject, control: str, writer: Writer) -> None:
    """The phase that passes straight through an open-delta regulator."""
    if control != "MANUAL" or link.live != PHASES:
        cause = "an open-delta regulator needs MANUAL control and three live phases"
        raise config.error(cause, "Set Control MANUAL with tap_pos_A and tap_pos_B.", "Control")
    start, end = (bus.terminal("B") for bus in link.ends)
    contact = closed_contact(complex(link.ends[0].least_ohms))
    writer.new("Line", link.item, f"phases=1 bus1={start} bus2={end} {contact} length=1", "common")


def _whole(item: GlmObject, key: str) -> int:
    value = item.real(key, "pu")
    if not value.is_integer():
        raise item.error(f"{key} is {value:g}", "Give a whole number.", key)
    return int(value)


def _first_tap(item: GlmObject, config: GlmObject, phase: str, regulator: Regulator) -> int:
    for holder, key in ((item, f"tap_{phase}"), (config, f"tap_pos_{phase}")):
        if key in holder.properties:
            tap = _whole(holder, key)
            if not regulator.lowest <= tap <= regulator.highest:
                remedy = f"Give a tap from {regulator.lowest} to {regulator.highest}."
                raise holder.error(f"{key} is {tap}", remedy, key)
            return tap
    return 0


def _unit_settings(
    link: Link, phases: str, open_delta: bool, regulator: Regulator, tap: int, ohms: float
) -> str:
    start = link.ends[0]
    volts = start.volts * (ROOT_3 if open_delta or len(phases) > 1 else 1)
    percent = 100 * max(ohms, start.least_ohms) * UNRATED_KVA * 1e3 / start.volts**2
    buses = [bus.terminal(_OPEN_DELTA[phases] if open_delta else phases) for bus in link.ends]
    winding, step = (1, -regulator.step) if regulator.inverse else (2, regulator.step)
    low, high = sorted(1 + step * end for end in (regulator.lowest, regulator.highest))
    settings = (
        f"phases={len(phases)} {windings(buses, [volts, volts], UNRATED_KVA * len(phases))} "
        f"{leakage(percent)} ppm=0 wdg={winding} tap={1 + step * tap:.12g} mintap={low:.12g} "
        f"maxtap={high:.12g} numtaps={regulator.highest - regulator.lowest}"
    )
    keys = ("continuous_rating", *(f"continuous_rating_{phase}" for phase in phases))
    if amps := given_amps(link.item, *keys):
        settings += f" normamps={min(amps):.12g}"
    return settings


def _sensing(topology: Topology, link: Link, config: GlmObject, control: str, phases: str) -> str:
    """What the control measures, and the band that it keeps that in."""
    named = live_letters(config.phases("PT_phase", "ABC"))
    sensed = next((phase for phase in named if phase in phases), phases[0])
    centre, width = config.size("band_center", "V"), config.size("band_width", "V")
    settings = f"ptphase={phases.index(sensed) + 1}"
    ratio = link.ends[1].volts / _METER_VOLTS
    if control == "LINE_DROP_COMP":
        ratio = config.size("power_transducer_ratio", "pu")
        if amps := config.size("current_transducer_ratio", "pu", 0.0):
            r, x = (config.real(f"compensator_{part}_setting_{sensed}", "V", 0.0) for part in "rx")
            settings += f" ctprim={amps:.12g} r={r:.12g} x={x:.12g}"
    else:
        if control == "REMOTE_NODE":
            remote = topology.bus_of(link.item, "sense_node")
            if not remote.live.issuperset(phases):
                cause = f"its sense_node has no voltage on phase {phases}"
                raise link.item.error(cause, "Name a node that it feeds.", "sense_node")
            ratio = remote.volts / _METER_VOLTS
            settings += f" bus={remote.terminal(phases)}"
        centre, width = centre / ratio, width / ratio
    return f"{settings} ptratio={ratio:.12g} vreg={centre:.12g} band={width:.12g}"
