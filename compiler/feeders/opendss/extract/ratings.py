"""The currents of windings and lines that the search limits, and their ratings."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Complexes, Floats, Sparse
from grideco.compiler.feeders.feeder import Probe, Windings
from grideco.compiler.feeders.opendss.extract.levels import Levels
from grideco.compiler.feeders.opendss.extract.node_map import NodeMap
from grideco.compiler.feeders.opendss.extract.parts import Part, Parts, Transformer, Winding
from grideco.compiler.network.monitored import Quantities, Quantity
from grideco.compiler.network.network import GROUND, POWER_BASE_VA, ROOT_3

# Of a rating. OpenDSS ties each winding to ground with up to a millionth of its kVA.
_NEGLIGIBLE = 2.5e-6


class _Meter(NamedTuple):
    part: Part | Transformer
    conductor: int
    amps: float  # that read as 1
    is_coil: bool = False  # the coil of a closed delta that starts at this conductor

    @property
    def siemens(self) -> Complexes:
        """The current's dependence on the voltage at each of the part's conductors."""
        matrix, width = self.part.admittance, self.part.nodes.shape[1]
        if self.is_coil:
            assert isinstance(self.part, Transformer)
            return _coil_siemens(self.part, *divmod(self.conductor, width))
        if self.part.name.startswith("autotrans.") and self.conductor // width == 1:
            # The low side is where the common winding meets the series winding's far end.
            return np.asarray(matrix[self.conductor] + matrix[self.conductor - width // 2])
        return np.asarray(matrix[self.conductor])


class _Current(NamedTuple):
    """One that a transformer's rating limits."""

    meter: _Meter  # in pu on the common power base
    phase: str
    rated_amps: float
    kva: float  # that phase's nameplate
    is_secondary: bool


def winding_quantities(
    parts: Parts, node_map: NodeMap, regulators: Collection[str], stated: Mapping[str, float]
) -> Iterator[tuple[Windings, tuple[Probe, ...]]]:
    """The secondaries' currents, and then all others that a transformer's rating limits.

    `stated` has the ratings that the script gives, as shares of the nameplate. A regulator's kVA
    is often a placeholder, so only a stated rating limits it. Others keep the lower of the two.
    """
    secondaries, others = list[_Current](), list[_Current]()
    for unit in parts.transformers:
        fed, share = node_map.levels.fed_winding.get(unit.name), min(stated.get(unit.name, 1), 1)
        if unit.name in regulators:
            fed, share = None, stated.get(unit.name, 0)
        elif fed is None:
            continue
        found = list(_currents(unit, fed, share, node_map)) if share else []
        kept = [one for one in found if one.is_secondary]
        secondaries += kept
        for one in found:
            if not one.is_secondary and one.kva > 0 and not _is_implied(unit, one, kept):
                kept.append(one)
                others.append(one)
    names = node_map.names
    for group in (secondaries, others):
        rows, probes = _rows([one.meter for one in group], node_map)
        labels = (
            Quantity("transformer", names.element(at.meter.part.name), at.phase) for at in group
        )
        ratings = [at.rated_amps / at.meter.amps if at.kva > 0 else math.inf for at in group]
        kvas = np.array([at.kva for at in group], float)
        yield Windings(tuple(labels), rows, np.array(ratings, float), kvas), probes


def _currents(
    unit: Transformer, fed: int | None, share: float, node_map: NodeMap
) -> Iterator[_Current]:
    """At each phase's terminal of each winding, and in each coil of a closed delta."""
    levels, width = node_map.levels, unit.nodes.shape[1]
    uneven = node_map.names.script.phase_kva.get(unit.name.partition(".")[2])
    has_coils = unit.name.startswith("transformer.") and not uneven
    has_coils &= all(all(winding.coils) for winding in unit.windings)
    for at, winding in enumerate(unit.windings):
        if uneven and at == fed == 0:  # each phase of a .glm bank mirrors its rated secondary
            continue
        terminal, phases = unit.nodes[at].tolist(), len(winding.coils)
        base_volts = max(levels.volts(node) for node in terminal[: max(phases, 2)])
        for phase in range(phases) if base_volts else ():
            conductor = _own_conductor(winding, phase, terminal, levels)
            node, label = terminal[conductor], f" (winding {at + 1})"
            kva = uneven[phase] if uneven else winding.kva / phases
            if unit.is_centre_tapped and at:  # the two halves share the nameplate
                kva = kva / 2 if uneven else min(kva, unit.windings[0].kva / 2)
            is_delta, amps = phases == 3 and not winding.is_star, 1e3 * share * kva / winding.volts
            base_amps = POWER_BASE_VA / (levels.volts(node) or base_volts)
            meter = _Meter(unit, at * width + conductor, base_amps)
            is_secondary = fed not in (None, at) and bool(levels.level(node))
            is_plain = is_secondary and (len(unit.windings) == 2 or unit.is_centre_tapped)
            # A delta's grounded corner carries a phase's current too.
            if is_delta or levels.level(node):
                words = _label(node, node_map) + ("" if is_plain else label)
                yield _Current(meter, words, amps * (ROOT_3 if is_delta else 1), kva, is_secondary)
            if is_delta and has_coils:
                ends = sorted(_label(end, node_map) for end in winding.coils[phase] or ())
                words = "".join(ends).replace("AC", "CA") + label
                yield _Current(meter._replace(is_coil=True), words, amps, kva, False)


