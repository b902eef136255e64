"""The currents of windings and lines, and their ratings."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Complexes, Floats, Sparse
from grideco.compiler.feeders.feeder import Probe, Windings
from grideco.compiler.feeders.opendss.engine import Engine
from grideco.compiler.feeders.opendss.layout import Layout
from grideco.compiler.feeders.opendss.levels import ROOT_3, Levels
from grideco.compiler.feeders.opendss.names import Names
from grideco.compiler.feeders.opendss.parts import Part, Parts
from grideco.compiler.feeders.opendss.windings import Transformer, Winding
from grideco.compiler.feeders.script import FeederScript
from grideco.compiler.network.gauges import Gauge, Gauges
from grideco.compiler.network.network import GROUND, POWER_BASE_VA

BUILT_IN_AMPS = 400.0


class _Meter(NamedTuple):
    part: Part | Transformer
    conductor: int
    amps: float  # that read as 1

    @property
    def siemens(self) -> Complexes:
        """The current's dependence on the voltage at each of the part's conductors."""
        matrix, width = self.part.admittance, self.part.nodes.shape[1]
        if self.part.name.startswith("autotrans.") and self.conductor // width == 1:
            # The low side is where the common winding meets the series winding's far end.
            return np.asarray(matrix[self.conductor] + matrix[self.conductor - width // 2])
        return np.asarray(matrix[self.conductor])


def winding_gauges(
    parts: Parts, layout: Layout, script: FeederScript, names: Names, regulators: Collection[str]
) -> tuple[Windings, tuple[Probe, ...]]:
    """The current at each live terminal of each secondary winding."""
    labels, meters, ratings, kvas = [], [], [], []
    levels = layout.levels
    for unit in parts.transformers:
        fed = levels.fed_winding.get(unit.name)
        if fed is None or unit.name in regulators:
            continue
        phases, width = len(unit.windings[0].coils), unit.nodes.shape[1]
        stated = script.phase_kva.get(unit.name.partition(".")[2])
        for at, winding in enumerate(unit.windings):
            if at == fed:
                continue
            terminal = unit.nodes[at].tolist()
            for phase in range(phases):
                conductor = _own_conductor(winding, phase, terminal, levels)
                node = terminal[conductor]
                if not levels.level(node):
                    continue
                kva = stated[phase] if stated else winding.kva / phases
                if unit.is_centre_tapped and fed == 0:  # the two halves share the nameplate
                    kva = kva / 2 if stated else min(kva, unit.windings[0].kva / 2)
                closed_delta = phases == 3 and not winding.is_star
                amps = 1e3 * kva / winding.volts * (ROOT_3 if closed_delta else 1)
                base_amps = POWER_BASE_VA / levels.volts(node)
                label = layout.label(node)
                if len(unit.windings) > 2 and not unit.is_centre_tapped:
                    label += f" (winding {at + 1})"
                labels.append(Gauge("transformer", names.element(unit.name), label))
                meters.append(_Meter(unit, at * width + conductor, base_amps))
                ratings.append(amps / base_amps if kva > 0 else math.inf)
                kvas.append(kva)
    rows, probes = _rows(meters, layout)
    return Windings(tuple(labels), rows, np.array(ratings, float), np.array(kvas, float)), probes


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


def line_gauges(
    parts: Parts, layout: Layout, names: Names, ratings: Floats
) -> tuple[Gauges, tuple[Probe, ...]]:
    """The current into each live conductor, over its line's rating (A). A rating of 0 skips it."""
    labels, meters = [], []
    for line, amps in zip(parts.by_kind["line"], ratings.tolist(), strict=True):
        if 0 < amps < math.inf:
            for conductor, node, _ in line.conductors():
                if layout.levels.level(node):
                    labels.append(Gauge("line", names.element(line.name), layout.label(node)))
                    meters.append(_Meter(line, conductor, amps))
    rows, probes = _rows(meters, layout)
    return Gauges(tuple(labels), rows), probes


def stated_line_amps(engine: Engine, names: Names) -> Floats:
    """Each line's normal rating, or 0 where it is only OpenDSS's default."""
    lines, codes = engine.elements("line"), engine.elements("linecode", enabled=None)
    amps, when = lines.floats("normamps"), lines.order_set("normamps")
    # Taking a line code counts as setting `ratings` and then `normamps`. Wires have no default.
    inherited = (when > 1) & (when == lines.order_set("ratings") + 1)
    rated_codes = set(codes.where(codes.order_set("normamps") > 0).full_names)
    stated = (when > 0) & ~inherited
    # A line forgets its code, but not the code's rating, once an impedance is given as well.
    used = (
        code or (f"linecode.{names.setting(name, 'linecode').lower()}" if has_taken else "")
        for name, code, has_taken in zip(
            lines.full_names, lines.references("linecode"), inherited, strict=True
        )
    )
    stated |= np.array([code in rated_codes for code in used], bool)
    stated |= (lines.order_set("geometry") > 0) | (lines.order_set("spacing") > 0)
    return np.where(stated | (amps != BUILT_IN_AMPS), amps, 0.0)


def _rows(meters: Sequence[_Meter], layout: Layout) -> tuple[Sparse, tuple[Probe, ...]]:
    shape = (len(meters), len(layout.kept))
    if not meters:
        return sparse.csr_array(shape, dtype=complex), ()
    nodes = np.array(layout.index)[np.concatenate([one.part.nodes.ravel() for one in meters])]
    values = np.concatenate([one.siemens / one.amps for one in meters])
    rows = np.repeat(np.arange(len(meters)), [one.part.nodes.size for one in meters])
    used = (nodes != GROUND) & (values != 0)
    entries = (values[used] * layout.base_volts[nodes[used]], (rows[used], nodes[used]))
    probes = tuple(Probe(one.part.name, one.conductor, one.amps) for one in meters)
    return sparse.csr_array(entries, shape=shape), probes
