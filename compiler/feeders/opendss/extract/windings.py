"""Transformers as their nameplates and connections describe them."""

import math
from dataclasses import dataclass
from functools import cached_property

from grideco.compiler.arrays import Complexes, Integers
from grideco.compiler.feeders.opendss.engine.engine import Engine

_DELTA = 1  # OpenDSS's number for the connection


@dataclass(frozen=True)
class Winding:
    """One terminal of a transformer."""

    coils: tuple[tuple[int, int] | None, ...]  # each phase's two nodes; None where it is open
    volts: float  # rated, across one coil
    kva: float
    is_star: bool  # several phases in wye


@dataclass(frozen=True, eq=False)
class Transformer:
    """A transformer or an autotransformer."""

    name: str  # "class.name"
    windings: tuple[Winding, ...]
    nodes: Integers  # (windings, conductors)
    admittance: Complexes
    delta_turn: int = 1  # a delta's coil runs from its phase to the one this much further on

    @cached_property
    def is_centre_tapped(self) -> bool:
        """Whether the second and third windings are the two halves of one split-phase secondary."""
        if self.nodes.shape != (3, 2) or self.windings[1].volts != self.windings[2].volts:
            return False
        (first, middle), (other_middle, last) = self.nodes[1:].tolist()
        return bool(first != other_middle and (middle == other_middle) != (first == last))


def read_transformers(engine: Engine) -> list[Transformer]:
    """Every transformer that is enabled."""
    found = []
    for kind in ("transformer", "autotrans"):
        units = engine.elements(kind)
        for name, nodes, admittance, phases, lags, kvs, kvas, conns in zip(
            units.full_names,
            units.nodes(),
            units.admittances(),
            units.integers("phases").tolist(),
            units.integers("leadlag") == 0,
            units.float_lists("kvs"),
            units.float_lists("kvas"),
            units.integer_lists("conns"),
            strict=True,
        ):
            # A delta turns whichever way gives the low side its 30° of lag or lead.
            high_is_delta = conns[0 if kvs[0] >= kvs[1] else 1] == _DELTA
            turn = -1 if conns[0] != conns[1] and high_is_delta == lags else 1
            # An open conductor keeps only its diagonal entry.
            closed = ((admittance != 0).sum(axis=1) > 1).reshape(nodes.shape).tolist()
            windings = []
            for at, terminal in enumerate(nodes.tolist()):
                is_star = conns[at] != _DELTA and phases > 1
                ends = _far_ends(kind, phases, conns[at] == _DELTA, turn)
                coils = [
                    (terminal[near], terminal[far])
                    if closed[at][near] and closed[at][far]
                    else None
                    for near, far in enumerate(ends)
                ]
                if kind == "autotrans" and at == 0:  # rated from its line end to the common neutral
                    coils = [(terminal[near], int(nodes[1, far])) for near, far in enumerate(ends)]
                volts = 1e3 * float(kvs[at]) / (math.sqrt(3) if is_star and phases < 4 else 1)
                windings.append(Winding(tuple(coils), volts, float(kvas[at]), is_star))
            found.append(Transformer(name, tuple(windings), nodes, admittance, turn))
    return found


def _far_ends(kind: str, phases: int, is_delta: bool, turn: int) -> list[int]:
    """The conductor at the far end of each phase's coil."""
    if is_delta and phases > 1:
        return [(phase + turn) % max(phases, 3) for phase in range(phases)]
    return [phases + phase * (kind == "autotrans") for phase in range(phases)]
