"""Settling the controls in a profile's hours by prediction, as far as OpenDSS confirms it."""

from collections.abc import Callable, Sequence

import numpy as np

from grideco.compiler.arrays import Complexes, Integers
from grideco.compiler.feeders.feeder import Draws, Feeder
from grideco.compiler.feeders.opendss.extract.bands import ControlReader, UnusualControlError
from grideco.compiler.feeders.prediction import DOUBT, Predicted, Predictor
from grideco.compiler.feeders.progress import step
from grideco.compiler.feeders.settling import LoadLevel, Rewound, Settled, Settler
from grideco.compiler.parallel import each

SAMPLED = 50  # one hour in so many is settled by OpenDSS as well
WAVE = 8  # blocks of hours between two reports


def predicted_hours(
    settler: Settler,
    feeder: Feeder,
    levels: Sequence[LoadLevel],
    powers: Callable[[Integers], Complexes],
) -> list[Settled | None]:
    """Each level that can be predicted, or none at all unless OpenDSS agrees with a sample.

    The levels come in order of load, and `powers` gives those of any of them. The sample has the
    lightest and the heaviest level of each sequence of moves that the controls make.
    """
    unknown: list[Settled | None] = [None] * len(levels)
    draws, network = feeder.draws, feeder.network
    # A generator's output comes from OpenDSS's own solution.
    if draws is None or not draws.is_whole or Draws.OUTPUT in draws.role:
        return unknown
    if (circuit := Rewound(settler)).has_memory:
        return unknown
    try:
        reader = ControlReader(feeder, feeder.automatic - feeder.pinned)
        predictor, start = (
            Predictor(network, reader.bands(), draws.unit),
            reader.positions(circuit.engine),
        )
    except UnusualControlError:
        return unknown

    def settle(hours: Integers) -> Predicted:
        ports = np.repeat((network.incidence @ feeder.voltage)[:, None], len(hours), axis=1)
        found = predictor.settle(start, ports, np.zeros((1, len(hours)), complex), powers(hours))
        return found._replace(voltage=(network.incidence @ found.voltage).astype(np.complex64))

    blocks, parts = np.array_split(range(len(levels)), len(levels) // predictor.block + 1), []
    for first in range(0, len(blocks), WAVE):
        with step(f"settling the controls: {blocks[first][0]:,} of {len(levels):,} hours"):
            parts += each(settle, blocks[first : first + WAVE], is_heavy=predictor.is_heavy)
    voltage, positions, path = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))

    sure = np.flatnonzero(np.isfinite(voltage).all(axis=0)).tolist()
    ends = [{round(path[at], 9): at for at in way(sure)} for way in (iter, reversed)]
    sample = sorted({*sure[::SAMPLED], *ends[0].values(), *ends[1].values()})
    keys, states = [each.tobytes() for each in positions.T.round(9)], dict[bytes, tuple[str, ...]]()
    for at, theirs in zip(sample, settler.settle([levels[at] for at in sample], 1), strict=True):
        if (
            theirs is None
            or states.setdefault(keys[at], theirs.state) != theirs.state
            or np.abs(theirs.port_voltage - voltage[:, at]).max(initial=0) > DOUBT / 2
        ):
            return unknown
    known = {at: Settled(states[keys[at]], np.zeros(0, complex), voltage[:, at]) for at in sure}
    return [*map(known.get, range(len(levels)))]