def _label(node: int, node_map: NodeMap) -> str:
    return "G" if node == GROUND else node_map.labels[node]


def _coil_siemens(unit: Transformer, at: int, phase: int) -> Complexes:
    """The current in a delta's coil, as a row over the voltages of the unit's conductors.

    It carries a third of the difference of the line currents at its ends, and what circulates:
    the mean of the three, which only the wye windings' voltages drive.
    """
    matrix, width = unit.admittance, unit.nodes.shape[1]
    first, far = at * width, (phase + unit.delta_turn) % 3
    row = np.array(matrix[first + phase] - matrix[first + far])
    for other, winding in enumerate(unit.windings):
        if winding.is_star:
            start = other * width
            row[start : start + width] += matrix[first, start] * np.array([1, 1, 1, -3])
    return np.asarray(row / 3)


def _is_implied(unit: Transformer, current: _Current, kept: Sequence[_Current]) -> bool:
    """Whether a current needs no limit of its own, since others of the unit bound it.

    In shares of the ratings, let i = c·j + e·V, where j is a limited current or the mean of a
    centre tap's two legs. Then |i| ≤ |c|·max|j| + Σ|e|·|V|. So j's limit holds i too if |c| ≤ 1 and
    e is negligible. A magnetising branch or a raised tap breaks that, and i is then limited.
    """
    volts = np.repeat([winding.volts for winding in unit.windings], unit.nodes.shape[1])
    volts[unit.nodes.ravel() == GROUND] = 0
    own, *limited = (
        one.meter.siemens * volts / one.rated_amps for one in (current, *kept) if one.kva > 0
    )
    if unit.is_centre_tapped and len(limited) == 2:
        limited = [(limited[0] - limited[1]) / 2, (limited[0] + limited[1]) / 2]
    for other in limited:
        ratio = np.vdot(other, own) / (np.vdot(other, other) or 1)
        if max(abs(ratio) - 1, 0) + np.abs(own - ratio * other).sum() <= _NEGLIGIBLE:
            return True
    return False


def _own_conductor(winding: Winding, phase: int, terminal: list[int], levels: Levels) -> int:
    """The conductor that carries a phase's current."""
    if len(winding.coils) == 1:  # the live end may come second, as on a service's second leg
        return 0 if levels.level(terminal[0]) else 1
    if len(winding.coils) == 2 and not winding.is_star:
        # In an open delta, the end that the other coil does not share.
        others = winding.coils[1 - phase] or ()
        own = (node for node in winding.coils[phase] or () if node not in others)
        return terminal.index(next(own, terminal[phase]))
    return phase


def line_quantities(
    parts: Parts, node_map: NodeMap, ratings: Floats
) -> tuple[Quantities, tuple[Probe, ...]]:
    """The current into each live conductor, over its line's rating (A). A rating of 0 skips it."""
    labels, meters, names = [], [], node_map.names
    for line, amps in zip(parts.by_kind["line"], ratings.tolist(), strict=True):
        if 0 < amps < math.inf:
            for conductor, node, _ in line.conductors():
                if node_map.levels.level(node):
                    labels.append(Quantity("line", names.element(line.name), node_map.labels[node]))
                    meters.append(_Meter(line, conductor, amps))
    rows, probes = _rows(meters, node_map)
    return Quantities(tuple(labels), rows), probes


def _rows(meters: Sequence[_Meter], node_map: NodeMap) -> tuple[Sparse, tuple[Probe, ...]]:
    shape = (len(meters), len(node_map.kept))
    if not meters:
        return sparse.csr_array(shape, dtype=complex), ()
    nodes = np.array(node_map.index)[np.concatenate([one.part.nodes.ravel() for one in meters])]
    values = np.concatenate([one.siemens / one.amps for one in meters])
    rows = np.repeat(np.arange(len(meters)), [one.part.nodes.size for one in meters])
    used = (nodes != GROUND) & (values != 0)
    entries = (values[used] * node_map.base_volts[nodes[used]], (rows[used], nodes[used]))
    probes = tuple(Probe(one.part.name, one.conductor, one.amps, one.is_coil) for one in meters)
    return sparse.csr_array(entries, shape=shape), probes
