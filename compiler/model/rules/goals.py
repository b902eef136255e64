"""The objectives that count people: the need that a plan meets, or the people that it covers."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Floats, Integers, Sparse


class Goals(NamedTuple):
    """The objective Σ worth · min(the chargers at a goal's sites, most).

    A zone is worth 1 for each charger up to its need. The people who live within a walk of the same
    sites are worth their number for the first charger there.
    """

    sites: Sparse  # (goals, sites), of ones
    most: Integers
    worth: Floats

    @classmethod
    def of(cls, goals: Iterable[tuple[Collection[int], int, float]], sites: int) -> "Goals":
        """From each goal's sites, most and worth, less those to which no plan can add."""
        kept = [each for each in goals if all(each)]
        return cls(
            sums([sorted(members) for members, _, _ in kept], sites),
            np.array([most for _, most, _ in kept], dtype=np.int64),
            np.array([worth for _, _, worth in kept], dtype=float),
        )


def sums(groups: Sequence[Sequence[int]], width: int) -> Sparse:
    """A row for each group, which adds up its members."""
    members = np.array([k for group in groups for k in group], dtype=np.int64)
    starts = np.cumsum([0, *map(len, groups)])
    return sparse.csr_array((np.ones(len(members)), members, starts), shape=(len(groups), width))
