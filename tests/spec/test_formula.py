import pytest

from grideco.spec.formula import Operation, columns_of, parse_formula


def test_precedence_and_order():
    product = Operation("*", Operation("/", "b", 2.0), "c")
    assert parse_formula("a - b / 2 * c") == Operation("-", "a", product)
    assert parse_formula("(a - b) - 1") == parse_formula("a-b-1")


def test_names_may_hold_spaces_digits_and_signs():
    text = "(low income + 2020_homes) / `area (km2)`"
    assert columns_of(parse_formula(text)) == ["low income", "2020_homes", "area (km2)"]


@pytest.mark.parametrize("text", ["", "a +", "(a", "a)", "a ** 2", "`a", "f('x')", "(" * 299])
def test_malformed_formulas_are_refused(text):
    with pytest.raises(ValueError):
        parse_formula(text)
