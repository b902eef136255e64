"""Loads that break a limit once the controls act, and the plans that each one rules out."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from grideco.compiler.arrays import Floats, Integers
from grideco.compiler.model.operating_points.conditions import Conditions
from grideco.runtime.highs import Highs


class Failure(NamedTuple):
    """What one OpenDSS run has shown to fail."""

    in_use: Floats  # the chargers that draw at each option
    conditions: Conditions
    cause: tuple[object, ...]  # the kind of limit and the controls that moved


class Exclusion(NamedTuple):
    """No plan with low ≤ counts ≤ high is feasible."""

    low: Integers
    high: Floats
    failure: Failure

    def has(self, counts: Integers) -> bool:
        return bool((self.low <= counts).all() and (counts <= self.high).all())


class Failures:
    """Under any occupancy, a load y that fails rules out every plan z ≥ y, since z may draw just y.

    Under full occupancy a failure rules out only its own plan: a larger one may move a tap further,
    and hold. Neither says anything of a plan that draws elsewhere.
    """

    def __init__(self) -> None:
        self.exclusions: list[Exclusion] = []
        self._loads: dict[object, list[Floats]] = {}  # by cause
        self._planes: dict[object, Floats] = {}

    def __len__(self) -> int:
        return len(self.exclusions)

    def add(self, failure: Failure, full_plan: Integers | None) -> None:
        """`full_plan` is the plan that failed, under full occupancy."""
        low = np.ceil(failure.in_use - 1e-9).astype(np.int64) if full_plan is None else full_plan
        high = np.full(len(low), np.inf) if full_plan is None else full_plan.astype(float)
        self.exclusions.append(Exclusion(low.copy(), high, failure))
        key = failure.conditions.name, failure.cause
        # With any charger fewer it holds, so the edge is taken to be half a charger short.
        whole = np.ceil(failure.in_use - 1e-9)
        self._loads.setdefault(key, []).append(whole * (1 - 0.5 / whole.sum()))
        self._planes.pop(key, None)

    def ruling_out(self, counts: Integers) -> Iterator[Exclusion]:
        return (each for each in reversed(self.exclusions) if each.has(counts))

    def estimate(self, counts: Integers) -> tuple[Floats, Floats]:
        """Excesses and slopes for heuristics, as of further limits. They prove nothing.

        A control moves where its signal, which is nearly linear in the load, leaves its band. So
        the least loads that fail for one cause lie near a plane.
        """
        for key in (key for key in self._loads if key not in self._planes):
            self._planes[key] = _plane_below(np.array(self._loads[key]))
        slopes = np.array([self._planes[key] for key in self._loads]).reshape(-1, len(counts))
        return slopes @ counts - 1, slopes


def _plane_below(loads: Floats) -> Floats:
    """The a ≥ 0 with a·y ≥ 1 at each load y, and as near to 1 as can be in all."""
    solver = Highs({})
    solver.add_columns(np.zeros(loads.shape[1]), 2 * np.sign(loads.max(axis=0)))
    solver.add_rows(-loads, np.full(len(loads), -1.0))
    solver.set_cost(loads.sum(axis=0))
    solution = solver.solve_lp(primal=False)
    assert solution is not None  # a = 2 will do, as every load has at least half a charger
    return solution.point
