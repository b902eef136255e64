from hypothesis import given, settings

from tests.compiler.passes.checks import check_linear_loads
from tests.support.random_cases import cases


@settings(max_examples=10)
@given(cases(most_plans=30))
def test_the_linearised_loads_hold_every_feasible_plan(case):
    check_linear_loads(case.study().problem)
