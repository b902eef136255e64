"""Decisions that raise a limit, against enumeration with each set of them built in."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from tests.runtime.checks.occupancy.support import solved
from tests.support.enumeration import enumerate_plans
from tests.support.random_cases import Case

GAIN = 0.3  # of the limit


def raised(problem, elements):
    """Each point's rise in its limits, (quantities, elements), and the problem with them all."""
    rises, points = [], []
    for point in problem.points:
        limits = point.limits
        rows = [
            [(at.kind, at.element) == one for one in elements] for at in limits.quantities.labels
        ]
        rises.append(np.where(np.array(rows, bool), GAIN * limits.upper[:, None], 0.0))
        upper = limits.upper + rises[-1].sum(axis=1)
        points.append(replace(point, limits=replace(limits, upper=upper)))
    return rises, replace(problem, points=tuple(points))


def for_sale(problem, elements, price):
    """The problem with one more decision for each element."""
    rises, widest = raised(problem, elements)
    siting, more = problem.siting, len(elements)

    def longer(values, value):
        return np.append(np.broadcast_to(values, len(siting)), [value] * more)

    points = (
        replace(
            point,
            charger_power=sparse.hstack(
                [point.charger_power, sparse.csr_array((point.charger_power.shape[0], more))], "csr"
            ),
            relief=sparse.csr_array(np.pad(rise, ((0, 0), (len(siting), 0)))),
            second_solution=None,
        )
        for point, rise in zip(widest.points, rises, strict=True)
    )
    rules = replace(
        siting,
        names=(*siting.names, *(name for _, name in elements)),
        site=np.append(siting.site, siting.site.max() + 1 + np.arange(more)),
        weight=longer(siting.weight, 0),
        minimum=longer(siting.minimum, 1),
        maximum=longer(siting.maximum, 1),
        opening_cost=longer(siting.opening_cost, 0),
        charger_cost=longer(siting.charger_cost, price),
        upgrades=tuple(range(len(siting), len(siting) + more)),
    )
    return replace(problem, siting=rules, points=tuple(points))


@pytest.mark.parametrize("least_cost", [False, True])
@pytest.mark.parametrize("occupancy", ["full", "any"])
def test_the_search_buys_the_limits_that_enumeration_does(occupancy, least_cost):
    bought = 0
    for seed in range(4):
        fixed = {"binding": "transformer", "edges": False, "sites": 2, "most_plans": 60}
        problem = Case.from_seed(seed, occupancy=occupancy, **fixed).study().problem
        labels = problem.points[0].limits.quantities.labels
        elements = sorted({(at.kind, at.element) for at in labels if at.kind == "transformer"})[:3]
        siting = replace(
            problem.siting, demand=0, budget=0.9 * problem.siting.cost(problem.siting.maximum)
        )
        problem, price = replace(problem, siting=siting), 0.8 * float(np.max(siting.charger_cost))
        if least_cost:  # for one more than fit today
            demand = int(enumerate_plans(problem).sum(axis=1).max()) + 1
            problem = replace(problem, siting=replace(siting, demand=demand, least_cost=True))
        best = -np.inf
        for size in range(len(elements) + 1):
            for subset in itertools.combinations(elements, size):
                rules = replace(problem.siting, fixed_cost=size * price)
                built = replace(raised(problem, subset)[1], siting=rules)
                best = max([best, *map(rules.objective, enumerate_plans(built))])
        search = solved(for_sale(problem, elements, price))
        assert search.is_proven and search.value == pytest.approx(best, rel=2e-6)
        bought += search.counts is not None and search.counts[len(siting) :].any()
    assert bought >= 2
