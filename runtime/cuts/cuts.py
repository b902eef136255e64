"""Inequalities on the charger counts that every feasible plan in a box keeps."""

from dataclasses import dataclass, field

import numpy as np

from grideco.compiler.arrays import Flags, Floats, Integers
from grideco.compiler.model.limits.conditional import Relief, no_relief
from grideco.runtime.cuts.box import CountBox

NEGLIGIBLE = 1e-7  # chargers; smaller coefficients move to the right-hand side
PADDING = 1e-6  # chargers; covers the rounding of a row
PARALLEL = 0.995
MOST_ROWS = 80


@dataclass(frozen=True, eq=False)
class Cuts:
    """Σ_k slope·(z_k - centre_k) ≤ allowance, one row each, with the slope `rising` above the
    centre and `falling` below it.

    As rising ≤ falling, each term is concave and may be replaced by its secant over any smaller
    box. So a cut grows stronger as the search goes deeper.
    """

    centre: Integers  # (cuts, options), like the slopes
    rising: Floats
    falling: Floats
    allowance: Floats
    relief: Relief = field(default_factory=lambda: no_relief(0))  # what replacements add to it

    def __post_init__(self) -> None:
        if len(self.relief) < len(self):
            object.__setattr__(self, "relief", no_relief(len(self)))

    @classmethod
    def none(cls, options: int) -> "Cuts":
        slopes = np.zeros((0, options))
        return cls(slopes.astype(np.int64), slopes, slopes, np.zeros(0))

    def __len__(self) -> int:
        return len(self.allowance)

    def __add__(self, other: "Cuts") -> "Cuts":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Cuts(*(np.concatenate(pair) for pair in pairs))

    def __getitem__(self, rows: Flags | Integers) -> "Cuts":
        return Cuts(*(each[rows] for each in vars(self).values()))

    def terms(self, counts: Floats | Integers) -> Floats:
        """(cuts, options): each term of the left side at a plan."""
        steps = counts - self.centre
        return np.asarray(np.where(steps > 0, self.rising, self.falling) * steps)

    def rows(self, box: CountBox) -> tuple[Floats, Floats, Floats]:
        """rows·(z, x) ≤ limits within `box`, with no relief, and the scale that each was divided by
        so that the steepest count has slope 1.
        """
        rows, constant = box.secant(self.centre, self.rising, self.falling)
        options = len(box.most)
        is_free = np.concatenate([box.width > 0, box.undecided])
        limits = self.allowance - constant - (rows[:, :options] * ~is_free[:options]) @ box.low
        rows = rows * is_free
        scale = np.maximum(np.abs(rows).max(axis=1, initial=0), 1e-6 * np.abs(limits) + 1e-12)
        rows, limits = rows / scale[:, None], limits / scale
        is_tiny = np.abs(rows) < NEGLIGIBLE
        largest = np.concatenate([box.most, np.ones(options)])
        limits -= np.minimum(rows * is_tiny, 0) @ largest
        return rows * ~is_tiny, limits + PADDING, scale


def distinct(slopes: Floats, excess: Floats) -> Integers:
    """The deepest rows, leaving out any that is nearly parallel to a deeper one."""
    length = np.linalg.norm(slopes, axis=1) + 1e-300
    unit = slopes / length[:, None]
    waiting = np.argsort(-excess / length)
    chosen: list[int] = []
    while len(waiting) and len(chosen) < MOST_ROWS:
        chosen.append(waiting[0])
        waiting = waiting[1:][unit[waiting[1:]] @ unit[waiting[0]] < PARALLEL]
    return np.array(chosen, dtype=np.int64)
