"""OpenDSS's own currents, and the loading of everything that has a rating.

What is read here, and against which rating, is worked out from the engine alone. It must not use
ratings.py, which chooses the search's limits: whatever that overlooked would be overlooked twice.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from grideco.compiler.arrays import Floats, Integers
from grideco.compiler.feeders.feeder import Probe
from grideco.compiler.feeders.opendss.engine.context import array_bytes
from grideco.compiler.feeders.opendss.engine.engine import Engine
from grideco.compiler.feeders.opendss.script.names import Names
from grideco.compiler.feeders.opendss.script.stated import stated_line_amps, stated_shares
from grideco.compiler.feeders.script import FeederScript
from grideco.compiler.network.monitored import Quantity, QuantityKind
from grideco.compiler.network.network import GROUND

_DELTA = 1
# A line's conductor is a neutral if it is below these volts, or this share of the line's highest.
_NEUTRAL_VOLTS, _NEUTRAL_SHARE = 40.0, 0.2


class Loadings(NamedTuple):
    """Currents over their ratings."""

    labels: tuple[Quantity, ...]
    numbers: Mapping[str, int]  # of the elements, by the user's names
    owners: Integers  # each label's element, by that number
    values: Floats


@dataclass(frozen=True, eq=False)
class Places:
    """Where some currents stand among those that `Ammeters.read` gives."""

    index: Integers
    amps: Floats  # that read as 1

    def of(self, currents: Floats) -> Floats:
        return np.asarray(currents[self.index] / self.amps)


class Ammeters:
    """The lines and transformers of a solved circuit. `tapped` ones have a tap changer."""

    def __init__(
        self,
        engine: Engine,
        script: FeederScript,
        tapped: Collection[str],
        default_line_amps: float | None,
    ) -> None:
        self._engine, names = engine, Names(script)
        self._classes = [engine.elements(kind) for kind in ("line", "transformer", "autotrans")]
        self._nodes = {
            name: nodes
            for found in self._classes
            for name, nodes in zip(found.full_names, found.nodes(), strict=True)
        }
        rated: dict[QuantityKind, list[tuple[Probe, str]]] = {
            "line": [*self._lines(names, default_line_amps or 0)],
            "transformer": [*self._windings(script, tapped)],
        }
        units = self._classes[1]
        deltas = units.where([_DELTA in conns for conns in units.integer_lists("conns")])
        self._deltas = dict(zip(deltas.names, deltas.integers("phases").tolist(), strict=True))
        # All terminals in OpenDSS's order, and then the coils of the units with a delta winding.
        keys = [(name.lower(), False) for name in engine.strings("PDElements_Get_AllNames")]
        counts = (f"PDElements_Get_AllNum{part}" for part in ("Terminals", "Conductors"))
        sizes = np.multiply(*(_array(engine, count, "int32_t") for count in counts)).tolist()
        keys = keys[: len(sizes)] + [(name, True) for name in deltas.full_names]
        sizes += [self._nodes[name].size for name in deltas.full_names]
        self._starts = dict(zip(keys, np.cumsum([0, *sizes]).tolist(), strict=False))
        self._rated: dict[QuantityKind, tuple[Loadings, Places]] = {}
        for kind, found in rated.items():
            labels = tuple(
                Quantity(kind, names.element(one.element), phase) for one, phase in found
            )
            numbers: dict[str, int] = {}
            owners = [numbers.setdefault(label.element, len(numbers)) for label in labels]
            unread = Loadings(labels, numbers, np.array(owners, np.int64), np.zeros(len(labels)))
            self._rated[kind] = unread, self.places([one for one, _ in found])

    def read(self) -> Floats:
        """Every current (A), and a last one of 0 that stands for any absent element."""
        engine = self._engine
        currents = [_array(engine, "PDElements_Get_AllCurrents").view(complex)]
        for name, phases in self._deltas.items():
            engine.call("Transformers_Set_Name", name.encode())
            ends = _array(engine, "Transformers_Get_WdgCurrents").view(complex)
            coils = np.zeros(self._nodes[f"transformer.{name}"].shape, complex)
            coils[:, :phases] = ends[::2].reshape(phases, -1).T
            currents.append(coils.ravel())
        return np.asarray(np.abs(np.concatenate([*currents, [0]])))

    def places(self, probes: Sequence[Probe]) -> Places:
        """What picks these probes' readings from the currents."""
        starts = (self._starts.get((one.element, one.is_coil)) for one in probes)
        index = [
            -1 if start is None else start + one.conductor
            for one, start in zip(probes, starts, strict=True)
        ]
        return Places(np.array(index, np.int64), np.array([one.amps for one in probes], float))

    def loadings(self, currents: Floats) -> dict[QuantityKind, Loadings]:
        """Of each phase of each rated line, and of each winding of each rated transformer."""
        return {
            kind: unread._replace(values=places.of(currents))
            for kind, (unread, places) in self._rated.items()
        }

    def _lines(self, names: Names, default_amps: float) -> Iterator[tuple[Probe, str]]:
        volts = [*np.abs(self._engine.voltages()).tolist(), 0.0]
        stated = stated_line_amps(self._engine, names).tolist()
        for name, own in zip(self._classes[0].full_names, stated, strict=True):
            if amps := own if own > 0 else default_amps:
                near = [volts[node] for node in self._nodes[name][0].tolist()]
                least = max(_NEUTRAL_VOLTS, _NEUTRAL_SHARE * max(near))
                live = (at for at, each in enumerate(near) if each > least)
                yield from ((Probe(name, at, amps), str(at + 1)) for at in live)

    def _windings(
        self, script: FeederScript, tapped: Collection[str]
    ) -> Iterator[tuple[Probe, str]]:
        shares = stated_shares(self._engine, script)
        for units in self._classes[1:]:
            for name, phases, kvs, kvas, conns in units.nameplates():
                nodes = self._nodes[name].tolist()
                is_delta = [phases > 1 and conn == _DELTA for conn in conns.tolist()]
                coil_kv = [
                    kv / math.sqrt(3) if phases in (2, 3) and not delta else kv
                    for kv, delta in zip(kvs.tolist(), is_delta, strict=True)
                ]
                share = min(shares.get(name, 1), 1)
                if name in tapped and _is_regulator(nodes, coil_kv):
                    share = shares.get(name, 0)
                each = [[kva / phases] * phases for kva in kvas.tolist()]
                if uneven := script.phase_kva.get(name.partition(".")[2]):
                    # A translation's rating for each phase, which is that of the secondary.
                    each = [[0.0] * phases, *[[*uneven]] * (len(each) - 1)]
                if _is_centre_tapped(nodes, coil_kv):
                    each[1:] = [[min(leg, (uneven or kvas)[0] / 2)] for [leg] in each[1:]]
                has_coils = any(is_delta) and not uneven and self._has_coil_currents(name)
                for at, (terminal, kv) in enumerate(zip(nodes, coil_kv, strict=True)):
                    for phase, kva in enumerate(each[at]):
                        if not (amps := share * kva / kv) > 0:
                            continue
                        first, words = at * len(terminal) + phase, f"{phase + 1} (winding {at + 1}"
                        if not is_delta[at]:
                            far = phases == 1 and terminal[0] == GROUND
                            yield Probe(name, first + far, amps), f"{words})"
                        elif phases == 3:
                            yield Probe(name, first, amps * math.sqrt(3)), f"{words})"
                        if is_delta[at] and has_coils:
                            yield Probe(name, first, amps, is_coil=True), f"{words}, coil)"

    def _has_coil_currents(self, name: str) -> bool:
        """OpenDSS gives none for an autotransformer, and wrong ones behind an open conductor."""
        unit, count = self._engine.element(name), len(self._nodes[name])
        opened = (any(unit.open_conductors(at + 1)[0]) for at in range(count))
        return name.startswith("transformer.") and not any(opened)


def _array(engine: Engine, function: str, kind: str = "double") -> NDArray[Any]:
    """What a function of the C API that fills an array gives."""
    [content] = array_bytes(kind, partial(engine.call, function), [()])
    return np.frombuffer(content, float if kind == "double" else np.int32)


def _is_regulator(nodes: list[list[int]], coil_kv: list[float]) -> bool:
    """Of a unit with a tap changer: both sides have one voltage, or one is in series."""
    in_series = GROUND not in nodes[1] and bool({*nodes[0]} & {*nodes[1]})
    is_even = len(nodes) == 2 and math.isclose(*coil_kv, rel_tol=0.01)
    return is_even or (in_series and coil_kv[1] < coil_kv[0] / 2)


def _is_centre_tapped(nodes: list[list[int]], coil_kv: list[float]) -> bool:
    """Whether the second and third windings are alike, and joined end to start."""
    if len(nodes) != 3 or len(nodes[0]) != 2 or coil_kv[1] != coil_kv[2]:
        return False
    return nodes[1][0] != nodes[2][0] and (nodes[1][1] == nodes[2][0]) != (
        nodes[1][0] == nodes[2][1]
    )
