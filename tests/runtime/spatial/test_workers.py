import numpy as np
import pytest

from grideco.compiler.parallel import using_workers
from grideco.compiler.passes import relax
from grideco.runtime.search.state import Search
from grideco.runtime.spatial.subproblems import Subproblems
from grideco.runtime.spatial.tightening import tighten
from grideco.spec.scenario.solving import SolverSpec
from tests.support.bilinear import deviation_of


def test_two_threads_find_the_bounds_that_one_does(small):
    spec, rounds = SolverSpec(workers=2, sbt={"max_rounds": 1}), []
    for threads in (1, 2):
        with using_workers(threads):
            rounds += tighten(relax.apply(deviation_of(small)), spec, Search(small))
    one, two = (np.array(each.model.box.take(each.model.source.filtered)) for each in rounds)
    assert two == pytest.approx(one)
    assert rounds[1].workers == 2 and rounds[1].moved > 0


def test_stopping_leaves_the_box_as_it_was(small):
    relaxation = relax.apply(deviation_of(small))
    subproblems = Subproblems(relaxation, integrality=False)
    subproblems.solve(np.arange(len(subproblems.bounds)), must_stop=lambda: True)
    assert np.array_equal(subproblems.box, relaxation.source.box)
