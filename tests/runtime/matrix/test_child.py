"""The note on its progress that a run leaves for the matrix."""

import pytest

from grideco.runtime.cli.progress import describe
from grideco.runtime.matrix.task import _Notes
from grideco.runtime.search.state import Progress


@pytest.mark.parametrize("bound", [250.0, 150.0], ids=["worth", "cost"])
def test_the_matrix_shows_the_gap_that_a_single_run_does(tmp_path, bound):
    now = Progress(seconds=1.0, stage="branch", incumbent=200.0, bound=bound, nodes=3)
    _Notes(tmp_path / "progress")(now)
    assert (tmp_path / "progress").read_text() == "branch, gap 25.00%"
    assert "gap 25%" in describe(now)
