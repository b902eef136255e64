from types import SimpleNamespace

import pytest

from benchmarks.table_one import agree, main
from tests.support.examples import SMALL


def test_the_table_has_a_proven_row_for_each_strategy(tmp_path):
    assert main([str(SMALL), "--cap", "100", "--out", str(tmp_path / "table.md")]) == 0
    lines = (tmp_path / "table.md").read_text().splitlines()
    rows = [line.strip("| ").split(" | ") for line in lines[2:5]]
    assert [(row[1], row[2], row[-1]) for row in rows] == [
        (f"`{strategy}`", "optimal", "11") for strategy in ("miblp", "s-miblp", "projected")
    ]
    assert "100 s" in lines[-1]


@pytest.mark.parametrize(
    ("other", "expected"), [((None, 3), True), ((1, 1.5), False), ((None, None), False)]
)
def test_a_bound_below_anothers_plan_is_a_disagreement(other, expected):
    results = [SimpleNamespace(objective=value, bound=bound) for value, bound in ((2, 2), other)]
    assert agree(results) == expected
