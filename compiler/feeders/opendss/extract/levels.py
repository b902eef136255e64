"""What each node is, and the voltage level that it belongs to.

Nodes that conductors join are one wire. With ideal transformers at neutral tap and no load, each
wire has one phasor, which shows what the wire is: a phase, a leg, a neutral or dead. Sizes come
from the nameplate of the winding that feeds it, until `restate` gives the system's own.
"""

import cmath
import math
from collections import defaultdict, deque
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from grideco.compiler.arrays import Complexes, Flags
from grideco.compiler.feeders.opendss.engine.engine import Engine
from grideco.compiler.feeders.opendss.extract.parts import Parts, Transformer, graph
from grideco.compiler.network.network import GROUND, ROOT_3, factorise

# What a voltage can be, in units of one coil's, on star, delta, centre-tapped and high-leg systems.
_PROPORTIONS = (1.0, ROOT_3, 2.0, 1 / ROOT_3, 0.5, ROOT_3 / 2)
_NEGLIGIBLE = 0.15  # of a coil's voltage
_UNDRIVEN = 0.45  # of the voltage to neutral; what has a loose end and less than this is dead
_EARTHING_OHMS = 500  # above this, an impedance to ground is a shunt and not a grounding
# Relative weights in the least-squares problem: exact equations 1, then these two.
_EARTHING, _DAMPING = 1e-4, 1e-10


class CoilRating(NamedTuple):
    """The nameplate voltage of a kind of coil that feeds wires."""

    volts: float  # its nameplate
    spans: tuple[float, ...]  # what the system's line-to-line voltage can be, in units of `volts`


class VoltageLevel(NamedTuple):
    """The voltage level of a wire, as set by the coil that feeds it."""

    plate: CoilRating
    volts: float  # nominal
    size: float  # its nominal phasor's magnitude, which differs where ratios upstream are uneven
    to_neutral: float  # nominal from phase to neutral, taking the system as three-phase
    primary: tuple[int, int]  # the nodes of the coil that drives it
    is_leg: bool = False  # half of a centre-tapped secondary


class _Source(NamedTuple):
    nodes: tuple[int, int]
    phasor: complex
    to_neutral: float
    phases: int


