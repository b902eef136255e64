"""Sequential bound tightening: the paper's Algorithm 1, with a valid cut and stopping rule."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from grideco.compiler.algebra.program import Box, pick_names
from grideco.compiler.parallel import each, usable_cores
from grideco.compiler.passes.decompose import Deviation
from grideco.compiler.passes.reduction.condense import Condensed
from grideco.compiler.passes.relax import Relaxation
from grideco.runtime.search.repair import repair
from grideco.runtime.search.state import Search
from grideco.runtime.spatial.linear import LinearBounds
from grideco.runtime.spatial.subproblems import Subproblems
from grideco.spec.scenario.solving import SolverSpec

SUBPROBLEMS_FOR_A_WORKER = 100  # fewer do not repay a cold start of the simplex method
NEW_LIMITS_A_ROUND = 8
TIME_SHARE = 0.4  # of the time left; the rest is kept for the final solve
RECORDED_STEPS = 10**5  # in one pu: the result gives bounds to five decimals


@dataclass(frozen=True, eq=False)
class TighteningRound:
    """The model after one round."""

    model: Condensed
    subproblems: int
    workers: int
    moved: float  # the most that a lower or an upper bound on a ΔU moved (pu)

    def details(self) -> dict[str, Any]:
        done = {"subproblems": self.subproblems, "workers": self.workers, "moved_pu": self.moved}
        return box_widths(self.model) | done


def box_widths(model: Condensed) -> dict[str, float]:
    """The mean and the largest width of the box on ΔU."""
    lower, upper = model.box.take(model.source.filtered)
    width = upper - lower
    return {"mean_width_pu": float(width.mean()), "max_width_pu": float(width.max())}


def bounds_by_round(model: Deviation, boxes: list[Box]) -> list[dict[str, Any]]:
    """For the result: the bounds of each count and each port's ΔU in `boxes`, rounded outward."""
    variables = np.concatenate([model.counts, model.filtered])
    lower, upper = np.transpose([box.take(variables) for box in boxes], (1, 2, 0)) * RECORDED_STEPS
    lower, upper = np.floor(lower) / RECORDED_STEPS, np.ceil(upper) / RECORDED_STEPS
    names = pick_names(model.program.variable_names, variables)
    return [
        {"name": name, "lower": least, "upper": most}
        for name, least, most in zip(names, lower.tolist(), upper.tolist(), strict=True)
    ]


def tighten(relaxation: Relaxation, spec: SolverSpec, search: Search) -> Iterator[TighteningRound]:
    """Rounds whose boxes shrink and keep every plan that is at least as good as the incumbent."""
    model, filtered = relaxation.source, relaxation.source.source.filtered
    kept_seconds = (1 - TIME_SHARE) * search.seconds_left

    def must_stop() -> bool:
        return search.must_stop or search.seconds_left < kept_seconds

    workers = spec.workers or min(usable_cores(), 2 * len(filtered) // SUBPROBLEMS_FOR_A_WORKER)
    workers = max(min(workers, len(filtered)), 1)
    for number in range(1, spec.sbt.max_rounds + 1):
        _bound_objective(relaxation, spec.sbt.integrality, search, must_stop)
        if must_stop() or search.bound == -np.inf:
            return
        cut = replace(model, floor=search.value)
        subproblems = Subproblems(Relaxation(cut), spec.sbt.integrality)
        shares = np.array_split(np.arange(len(subproblems.bounds)), workers)
        each(partial(subproblems.solve, must_stop=must_stop), shares, is_heavy=True)
        if subproblems.bounds.max() == np.inf or (narrowed := cut.within(subproblems.box)) is None:
            search.tighten(-np.inf)  # a fault if there is an incumbent, and reported as one
            return
        moved = np.abs(np.subtract(narrowed.box.take(filtered), model.box.take(filtered))).max()
        broken = Counter(sorted(chain(*subproblems.broken))).most_common(NEW_LIMITS_A_ROUND)
        model = narrowed.watching([real for real, _ in broken]).with_linear_loads()
        relaxation, (mean, widest) = Relaxation(model), box_widths(model).values()
        widths = f"{mean:.2g} pu on average, {widest:.2g} at most"
        search.report(f"round {number} done: box width {widths}")
        yield TighteningRound(model, len(subproblems.broken), workers, float(moved))
        if moved <= spec.sbt.tolerance or search.is_proven or must_stop():
            return


def _bound_objective(
    relaxation: Relaxation, integrality: bool, search: Search, must_stop: Callable[[], bool]
) -> None:
    """The relaxation's optimum is a bound, and its counts may repair to a better plan."""
    program = relaxation.program
    unit = float(np.abs(program.objective).max()) or 1.0
    bound, point = LinearBounds(program, integrality, must_stop).minimise(-program.objective / unit)
    search.tighten(-bound * unit)
    if point is not None:
        repair(search, point[relaxation.source.source.counts])
