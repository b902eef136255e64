"""Signs that a circuit is not the one that its author meant. Each names the elements."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, permutations

import numpy as np

from grideco.compiler.arrays import Floats
from grideco.compiler.feeders.opendss.engine.engine import Engine
from grideco.compiler.feeders.opendss.engine.injections import HELD_PREFIX
from grideco.compiler.feeders.opendss.extract.levels import Levels, keeps_level
from grideco.compiler.feeders.opendss.extract.node_map import NodeMap
from grideco.compiler.feeders.opendss.extract.nominal import apart, rated_equipment
from grideco.compiler.feeders.opendss.extract.parts import Parts
from grideco.compiler.feeders.opendss.extract.phase_loads import PhaseLoad, is_output
from grideco.compiler.feeders.opendss.script.names import Names
from grideco.compiler.network.network import GROUND, ROOT_3
from grideco.spec.diagnostics import Fault, naming, quoted

_FAR = 1.25  # a rating over its bus's voltage, or the reverse; 240 V on 208 is ordinary
# Mismatches between coils on one core, per unit. Uneven ratios in parallel stay below both.
_CONTRADICTORY, _SHORTED = 0.05, 0.15
_CYME_SWITCH_AMPS = 100  # of the switch called DEFAULT in its equipment library
_TRIPPED = 1.5  # of a switch's rating: more than one in service would carry


def shorted_banks(levels: Levels, names: Names) -> tuple[list[Fault], list[str]]:
    """Transformers that are wired against themselves or each other, and warnings of milder ones."""
    found = [one for one in levels.contradictions() if one[1] > _CONTRADICTORY]
    cause = "is miswired: its connections short a winding, or set it against another"
    remedy = "Check its phases, conns and the nodes of its buses, or disable it."
    faults = [names.fault(name, cause, remedy) for name, _, solved in found if solved > _SHORTED]
    units = naming(
        "contradictory_transformers", dict.fromkeys(names.element(name) for name, _, _ in found)
    )
    warning = "the ratios or phase shifts of these transformers contradict each other: " + units
    return faults, [warning] if found else []


def implausible(parts: Parts, loads: Sequence[PhaseLoad], node_map: NodeMap) -> list[str]:
    """Warnings about a circuit that can be solved as it is written."""
    return [
        *_missing_load(parts, loads, node_map),
        *_cut_phases(parts, node_map),
        *_absent_phases(parts, loads, node_map),
        *_far_ratings(parts, loads, node_map),
        *_miswired_banks(parts, node_map),
        *_other_frequencies(parts, node_map.names),
    ]


def _other_frequencies(parts: Parts, names: Names) -> Iterator[str]:
    for hertz in dict.fromkeys(parts.other_hertz.values()):
        found = (names.element(name) for name, own in parts.other_hertz.items() if own == hertz)
        yield (
            f"these are given at {hertz:g} Hz and solved at {parts.hertz:g} Hz, which multiplies "
            f"each inductive reactance by {parts.hertz / hertz:.3g}: "
            + naming("other_frequency", dict.fromkeys(found))
            + f"; if the network runs at {hertz:g} Hz, put 'Set DefaultBaseFrequency={hertz:g}' "
            "before 'New Circuit'"
        )


def _missing_load(parts: Parts, loads: Sequence[PhaseLoad], node_map: NodeMap) -> Iterator[str]:
    dead = [one for one in loads if not node_map.levels.volts(*one.nodes)]
    total, lost = _load_kva(loads), _load_kva(dead)
    if dead:
        share = f" ({lost:,.1f} of the {total:,.1f} kVA of load)" if lost else ""
        elements = dict.fromkeys(node_map.names.element(one.name) for one in dead)
        yield "not energised, wholly or on some phase: " + naming("not_energised", elements) + share
    if not total:
        yield "the feeder has no load at all, so a plan takes all of its capacity as free"
    elif lost == total:
        buses = (node_map.bus_names[int(one.nodes.max())] for one in parts.by_kind["vsource"])
        yield (
            "none of the load is connected to the source, at bus "
            + naming("no_load_connected", buses)
            + ", so a plan means nothing; look for a misnamed bus or an open switch"
        )


def _cut_phases(parts: Parts, node_map: NodeMap) -> Iterator[str]:
    """A regulator that is written for fewer phases than the lines on both sides of it have."""
    live: dict[str, set[str]] = defaultdict(set)  # by bus, the phases of its lines
    dead: dict[str, set[str]] = defaultdict(set)
    for line in parts.by_kind["line"]:
        for node in (at for _, *ends in line.conductors() for at in ends if at != GROUND):
            phases = live if node_map.levels.level(node) and not node_map.is_absent(node) else dead
            phases[node_map.bus_names[node]].add(node_map.labels[node])
    for unit in filter(keeps_level, parts.transformers):
        buses = [node_map.bus_names[int(terminal.max())] for terminal in unit.nodes]
        for near, far in permutations(buses, 2):
            if live[far] and (cut := sorted(live[near] & dead[far] & set("ABC"))):
                name = node_map.names.element(unit.name)
                yield (
                    "the regulator "
                    + naming("regulator_cuts_phases", [name])
                    + f"{node_map.names.place(unit.name)} carries no phase {' or '.join(cut)} "
                    f"from bus {near} to bus {far}, so all beyond it is dead there; give it all "
                    "its phases, or add a switch for each phase that bypasses it"
                )


def default_switches(
    engine: Engine, names: Names, amps: Floats, loading: Mapping[str, float]
) -> Iterator[str]:
    """Switches whose rating is likely a default, given each line's amperes and loading today."""
    lines, by_source = engine.elements("line"), defaultdict[str, dict[str, float]](dict)
    switches = np.flatnonzero((lines.integers("switch") != 0) & (amps > 0)).tolist()
    for at in switches:
        full_name = lines.full_names[at]
        name, code = names.element(full_name), names.setting(full_name, "linecode")
        is_default = code.lower().startswith("default") and amps[at] == _CYME_SWITCH_AMPS
        if is_default or loading.get(name, 0) > _TRIPPED:
            source = f"Line.{name}" if names.setting(full_name, "normamps") else f"LineCode.{code}"
            if names.place(source):
                by_source[source][name] = amps[at]
    for source, found in by_source.items():
        worst = max(found, key=lambda name: loading.get(name, 0))
        yield (
            f"the rating of {found[worst]:g} A on the switch{'es' * (len(found) > 1)} "
            + naming("default_switch_rating", found)
            + " looks like a default, which a converter carries over where the original model "
            f"gives none. With no chargers, {quoted(worst)} carries {loading.get(worst, 0):.0%} of "
            "it, and it limits all the load behind it. Write the true rating as NormAmps in "
            f"{source}{names.place(source)}"
        )