class Levels:
    """What each node is, by OpenDSS's node numbers. Index -1 is the ground."""

    def __init__(self, engine: Engine, parts: Parts, regulators: Collection[str]) -> None:
        sources = _read_sources(engine, parts)
        boosters = [
            unit for unit in parts.transformers if unit.name in regulators and _is_booster(unit)
        ]
        self._units = [unit for unit in parts.transformers if unit not in boosters]
        self._wire, self._earthed, bonds = _join_wires(parts, boosters)
        self._solved: list[complex] = [*engine.voltages().tolist(), 0j]
        phasors, floating = self._solve(sources, [])
        self._earthed |= self._earthed_star_points(engine, floating)
        held = [wire for wire in self._earthed if floating[wire]]
        reached = self._earthed
        while reached:  # one bond at a time, so that a reactor from a phase grounds nothing
            if held:
                phasors, floating = self._solve(sources, held)
            reached = {far for near, far in bonds if near in self._earthed and floating[far]}
            reached -= self._earthed
            self._earthed |= reached
            held += reached
        self._phasor: list[complex] = phasors.tolist()
        self._floating: list[bool] = floating.tolist()
        self._level: dict[int, VoltageLevel] = {}
        self._volts: dict[tuple[int, int], float] = {}
        self.fed_winding: dict[str, int] = {}  # of each energised transformer
        self._spread(sources)
        self._star_points = {
            self._wire[coil[1]]
            for unit in self._units
            for winding in unit.windings
            for coil in winding.coils
            if coil and winding.is_star and self._floating[self._wire[coil[1]]]
        }

    def level(self, node: int) -> VoltageLevel | None:
        """What feeds the node, if it is a live phase or leg."""
        wire = self._wire[node]
        return None if wire in self._star_points else self._level.get(wire)

    def plates(self) -> dict[CoilRating, int]:
        """Each kind of coil that feeds a level, and the first node that it feeds."""
        found: dict[CoilRating, int] = {}
        for node in np.unique(self._wire, return_index=True)[1].tolist():
            if level := self.level(node):
                found.setdefault(level.plate, node)
        return found

    def restate(self, ratios: Mapping[CoilRating, float]) -> None:
        """Take these multiples of the nameplates as the nominal voltages."""
        for wire, level in self._level.items():
            if (ratio := ratios.get(level.plate, 1)) != 1:
                self._volts.clear()
                self._level[wire] = level._replace(
                    volts=level.volts * ratio, to_neutral=level.to_neutral * ratio
                )

    def contradictions(self) -> Iterator[tuple[str, float, float]]:
        """Each transformer's worst mismatch between coils on one core, per unit.

        The first figure is that of the nominal phasors, which is 0 unless the wiring contradicts
        itself. The second is that of the solved circuit, which drives the current.
        """
        for unit in self._units:
            nominal = solved = 0.0
            for coils in coils_by_phase(unit):
                ideal = [self._across(coil) / volts for _, coil, volts in coils]
                actual = [self._solved_across(coil) / volts for _, coil, volts in coils]
                for at in range(1, len(coils)):
                    nominal = max(nominal, abs(ideal[at] - ideal[0]))
                    solved = max(solved, abs(actual[at] - actual[0]))
            yield unit.name, nominal, solved

    def is_leg(self, node: int) -> bool:
        """Whether the node is an end of a centre-tapped secondary."""
        level = self.level(node)
        return level is not None and level.is_leg

    def is_floating(self, node: int) -> bool:
        """Whether no winding or source fixes the node's voltage to ground."""
        return self._floating[self._wire[node]]

    def is_earthed_neutral(self, node: int) -> bool:
        """Whether the node is a neutral that can carry a load's return current."""
        return self._wire[node] in self._earthed and self.level(node) is None

    def volts(self, first: int, second: int = GROUND) -> float:
        """The nominal voltage between two nodes; 0 where there is none."""
        wires = self._wire[first], self._wire[second]
        if wires not in self._volts:
            self._volts[wires] = self._volts_between(first, second)
        return self._volts[wires]

    def _volts_between(self, first: int, second: int) -> float:
        level, other = self.level(first), self.level(second)
        if level is None:
            return self.volts(second, first) if other else 0.0
        if other is None and self.is_floating(first):
            return level.to_neutral
        if other is None and not self._is_driven((first, second), level.to_neutral):
            return 0.0
        far = self._phasor[self._wire[second]] if other else 0
        share = abs(self._phasor[self._wire[first]] - far) / level.size
        for proportion in _PROPORTIONS:
            if abs(share / proportion - 1) < 0.06:
                return level.volts * proportion
        return level.volts * share if share > _NEGLIGIBLE else 0.0

    def _across(self, coil: tuple[int, int]) -> complex:
        return self._phasor[self._wire[coil[0]]] - self._phasor[self._wire[coil[1]]]

    def _solved_across(self, coil: tuple[int, int]) -> complex:
        return self._solved[coil[0]] - self._solved[coil[1]]

    def _is_driven(self, ends: tuple[int, int], volts: float) -> bool:
        """Whether what sits from a live wire to a loose one has a return path, as it was solved."""
        live, loose = sorted(ends, key=self.is_floating)
        if self.is_floating(live) or not self.is_floating(loose) or live == GROUND:
            return True
        return abs(self._solved_across(ends)) >= _UNDRIVEN * volts

    def _earthed_star_points(self, engine: Engine, floating: Flags) -> set[int]:
        """Floating wires that a winding's own neutral impedance grounds."""
        found = set()
        for unit in self._units:
            for at, neutral in enumerate(unit.nodes[:, -1].tolist()):
                if (
                    floating[self._wire[neutral]]
                    and unit.name.startswith("transformer.")
                    and engine.winding_property(unit.name, at, "rneut") >= 0
                ):
                    found.add(self._wire[neutral])
        return found

    def _solve(self, sources: list[_Source], earthed: list[int]) -> tuple[Complexes, Flags]:
        """Each wire's nominal phasor, and whether the equations leave it free to shift."""
        entries: list[tuple[int, int, float]] = []
        wanted: list[complex] = []

        def add(coil: tuple[int, int], volts: float) -> None:
            entries.append((len(wanted), self._wire[coil[0]], 1 / volts))
            entries.append((len(wanted), self._wire[coil[1]], -1 / volts))

        for source in sources:
            add(source.nodes, abs(source.phasor))
            wanted.append(source.phasor / abs(source.phasor))
        seen = set()
        for unit in self._units:
            for coils in coils_by_phase(unit):
                for _, coil, volts in coils[1:]:
                    key = (*(self._wire[node] for node in (*coils[0][1], *coil)),)
                    if key not in seen:
                        seen.add(key)
                        add(coils[0][1], coils[0][2])
                        add(coil, -volts)
                        wanted.append(0)
        rows, wires, values = zip(*entries, strict=True)
        count = self._wire[GROUND]  # the ground is the last wire, and no unknown
        equations = sparse.csr_array((values, (rows, wires)), (len(wanted), count + 1))[:, :count]
        weight = np.sqrt(equations.power(2).sum(axis=0))
        unit_volts = 1 / np.where(weight > 0, weight, 1)
        equations = equations @ sparse.diags_array(unit_volts)
        earthing = _EARTHING * np.isin(np.arange(count), earthed)
        factors = factorise(equations.T @ equations + sparse.diags_array(earthing + _DAMPING))
        pull = equations.T @ np.array(wanted)
        # Repeated damped solves reach the least-norm solution, and keep of a common shift only
        # the part that no equation resists.
        target = np.column_stack([pull.real, pull.imag, np.zeros(count)])
        state = np.column_stack([np.zeros((count, 2)), 1 / unit_volts])
        for _ in range(3):
            state = factors.solve(target + _DAMPING * state)
        state *= unit_volts[:, None]
        return np.append(state[:, :2] @ [1, 1j], 0), np.append(np.abs(state[:, 2]) > 1e-4, False)

    def _spread(self, sources: list[_Source]) -> None:
        """Give each wire the level of the first coil that reaches it from a source."""
        attached = defaultdict(list)
        for unit in self._units:
            for coils in coils_by_phase(unit):
                for at, coil, _ in coils:
                    for node in coil:
                        attached[self._wire[node]].append((unit, at, coil, coils))
        queue: deque[int] = deque()

        def feed(coil: tuple[int, int], level: VoltageLevel) -> None:
            for wire in (self._wire[node] for node in coil):
                if wire not in self._level and abs(self._phasor[wire]) > _NEGLIGIBLE * level.size:
                    self._level[wire] = level
                    queue.append(wire)

        # The highest voltage first, so that the order of the sources does not matter.
        for nodes, phasor, to_neutral, phases in sorted(sources, key=lambda one: -one.to_neutral):
            plate = CoilRating(round(abs(phasor), 6), _spans(phases, is_star=True))
            feed(nodes, VoltageLevel(plate, abs(phasor), abs(phasor), to_neutral, nodes))
        while queue:
            wire = queue.popleft()
            for unit, at, primary, coils in attached[wire]:
                if self.fed_winding.get(unit.name, at) != at:
                    continue
                if not self._is_driven(primary, self._level[wire].to_neutral):
                    continue
                self.fed_winding[unit.name] = at
                for other, coil, volts in coils:
                    size = abs(self._across(coil))
                    if other == at or size < _NEGLIGIBLE * volts:
                        continue
                    if keeps_level(unit):
                        feed(coil, self._level[wire])
                    else:
                        volts, winding = _coil_volts(volts, size), unit.windings[other]
                        to_neutral = volts if winding.is_star else volts / ROOT_3
                        is_leg = at == 0 and unit.is_centre_tapped
                        plate = CoilRating(
                            volts, _spans(len(winding.coils), winding.is_star, is_leg)
                        )
                        feed(coil, VoltageLevel(plate, volts, size, to_neutral, primary, is_leg))


