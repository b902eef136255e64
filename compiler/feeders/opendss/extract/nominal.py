"""The system's nominal voltages, which a transformer's nameplate often is not."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

from grideco.compiler.feeders.opendss.engine.context import Context, catalogue
from grideco.compiler.feeders.opendss.engine.engine import Engine
from grideco.compiler.feeders.opendss.extract.levels import CoilRating, Levels, keeps_level
from grideco.compiler.feeders.opendss.extract.parts import Parts
from grideco.compiler.feeders.opendss.extract.phase_loads import PhaseLoad
from grideco.compiler.feeders.opendss.script.names import Names

# Each is a ratio between two voltages.
_ROUNDING = 1.002  # 0.208 kV and 120 V are one level
_ALIKE = 1.01
_DISTINCT = 1.03
_BASES_REACH = 1.11  # 13.8 kV on 12.47, and 433 V on 400
_STATED_REACH = 1.3
_STATED_REACH_OF_ONE_COIL = 1.15  # a 240 V service is no part of a 480 V system
_CHOOSE = "feeder.nominal_kv states the system's levels"


class Rated(NamedTuple):
    """A load, or the winding by which a transformer is fed."""

    name: str  # "class.name"
    nodes: tuple[int, int]
    volts: float


def rated_equipment(parts: Parts, loads: Sequence[PhaseLoad], levels: Levels) -> Iterator[Rated]:
    """All that states the voltage which it expects."""
    for load in loads:
        yield Rated(load.name, load.nodes, load.volts)
    for unit in parts.transformers:
        if unit.name in levels.fed_winding:
            winding = unit.windings[levels.fed_winding[unit.name]]
            yield from (Rated(unit.name, coil, winding.volts) for coil in winding.coils if coil)


def apart(first: float, second: float = 1.0) -> float:
    """The larger of two voltages over the smaller."""
    return max(first / second, second / first)


def adopt_nominal_voltages(
    engine: Engine,
    parts: Parts,
    loads: Sequence[PhaseLoad],
    levels: Levels,
    names: Names,
    stated_kv: Sequence[float],
) -> list[str]:
    """Give each level the nearest of `stated_kv`, or of the script's bases. Returns warnings."""
    bases = _voltage_bases(engine)
    if bases == _default_bases():
        bases = ()
    expected = _expected_ratios(parts, loads, levels)
    ratios, warnings = {}, []
    for plate, node in levels.plates().items():
        bus = names.bus(parts.node_names[node].rpartition(".")[0])
        reach = _STATED_REACH if len(plate.spans) == 1 else _STATED_REACH_OF_ONE_COIL
        if ratio := _nearest(plate, stated_kv, reach):
            ratios[plate] = ratio
            continue
        level = f"the level that is fed at {_kv(plate)} (bus {bus})"
        ratios[plate] = ratio = _nearest(plate, bases, _BASES_REACH) or 1.0
        own = expected.get(plate)
        if apart(ratio) > _ALIKE and own and apart(own) < _ALIKE:
            ratios[plate] = 1.0
            warnings.append(
                f"{level} keeps that as its nominal voltage, since its equipment is rated so, "
                f"though the file's voltage bases have {_kv(plate, ratio)}; {_CHOOSE}"
            )
        elif apart(ratio) > _ALIKE:
            warnings.append(
                f"{level} has a nominal voltage of {_kv(plate, ratio)}, "
                f"from the file's voltage bases; {_CHOOSE}"
            )
        elif own and _DISTINCT < apart(own, ratio) < _BASES_REACH:
            warnings.append(
                f"{level} has that as its nominal voltage, "
                f"but most of its equipment is rated for {_kv(plate, own)}; {_CHOOSE}"
            )
        if stated_kv:
            warnings.append(f"feeder.nominal_kv has nothing near {level}, and is not used there")
    levels.restate(ratios)
    return warnings


def _nearest(plate: CoilRating, listed_kv: Sequence[float], reach: float) -> float | None:
    """The nearest listed level over the nameplate, if one is within reach."""
    ratios = (1e3 * kv / (span * plate.volts) for kv in listed_kv if kv > 0 for span in plate.spans)
    ratio = min(ratios, key=apart, default=math.inf)
    if apart(ratio) > reach:
        return None
    return 1.0 if apart(ratio) < _ROUNDING else ratio


def _expected_ratios(
    parts: Parts, loads: Sequence[PhaseLoad], levels: Levels
) -> dict[CoilRating, float]:
    """What most of a level's equipment is rated for, over its nameplate, if it has several."""
    votes: dict[CoilRating, Counter[float]] = defaultdict(Counter)
    regulators = {unit.name for unit in parts.transformers if keeps_level(unit)}
    for name, nodes, volts in rated_equipment(parts, loads, levels):
        if name in regulators:  # one size serves several systems
            continue
        level = levels.level(nodes[0]) or levels.level(nodes[1])
        if level and volts > 0 and (nominal := levels.volts(*nodes)):
            votes[level.plate][float(f"{volts / nominal:.4g}")] += 1
    return {
        plate: counted.most_common(1)[0][0]
        for plate, counted in votes.items()
        if counted.total() > 1
    }


def _kv(plate: CoilRating, ratio: float = 1.0) -> str:
    """Line to line for several phases, and otherwise across the coil, as on a nameplate."""
    span = plate.spans[0] if len(plate.spans) == 1 else 1
    return f"{span * plate.volts * ratio / 1e3:.{3 if span * plate.volts < 1e3 else 4}g} kV"


def _voltage_bases(engine: Context) -> tuple[float, ...]:
    text = engine.answer("Get voltagebases")
    return tuple(map(float, text.strip("()[] ").replace(",", " ").split()))


@cache
def _default_bases() -> tuple[float, ...]:
    """What OpenDSS lists when the script does not, which says nothing about the feeder."""
    return _voltage_bases(catalogue())