def _load_kva(loads: Sequence[PhaseLoad]) -> float:
    return sum(abs(one.power) for one in loads if not is_output(one)) / 1e3


def _far_ratings(parts: Parts, loads: Sequence[PhaseLoad], node_map: NodeMap) -> Iterator[str]:
    units = {unit.name for unit in parts.transformers}
    far: dict[bool, dict[str, tuple[float, float, int]]] = defaultdict(dict)
    for name, nodes, volts in rated_equipment(parts, loads, node_map.levels):
        nominal = node_map.levels.volts(*nodes)
        if not (nominal and volts > 0) or apart(volts, nominal) < _FAR or HELD_PREFIX in name:
            continue
        # Both windings of a unit are often rated as if between phases, and the ratio is then right.
        if name not in units or apart(apart(volts, nominal), ROOT_3) > 1.1:
            far[name in units][node_map.names.element(name)] = (volts, nominal, max(nodes))
    for is_unit, found in far.items():
        worst = max(found, key=lambda name: apart(*found[name][:2]))
        volts, nominal, node = found[worst]
        kinds = "transformers" if is_unit else "loads or generators"
        effect = "give the wrong voltage" if is_unit else "do not run at their stated power"
        yield (
            f"{kinds} whose kV is far from their bus's {effect}: "
            + naming("wrong_kv", found)
            + f"; {worst} is rated {volts / 1e3:.4g} kV on each phase, {volts / nominal:.3g} times "
            f"the {nominal / 1e3:.4g} kV that it has at bus {node_map.bus_names[node]}"
        )


def _absent_phases(parts: Parts, loads: Sequence[PhaseLoad], node_map: NodeMap) -> Iterator[str]:
    ends = [(one.name, one.nodes) for one in loads if GROUND not in one.nodes]
    for unit in parts.transformers:
        ends += [(unit.name, coil) for one in unit.windings for coil in one.coils if coil]
    found: dict[str, int] = {}
    for name, nodes in ends:
        for node in filter(node_map.is_absent, nodes):
            found.setdefault(node_map.names.element(name), node)
    if found:
        places = (
            f"{name} (phase {node_map.labels[node]} of bus {node_map.bus_names[node]})"
            for name, node in found.items()
        )
        stranded = naming("open_phase", places, 5)
        yield "on a phase that is open or absent, so dead or only back-fed: " + stranded


def _miswired_banks(parts: Parts, node_map: NodeMap) -> Iterator[str]:
    levels = node_map.levels
    banks: dict[str, dict[int, str]] = defaultdict(dict)  # bus -> live node -> its transformer
    for unit in parts.transformers:
        if unit.name in levels.fed_winding and not any(
            map(node_map.is_absent, unit.nodes.ravel().tolist())
        ):
            for at, terminal in enumerate(unit.nodes.tolist()):
                if at != levels.fed_winding[unit.name]:
                    for node in filter(levels.level, terminal):
                        banks[node_map.bus_names[node]][node] = unit.name
    odd: list[str] = []
    for bank in banks.values():
        between = [levels.volts(*pair) for pair in combinations(bank, 2)]
        if len(bank) in (2, 3) and max(between) >= _FAR * min(between):
            odd += map(node_map.names.element, bank.values())
    if odd:
        yield (
            "these transformers look miswired, as their secondary phases or legs are not evenly "
            "apart; check each one's phase and polarity: " + naming("miswired", dict.fromkeys(odd))
        )
