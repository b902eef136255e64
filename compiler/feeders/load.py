"""From a feeder file to a network at one operating point."""

import gc
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path

import numpy as np

from grideco.compiler.arrays import Complexes
from grideco.compiler.feeders.feeder import Addresses, Feeder
from grideco.compiler.feeders.opendss.engine.circuit import ConvergenceError, build_circuit
from grideco.compiler.feeders.opendss.engine.controls import Blame, Controls, Pins, Taps
from grideco.compiler.feeders.opendss.engine.engine import Engine, EngineError
from grideco.compiler.feeders.opendss.engine.hazards import LEAST_OHMS, floor_commands, near_zero
from grideco.compiler.feeders.opendss.engine.operating import settle_and_freeze
from grideco.compiler.feeders.opendss.engine.scaling import reactive_ranges, snapshot_commands
from grideco.compiler.feeders.opendss.extract.levels import Levels, keeps_level
from grideco.compiler.feeders.opendss.extract.node_map import NodeMap, name_branches, name_buses
from grideco.compiler.feeders.opendss.extract.nominal import adopt_nominal_voltages
from grideco.compiler.feeders.opendss.extract.parts import read_parts
from grideco.compiler.feeders.opendss.extract.phase_loads import (
    generation_in,
    read_loads,
    read_phase_loads,
)
from grideco.compiler.feeders.opendss.extract.plausibility import (
    default_switches,
    implausible,
    shorted_banks,
)
from grideco.compiler.feeders.opendss.extract.ports import build_network, separate
from grideco.compiler.feeders.opendss.extract.ratings import line_quantities, winding_quantities
from grideco.compiler.feeders.opendss.script.names import Names
from grideco.compiler.feeders.opendss.script.reader import read_dss
from grideco.compiler.feeders.opendss.script.shapes import unstudied_peaks
from grideco.compiler.feeders.opendss.script.stated import stated_line_amps, stated_shares
from grideco.compiler.feeders.progress import step
from grideco.compiler.feeders.script import FeederScript
from grideco.compiler.network.monitored import Quantities, Quantity
from grideco.compiler.network.network import Network, Port
from grideco.compiler.network.powerflow import PowerFlowError, solve_power_flow
from grideco.spec.diagnostics import Fault, InputError, listed, naming

AGREEMENT_PU = 1e-5  # a feeder on which grideco and OpenDSS differ by more is refused
_SUSPECT_OHMS = 1e-4  # a conductor below this is named when a feeder is refused

# A run that was sent its feeder has it read already: includes depend on the sender's folders.
# They are kept by the arguments of `read_script`.
SHIPPED_SCRIPTS: ContextVar[Mapping[tuple[Path, str], FeederScript] | None] = ContextVar(
    "shipped_scripts", default=None
)
_DRAWS = 0.02  # a charger draws through a winding that carries this share of its power


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Loading makes many lasting objects, which the cycle collector would walk again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@step("reading the feeder's files")
@_collector_paused()
def read_script(path: Path, schedules: str = "peak") -> FeederScript:
    """Read a .glm file, or an OpenDSS script of any name, and all that it includes."""
    if shipped := SHIPPED_SCRIPTS.get():
        return shipped[path, schedules]
    if path.suffix.lower() == ".glm":
        from grideco.compiler.feeders.gridlabd.translate import translate_glm

        return translate_glm(path, schedules)
    return read_dss(path)