def _spans(phases: int, is_star: bool, is_leg: bool = False) -> tuple[float, ...]:
    """A single coil may be part of a star or of a delta. OpenDSS lists a 120 V leg as 0.208 kV."""
    if phases > 1:
        return (ROOT_3,) if is_star else (1.0,)
    return (2.0, ROOT_3, 1.0) if is_leg else (ROOT_3, 1.0)


def _coil_volts(rated: float, nominal: float) -> float:
    """A coil's level. Scripts often rate both coils of a unit to neutral as if between phases."""
    return next(
        (one for one in (rated / ROOT_3, rated * ROOT_3) if abs(nominal / one - 1) < 0.1), rated
    )


def keeps_level(unit: Transformer) -> bool:
    """Whether a transformer has two like windings of one voltage, as a regulator has."""
    first, *others = unit.windings
    return len(others) == 1 and math.isclose(first.volts, others[0].volts, rel_tol=0.01)


def coils_by_phase(unit: Transformer) -> list[list[tuple[int, tuple[int, int], float]]]:
    """For each phase, the closed coils on its core: their winding, nodes and rated volts."""
    return [
        [(at, coil, unit.windings[at].volts) for at, coil in enumerate(coils) if coil]
        for coils in zip(*(winding.coils for winding in unit.windings), strict=True)
    ]


