"""A rule, a variable or an objective that is stated once reaches every strategy and the MILP."""

from dataclasses import replace

import numpy as np
import pytest

from grideco.compiler.algebra.program import all_names
from grideco.compiler.model.rules.siting import Siting
from grideco.runtime.search.siting_milp import SitingMilp
from tests.runtime.cuts.support import solved
from tests.support.bilinear import run
from tests.support.enumeration import allowed_plans, enumerate_plans
from tests.support.examples import SMALL, study_of


class Cabinets(Siting):
    """Every four chargers need a cabinet, and there are two."""

    def state(self, builder):
        super().state(builder)
        cabinets = builder.variables(1, ["cabinets"].copy, 0, 2, integer=True)
        row = builder.rows(1, ["fits"].copy, -np.inf, 0)
        builder.linear(row, 1, np.arange(len(self)))
        builder.linear(row, -4, cabinets)

    def values(self, counts):
        return np.append(super().values(counts), np.ceil(counts.sum() / 4))


class LeastCost(Siting):
    @property
    def program(self):
        return replace(super().program, objective=-self.prices)


@pytest.mark.parametrize("strategy", ["projected", "s-miblp", "miblp"])
@pytest.mark.parametrize(("kind", "best"), [(Cabinets, 8 / 3), (LeastCost, -123_800)])
def test_one_statement_reaches_every_solver(strategy, kind, best):
    problem = study_of(SMALL).problem
    siting = kind(**{name: getattr(problem.siting, name) for name in Siting.__annotations__})
    problem = replace(problem, siting=siting)
    assert max(map(siting.objective, enumerate_plans(problem))) == pytest.approx(best)
    search = solved(problem) if strategy == "projected" else run(problem, strategy)[0]
    assert search.is_proven and search.value == pytest.approx(best)
    found = SitingMilp(siting, -siting.program.objective).solve(60)
    assert -found.value == pytest.approx(max(map(siting.objective, allowed_plans(siting))))


def test_the_rows_are_the_rules_in_words():
    siting = study_of(SMALL, "costs.budget=200000").problem.siting
    assert {"parking_max(School C)", "demand", "budget"} <= {*all_names(siting.program.row_names)}
    for library, school, market in np.ndindex(17, 8, 12):
        cost = 40_000 * bool(library) + 25_000 * bool(school) + 30_000 * bool(market)
        chargers = library + school + market
        assert siting.allows(np.array([library, school, market])) == (
            library not in (1, 16)
            and school not in (1, 7)
            and market <= 10
            and not (library and school)
            and 8 <= chargers <= (200_000 - cost) / 8600
        )
