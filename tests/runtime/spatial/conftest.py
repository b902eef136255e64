import pytest

from grideco.runtime.spatial import feasibility, start, strategy, tightening
from tests.support.examples import SMALL, study_of


@pytest.fixture(scope="session")
def small():
    """The shipped small example, whose optimum is 11 chargers."""
    return study_of(SMALL).problem


@pytest.fixture(scope="class")
def unaided():
    """No plan comes from a heuristic, so the solver must find the optimum as well as prove it."""
    with pytest.MonkeyPatch.context() as patch:
        for module in (feasibility, strategy, tightening):
            patch.setattr(module, "repair", lambda search, counts: None)
        patch.setattr(start, "find_first_plan", lambda box, search: None)
        yield
