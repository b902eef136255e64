"""An order for a profile's hours, so that the first few set nearly every capacity."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from grideco.compiler.arrays import Floats
from grideco.compiler.model.operating_points.profile import Profile

_WEIGHTS = (1.0, 30.0, 0.3, 3.0)  # of the chargers' share or of generation, against the load


def hardest_first(profile: Profile) -> list[int]:
    """The rows that differ and have charging."""
    rows = np.flatnonzero((profile.first == np.arange(len(profile))) & (profile.charger_share > 0))
    if not len(rows):
        return []
    traits = profile.load, profile.generation_scale, profile.charger_share, profile.values
    hardest = _hardest(*(trait[rows] for trait in traits))
    return [*map(int, rows[list(dict.fromkeys([*hardest, *range(len(rows))]))])]


def _hardest(load: Floats, generation: Floats, share: Floats, shapes: Floats) -> Iterator[int]:
    """A reading is nearly linear in these, so it is worst on the rim of their scatter. But taps
    and eased limits make it a sawtooth, so the rim is followed by ever finer bands of load.
    """
    load, generation, share = (each / (np.ptp(each) or 1) for each in (load, generation, share))
    for in_use, generated, sign in product(_WEIGHTS, _WEIGHTS, (1, -1)):
        yield int(np.argmax(sign * (load - generated * generation) + in_use * share))
    yield from shapes.argmax(axis=0).tolist()
    order, bands = np.argsort(-load, kind="stable"), 2
    while bands < len(order):
        yield from (int(band[share[band].argmax()]) for band in np.array_split(order, bands))
        bands *= 2
