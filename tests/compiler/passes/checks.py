"""What must hold of the passes on any problem. The tests of their teeth run these too."""

import numpy as np
import pytest

from grideco.compiler.algebra.program import Box
from grideco.compiler.algebra.separation import separate
from grideco.compiler.passes import relax
from grideco.compiler.passes.reduction import condense
from tests.support.bilinear import deviation_of, flows
from tests.support.enumeration import allowed_plans, worst_excess

EXACT = 1e-8


def stages(deviation, point):
    """Each exact program, with the MINLP's `point` carried forward to it."""
    lifted = deviation.source.forward(point)
    return [
        (deviation.source.source.program, point),
        (deviation.source.program, lifted),
        (deviation.program, deviation.forward(lifted)),
    ]


def check_exactness(problem):
    """Feasible plans solve every exact program and map back. Plans that break a limit do not."""
    deviation = deviation_of(problem)
    miblp, minlp = deviation.source, deviation.source.source
    for counts in allowed_plans(problem.siting):
        excess = worst_excess(problem, counts)
        if excess == np.inf:
            continue
        voltages = flows(problem, counts)
        carried = stages(deviation, minlp.forward(counts, voltages))
        for program, point in carried:
            assert program.objective @ point == pytest.approx(problem.siting.objective(counts))
            if excess <= 0:
                assert program.residual(point) < EXACT
            elif excess > 1e-6:
                assert program.residual(point) > EXACT
        returned = miblp.back(deviation.back(carried[-1][1]))
        assert excess > 0 or minlp.program.residual(returned) < EXACT
        counts_back, voltages_back = minlp.back(returned)
        assert np.array_equal(counts_back, counts)
        assert np.abs(np.subtract(voltages_back, voltages)).max() < 1e-12


def check_linear_loads(problem):
    """In the smallest box around the feasible plans, the linearised loads still hold them all."""
    deviation = deviation_of(problem)
    plans = (each for each in allowed_plans(problem.siting) if worst_excess(problem, each) <= 0)
    points = np.array([deviation.point_of(counts, flows(problem, counts)) for counts in plans])
    if not len(points):
        return None
    exact = condense.apply(deviation, Box(points.min(axis=0) - 1e-12, points.max(axis=0) + 1e-12))
    linear = exact.with_linear_loads()
    for point in points:
        assert linear.program.residual(linear.forward(point)) < EXACT
        for at, elimination in zip(deviation.points, linear.eliminations, strict=True):
            estimate = elimination.constant + elimination.transfer @ point[elimination.currents]
            assert np.all(np.abs(point[at.layout.phasor] - estimate) <= elimination.error + EXACT)
    return linear


def check_containment(problem):
    """The condensed program and both forms of the relaxation hold every feasible plan."""
    deviation = deviation_of(problem)
    relaxation = relax.apply(deviation)
    condensed, whole = relaxation.source, relaxation.with_network()
    for counts in allowed_plans(problem.siting):
        if worst_excess(problem, counts) <= 0:
            point = deviation.point_of(counts, flows(problem, counts))
            assert condensed.box.excess(point) < EXACT
            assert condensed.program.residual(condensed.forward(point)) < EXACT
            relaxed = relaxation.forward(point)
            assert relaxation.program.residual(relaxed) < EXACT
            assert np.array_equal(relaxation.back(relaxed), condensed.forward(point))
            assert whole.residual(separate(deviation.program).forward(point)) < EXACT
