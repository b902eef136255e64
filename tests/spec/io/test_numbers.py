import pytest

from grideco.spec.io.numbers import readings


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("2e6", {2e6}),
        ("2,000,000", {2e6}),
        ("2.000.000", {2e6}),
        ("2_000_000", {2e6}),
        ("20,00,000", {2e6}),
        ("$100,000.00", {1e5}),
        ("100\u202f000,50 €", {100000.5}),
        ("1'000", {1000}),
        ("−122,35", {-122.35}),
        ("0,985", {0.985}),
        ("80 %", {0.8}),
        ("($5)", {-5}),
        ("1,234", {1234, 1.234}),
        ("1.234", {1234, 1.234}),
        *((text, set()) for text in ("", "nan", "inf", "1e999", "1,23,4", "7 kW", "2M", "1 2")),
    ],
)
def test_readings(text, values):
    assert set(readings(text).values()) == values
