"""Monitored quantities or ports that chargers move alike, such as the houses of one street.

Work on a large feeder is done for one of each family, or for a hull of them all. The families
decide how quick and how tight that is, never whether it is valid.
"""

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Complexes, Floats, Integers, Sparse
from grideco.compiler.network.jacobian import Jacobian

SAMPLES = 5  # random mixes of the options, by the answers to which rows are compared
LIKENESS = 0.06  # relative
SPARE = 4.0  # times the estimated reach, within which a limit still counts


def random_mixes(power: Sparse) -> Sparse:
    """(ports, samples): the power of a few random mixes of the options, the same in every run."""
    random = np.random.default_rng(0)
    return sparse.csr_array(power @ random.standard_normal((power.shape[1], SAMPLES)))


class Families:
    """Groups phasors by their `answers` to the random mixes, each taken in its own frame.

    `to_scale` also tells apart rows that are in proportion. There are at most `most` families.
    """

    def __init__(self, answers: Complexes, *, to_scale: bool, most: float = np.inf) -> None:
        # Estimates the length of each row's slopes.
        self.size: Floats = np.sqrt((np.abs(answers) ** 2).mean(axis=1)) + 1e-30
        shape = answers / self.size[:, None]
        traits = np.column_stack([shape.real, shape.imag, np.log(self.size) * to_scale])
        hashing, likeness = np.random.default_rng(1).random(traits.shape[1]), LIKENESS
        while True:
            keys = np.round(traits / likeness) @ hashing
            _, self.family, self.counts = np.unique(keys, return_inverse=True, return_counts=True)
            if len(self.counts) <= most:
                break
            likeness *= 1.5
        self._order = np.argsort(self.family, kind="stable")
        self._starts = self.counts.cumsum() - self.counts

    @classmethod
    def of(
        cls, jacobian: Jacobian, voltage: Complexes, power: Sparse, rows: Sparse, *, to_scale: bool
    ) -> "Families":
        """Of the phasors rows·V, for options that draw the columns of `power`."""
        frame = np.exp(-1j * np.angle(rows @ voltage))[:, None]
        return cls(jacobian.response(random_mixes(power), rows) * frame, to_scale=to_scale)

    def worst(
        self, excess: Floats, steps: Floats | Integers, most: int | None = None
    ) -> tuple[Integers, Integers]:
        """The side and the row of each family's most pressing limit, given (sides, rows) excesses.

        Those are left out that changes of up to `steps` chargers seem far from reaching, and
        all but the `most` that press hardest.
        """
        urgency = (excess / self.size)[:, self._order]
        highest = np.maximum.reduceat(urgency, self._starts, axis=1)
        is_worst = urgency == np.repeat(highest, self.counts, axis=1)
        first = np.where(is_worst, np.arange(len(self._order)), len(self._order) - 1)
        rows = self._order[np.minimum.reduceat(first, self._starts, axis=1)]
        is_near = highest >= -SPARE * np.linalg.norm(steps)
        is_near.flat[highest.argmax()] = True
        if most is not None:
            is_near.flat[np.argsort(-highest, axis=None, kind="stable")[most:]] = False
        return np.nonzero(is_near)[0], rows[is_near]

    def hull(self, values: Floats) -> tuple[Floats, Floats]:
        """(families, columns): the middle and the half width of each family's rows of `values`."""
        ordered = values[self._order]
        least, most = (side.reduceat(ordered, self._starts) for side in (np.minimum, np.maximum))
        return (least + most) / 2, (most - least) / 2
