"""A flipped sign in a pass or an envelope must fail the property checks."""

import inspect
import textwrap

import pytest

from grideco.compiler.algebra import envelopes, intervals
from grideco.compiler.passes import decompose, lift
from grideco.compiler.passes.equations import physics
from grideco.compiler.passes.reduction import elimination, thinning
from tests.compiler.passes.checks import check_containment, check_exactness, check_linear_loads
from tests.support.random_cases import Case

FLIPS = [
    (
        check_exactness,
        physics.add_operating_point,
        "[::2], 1, susceptance",
        "[::2], -1, susceptance",
    ),
    (check_exactness, physics.add_operating_point, "quotient[1::2], 1,", "quotient[1::2], -1,"),
    (check_exactness, physics.add_operating_point, "kcl, drawn,", "kcl, -drawn,"),
    (check_exactness, physics.add_operating_point, "chargers.imag", "-chargers.imag"),
    (check_exactness, physics._add_loads, "coefficient.imag", "-coefficient.imag"),
    (check_exactness, physics._add_choices, "-(end**2)", "end**2"),
    (check_exactness, lift.apply, "definition, 1, squared + 1", "definition, -1, squared + 1"),
    (check_exactness, lift.apply, "products(row, linear.data", "products(row, -linear.data"),
    (check_exactness, lift.apply, "exponents / 2", "-exponents / 2"),
    (check_exactness, decompose.apply, "matrix + slopes", "matrix - slopes"),
    (check_exactness, decompose.apply, "constant += ", "constant -= "),
    (check_containment, envelopes._add_mccormick, '"low_high", -1', '"low_high", 1'),
    (check_containment, envelopes._add_mccormick, "-sign * a * b", "sign * a * b"),
    (check_containment, envelopes._add_curves, "every, -convex", "every, convex"),
    (check_containment, envelopes._add_curves, "-1.0, 1.0", "1.0, 1.0"),
    (check_containment, intervals._by_rows, "room[row] + least", "room[row] - least"),
    (check_containment, elimination.eliminate, "-drawn", "drawn"),
    (check_containment, thinning.tie_admittances, "ties, -ratio", "ties, ratio"),
    (check_linear_loads, envelopes.linearise, "-b, -a]", "b, -a]"),
    (check_linear_loads, envelopes.linearise, "(1 - p) * a**p", "(p - 1) * a**p"),
    (check_linear_loads, elimination.without_loads, ") - coupling", ") + coupling"),
    (check_linear_loads, elimination.without_loads, "+ np.abs(weights) @ error", ""),
]


@pytest.fixture(scope="module")
def problem():
    case = Case.from_seed(5, load_models=(4, 5, 8), edges=True, snapshots=0, most_plans=30)
    problem = case.study().problem
    check_exactness(problem)
    check_containment(problem)
    assert check_linear_loads(problem).has_linear_loads
    return problem


@pytest.mark.parametrize(("check", "function", "right", "wrong"), FLIPS)
def test_a_flipped_sign_is_caught(problem, monkeypatch, check, function, right, wrong):
    source = textwrap.dedent(inspect.getsource(function))
    assert source.count(right) == 1
    scope = dict(function.__globals__)
    exec(source.replace(right, wrong), scope)
    monkeypatch.setattr(function, "__code__", scope[function.__name__].__code__)
    with pytest.raises(AssertionError):
        check(problem)
