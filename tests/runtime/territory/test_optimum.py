"""A territory's plan is that of enumeration, whichever rules bind across its feeders."""

import copy
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.runtime.territory import county
from tests.runtime.territory.county import FEEDERS, best_of, solve, write
from tests.support.effort import examples

ALL = tuple(FEEDERS)
OPEN = {"costs": {"budget": 40_000}}


def assert_enumerated(folder, feeders, keys):
    heard, expected = [], best_of(feeders, keys)
    result = solve(write(folder, feeders, **copy.deepcopy(keys)), listener=heard.append)
    if expected is None:
        assert result.status == "infeasible"
        return result
    objective, cost = expected
    assert (result.status, result.objective) == ("optimal", pytest.approx(objective, rel=1e-9))
    if result.scenario.objective != "most_chargers":
        assert result.cost == pytest.approx(cost)
    sign = -1 if result.scenario.objective == "least_cost" else 1
    assert all(sign * (now.bound - objective) >= -1e-9 * objective for now in heard)
    assert all(sign * (objective - now.incumbent) >= -1e-9 for now in heard if now.incumbent)
    return result


@st.composite
def questions(draw):
    feeders = draw(st.sampled_from([ALL, ALL, ALL[:2], ALL[1:]]))
    objective = draw(
        st.sampled_from(["most_chargers", "least_cost", "most_need_met", "most_covered"])
    )
    zones = sorted({at.zone for at in county.SITES.values() if at.feeder in feeders})
    needs = st.integers(1, 6) if objective == "most_need_met" else st.sampled_from([0, 0, 1, 2])
    names = [name for name, at in county.SITES.items() if at.feeder in feeders]
    chosen = draw(st.lists(st.sampled_from(names), max_size=2, unique=True))
    costs = {"budget": 100 * draw(st.integers(90, 260))}
    if draw(st.booleans()):
        costs["utility_budget"] = draw(st.sampled_from([0, 1700, 3400, 4000]))
    return feeders, {
        "objective": objective,
        "costs": costs,
        "demand": {
            "chargers": draw(st.integers(2, 6)),
            "by_zone": {at: draw(needs) for at in zones},
        },
        "service_radius_m": draw(st.sampled_from([0, 0, 120, 270])),
        "substations": [
            {"name": name, "spare_kw": 50 * draw(st.integers(3, 10)) + 20}
            for name in ("elm", "oak")
        ],
        "candidates": {"require": chosen[:1], "exclude": chosen[1:]},
    }


@settings(max_examples=examples(24))
@given(questions())
def test_the_optimum_equals_enumeration(tmp_path_factory, question):
    assert_enumerated(tmp_path_factory.mktemp("county"), *question)


@pytest.mark.parametrize(
    ("keys", "rule"),
    [
        (OPEN, {"costs": {"budget": 14_900}}),
        (OPEN, {"costs": {"budget": 40_000, "utility_budget": 3400}}),
        (OPEN, {"service_radius_m": 120}),
        (
            OPEN,
            {"substations": [{"name": "elm", "spare_kw": 349}, {"name": "oak", "spare_kw": 999}]},
        ),
        (
            {"objective": "least_cost", "costs": {}, "demand": {"chargers": 8}},
            {"demand": {"chargers": 8, "by_zone": {"middle": 5}}},
        ),
    ],
    ids=["budget", "utility_budget", "spacing", "spare_kw", "zone"],
)
def test_each_rule_binds_across_feeders(tmp_path, keys, rule):
    assert not math.isclose(best_of(ALL, keys)[0], best_of(ALL, keys | rule)[0])
    assert_enumerated(tmp_path, ALL, keys | rule)


def test_a_demand_that_cannot_be_met_gets_the_most_that_fit(tmp_path):
    most = max(sum(plan.values()) for plan, _ in county.every_plan(ALL))
    result = assert_enumerated(tmp_path, ALL, OPEN | {"demand": {"chargers": most + 1}})
    assert (result.diagnosis.max_chargers, result.diagnosis.proven) == (most, True)
    assert {each.feeder for each in result.diagnosis.stations} == {*ALL}


def test_the_best_plan_without_each_site(tmp_path):
    keys = {"objective": "least_cost", "costs": {}, "demand": {"chargers": 4}}
    result = solve(write(tmp_path, ALL[1:], **copy.deepcopy(keys)), alternatives=True)
    assert [at.without for at in result.alternatives] == [at.site for at in result.stations]
    for each in result.alternatives:
        assert each.cost == best_of(ALL[1:], keys | {"candidates": {"exclude": [each.without]}})[1]