def _is_booster(unit: Transformer) -> bool:
    """Whether a regulator is drawn as built: a small winding in series with the line."""
    shunt, series = unit.windings[:2]
    shared = set(unit.nodes[0].tolist()) & set(unit.nodes[1].tolist())
    return (
        bool(shared - {GROUND}) and GROUND not in unit.nodes[1] and series.volts < shunt.volts / 2
    )


def _join_wires(
    parts: Parts, boosters: list[Transformer]
) -> tuple[list[int], set[int], list[tuple[int, int]]]:
    """Each node's wire, then the ground's; the wires with a conductor to the ground; and bonds.

    A bond is a small impedance between two wires of one bus, listed both ways.
    """
    bus = [name.rpartition(".")[0] for name in parts.node_names]
    ties = [coil for unit in boosters for coil in unit.windings[1].coils if coil]
    earthed, bonds = [], []
    for kind in ("line", "reactor", "capacitor", "fault"):
        for part in parts.by_kind[kind]:
            for at, near, far in part.conductors():
                if GROUND not in (near, far) and (kind == "line" or bus[near] != bus[far]):
                    ties.append((near, far))
                    continue
                is_earthing = kind == "line" or (kind != "capacitor" and part.nodes.size == 2)
                if is_earthing and abs(part.admittance[at, at]) * _EARTHING_OHMS > 1:
                    if GROUND in (near, far):
                        earthed.append(max(near, far))
                    else:
                        bonds += [(near, far), (far, near)]
    count, labels = connected_components(graph(ties, len(bus)), directed=False)
    wire = [*labels.tolist(), count]
    return wire, {wire[node] for node in earthed}, [(wire[a], wire[b]) for a, b in bonds]


def _read_sources(engine: Engine, parts: Parts) -> list[_Source]:
    sources, found = engine.elements("vsource"), []
    kvs, angles = sources.floats("basekv").tolist(), sources.floats("angle").tolist()
    settings = zip(kvs, angles, sources.integers("sequence").tolist(), strict=True)
    for part, (kv, angle, sequence) in zip(parts.by_kind["vsource"], settings, strict=True):
        phases = part.nodes.shape[1]
        volts = 1e3 * kv / (2 * math.sin(math.pi / phases) if phases > 1 else 1)
        for phase, near, far in part.conductors():
            phasor = cmath.rect(volts, math.radians(angle - sequence * phase * 360 / phases))
            to_neutral = volts if phases > 1 or far == GROUND else volts / ROOT_3
            found.append(_Source((near, far), phasor, to_neutral, phases))
    return found