@step("building the feeder in OpenDSS")
@_collector_paused()
def load_feeder(
    path: Path,
    *,
    load_scale: float = 1.0,
    generation_scale: float = 1.0,
    nominal_kv: Sequence[float] = (),
    highest_load_scale: float | None = 0.0,
    taps: Taps | None = None,
    capacitors: Mapping[str, str] | None = None,
    blame: Blame | None = None,
    script: FeederScript | None = None,
    edits: Iterable[str] = (),
    separable: bool = False,
) -> Feeder:
    """The feeder with the given controls pinned, the rest settled, and then all of them frozen.

    `blame(key_path, cause, remedy)` places a fault in the scenario, given a path such as
    ("feeder", "taps", "reg_1", "A"). Pass an earlier feeder's `script` for another snapshot of it,
    and the `highest_load_scale` of all snapshots, which load shapes are compared with unless it is
    None. `edits` give elements their power in one hour. A `separable` feeder has `draws`.
    """
    blame = blame or (lambda _, cause, remedy: Fault(cause, remedy, path))
    script = script or read_script(path)
    engine, names = build_circuit(script, path), Names(script)
    warnings = list(script.warnings)
    if highest_load_scale is not None:
        warnings += unstudied_peaks(engine, names, max(load_scale, highest_load_scale))
    scales, pins = (load_scale, generation_scale), (taps or {}, capacitors or {}, blame)
    try:
        setup, frozen, controls, settling = settled_circuit(engine, names, scales, edits, pins)
    except (ConvergenceError, EngineError) as error:
        remedy = "Check the feeder's loads and impedances, or lower feeder.load_scale."
        if isinstance(error, ConvergenceError):
            with suppress(RuntimeError):  # the circuit may be too broken to describe
                remedy += _notes(engine, names, _oddities_unsolved(engine, names))
        cause = f"the base case cannot be solved. {error}"
        raise InputError(Fault(cause, remedy, path, code="no_base_case")) from error
    feeder = _extract(path, (*setup, *frozen), engine, controls, names, nominal_kv, separable)
    notes = (*warnings, *settling, *feeder.warnings)
    return _without_absent_units(replace(feeder, warnings=notes, frozen=tuple(frozen)))


def settled_circuit(
    engine: Engine, names: Names, scales: tuple[float, float], edits: Iterable[str], pins: Pins
) -> tuple[list[str], list[str], Controls, list[str]]:
    """Take a fresh circuit to those scales of load and generation, solved and frozen.

    Returns the commands that scale it, those that freeze it, its controls and any warnings.
    """
    if (edits := list(edits)) or scales[1] != 1:
        edits += reactive_ranges(engine)
    setup, warnings = [*snapshot_commands(engine, *map(float, scales)), *edits], []
    engine.run_all(setup)
    engine.rebuild()
    if busbars := near_zero(engine):
        floors = floor_commands(engine, busbars)
        engine.run_all(floors)
        setup += floors
        warnings.append(
            f"an impedance too near zero to solve with is raised to {LEAST_OHMS:g} ohm: "
            + naming("impedance_raised", map(names.element, busbars))
        )
    controls = Controls(engine, names)
    frozen, settling = settle_and_freeze(engine, controls, names, pins)
    return setup, frozen, controls, [*warnings, *settling]


@step("taking the network from OpenDSS, and checking it")
def _extract(
    path: Path,
    setup: tuple[str, ...],
    engine: Engine,
    controls: Controls,
    names: Names,
    nominal_kv: Sequence[float],
    separable: bool,
) -> Feeder:
    parts, loads, volts = read_parts(engine), read_phase_loads(engine), engine.voltages()
    script, tapped = names.script, controls.tapped
    levels = Levels(engine, parts, tapped)
    faults, oddities = shorted_banks(levels, names)
    if faults:
        raise InputError(faults)
    warnings = adopt_nominal_voltages(engine, parts, loads, levels, names, nominal_kv)
    # A power transformer with a tap changer still has a rating to keep.
    regulators = {one.name for one in parts.transformers if one.name in tapped and keeps_level(one)}
    regulators |= tapped - levels.fed_winding.keys()
    node_map = NodeMap(parts, loads, levels, names)
    buses = name_buses(engine, script, node_map)
    (windings, winding_probes), (others, other_probes) = winding_quantities(
        parts, node_map, regulators, stated_shares(engine, script)
    )
    amps = stated_line_amps(engine, names)
    lines, line_probes = line_quantities(parts, node_map, amps)
    unrated, unrated_probes = line_quantities(parts, node_map, np.where(amps > 0, 0.0, 1.0))
    network, cut_offs = build_network(parts, loads, engine.source_currents(), node_map)
    network, draws = separate(engine, network, loads, node_map) if separable else (network, None)
    oddities += implausible(parts, loads, node_map)
    if shorts := [names.element(part.name) for part in parts.by_kind["fault"]]:
        oddities.append("faults are in service, as resistors: " + naming("short_circuit", shorts))
    voltages = Quantities(
        tuple(node_map.monitored.values()),
        network.voltage_across(list(node_map.monitored)).astype(complex),
    )
    nodes = tuple(parts.node_names[node] for node in node_map.kept.tolist())
    try:
        voltage = _checked_base_case(network, voltages, volts[node_map.kept] / network.base_volts)
    except PowerFlowError as error:
        remedy = "Look there for an unusual element, a near-zero impedance or a missing ground."
        remedy += _notes(engine, names, oddities)
        cause = f"{error}, so no proof on this feeder could be trusted"
        raise InputError(Fault(cause, remedy, path, code="engines_disagree")) from error
    by_loading = sorted(
        zip(lines.read(voltage).tolist(), (at.element for at in lines.labels), strict=True)
    )
    loading = {name: share for share, name in by_loading}
    oddities += default_switches(engine, names, amps, loading)
    return Feeder(
        path=path,
        script=script,
        setup=setup,
        network=network,
        voltage=voltage,
        buses=buses,
        branches=name_branches(engine, parts, node_map, regulators),
        voltages=voltages,
        windings=windings,
        other_windings=others,
        lines=lines,
        taps=controls.taps(),
        capacitors=controls.closed_phases(),
        warnings=(*oddities, *warnings),
        addresses=Addresses(nodes, winding_probes, line_probes, unrated_probes, other_probes),
        cut_offs=tuple(cut_offs),
        automatic=frozenset(controls.automatic),
        pinned=frozenset(controls.pinned),
        generation=generation_in(engine, loads),
        bands={names.element(one.name): one.band for one in reversed(loads)},
        draws=draws,
        capacitor_buses={
            names.element(part.name): node_map.bus_names[int(part.nodes[0].max())]
            for part in parts.by_kind["capacitor"]
        },
        unrated_lines=unrated,
    )


def _oddities_unsolved(engine: Engine, names: Names) -> list[str]:
    """What is implausible in a circuit that has no solution."""
    engine.rebuild()
    parts, loads = read_parts(engine), list(read_loads(engine))
    levels = Levels(engine, parts, set(engine.elements("regcontrol").references("transformer")))
    node_map = NodeMap(parts, loads, levels, names)
    return [*shorted_banks(levels, names)[1], *implausible(parts, loads, node_map)]


def _notes(engine: Engine, names: Names, oddities: Sequence[str]) -> str:
    """Sentences that name what may have got a feeder refused."""
    if small := near_zero(engine, _SUSPECT_OHMS):
        oddities = [*oddities, f"the impedance is near zero in {listed(map(names.element, small))}"]
    return "".join(f" Note: {note}." for note in oddities)


def _checked_base_case(network: Network, quantities: Quantities, theirs: Complexes) -> Complexes:
    """Our own power flow, provided that it is OpenDSS's too. Raises PowerFlowError."""
    cause = "grideco's power flow finds no solution where OpenDSS finds one"
    # Where a load model jumps there can be two solutions, so the second try starts from theirs.
    for start in (None, theirs):
        try:
            ours = solve_power_flow(network, start=start)
        except (PowerFlowError, RuntimeError):  # the latter from a singular matrix
            continue
        difference = np.abs(quantities.rows @ (ours - theirs))
        if difference.max(initial=0) <= AGREEMENT_PU:
            return ours
        worst = quantities.labels[int(difference.argmax())]
        cause = (
            f"grideco and OpenDSS differ by {difference.max():.2g} pu in the base case, "
            f"most at bus {worst.element}, phase {worst.phase}"
        )
    raise PowerFlowError(cause)


def _without_absent_units(feeder: Feeder) -> Feeder:
    """The feeder with no connection that would draw through a phase rated 0 kVA."""
    windings, network = feeder.windings, feeder.network
    absent = np.flatnonzero(windings.kva == 0).tolist()
    if not absent:
        return feeder
    ports = list({each.port for bus in feeder.buses.values() for each in bus.connections})
    across = network.voltage_across(ports)
    barred: dict[Port, Quantity] = {}
    for row in absent:
        # The winding's current for a unit current at each port, by reciprocity.
        shares = across @ network.factors.solve(windings.rows[[row]].toarray()[0], "T")
        barred |= {ports[at]: windings.labels[row] for at in np.flatnonzero(abs(shares) > _DRAWS)}
    buses = dict(feeder.buses)
    for key, bus in feeder.buses.items():
        lost = {each.phase: barred[each.port] for each in bus.connections if each.port in barred}
        if lost:
            kept = tuple(each for each in bus.connections if each.phase not in lost)
            buses[key] = replace(bus, connections=kept, no_unit=lost)
    phases = (f"{windings.labels[row].element} {windings.labels[row].phase}" for row in absent)
    warning = "a phase rated 0 kVA has no unit, so no charger draws through it: "
    warning += naming("phase_with_no_unit", phases)
    return replace(feeder, buses=buses, warnings=(*feeder.warnings, warning))
