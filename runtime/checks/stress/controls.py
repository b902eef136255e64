"""The plan once regulators and switched capacitors have answered the stations' load."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from grideco.compiler.arrays import Floats
from grideco.compiler.model.operating_points.snapshots import Snapshot
from grideco.runtime.checks.stress.bench import Bench, Simulated
from grideco.runtime.checks.verification.simulator import usage_of

EFFORT = 12_000  # OpenDSS runs times nodes, since a run's time grows with the feeder
FEWEST_OCCUPANCIES, MOST_OCCUPANCIES = 4, 48
_DRAWS = 200  # of random occupancies, of which a plan with few stations repeats many


def situation(bench: Bench, *, keeps_pins: bool = True) -> str | None:
    feeders = [each.feeder for each in bench.plan.snapshots]
    can_act = any(
        each.automatic - each.pinned if keeps_pins else each.automatic for each in feeders
    )
    return "once regulators and capacitors act" if can_act else None


def simulate(bench: Bench, *, keeps_pins: bool = True) -> Iterator[Simulated]:
    """Occupancies of each snapshot, the most telling first, until one fails.

    A tap moves in steps, so no few occupancies cover the rest: that they all hold proves nothing.
    """
    plan = bench.plan
    runs = EFFORT // sum(len(each.feeder.voltage) for each in plan.snapshots)
    most = min(max(runs, FEWEST_OCCUPANCIES), MOST_OCCUPANCIES)
    for snapshot in plan.snapshots:
        distinct = {
            tuple(each.tolist()): None for each in _occupancies(bench, snapshot) if any(each)
        }
        for occupancy in islice(distinct, most if plan.study.problem.any_occupancy else 1):
            bench.checkpoint()
            shares = dict(zip(plan.stations, occupancy, strict=True))
            simulation = bench.simulator.solve(
                snapshot, plan.stations, shares, free_controls=True, keeps_pins=keeps_pins
            )
            usage = usage_of(plan.study.sites, plan.stations, shares)
            yield (found := Simulated(snapshot.spec.name, usage, simulation))
            if not found.holds:
                break


def _occupancies(bench: Bench, snapshot: Snapshot) -> Iterator[Floats]:
    """The share that each of the plan's options draws.

    A line-drop compensator lifts a whole feeder for the load on one branch or phase. So the worst
    corners with frozen controls are followed by each phase's own stations, and the largest alone.
    """
    stations = bench.plan.stations
    for case in bench.corners:
        if case.snapshot is snapshot:
            yield np.array([case.shares[option] for option in stations])
    for phase in "ABC":
        yield np.array([option.phases == phase for option in stations], float)
    site = np.unique([option.site for option in stations], return_inverse=True)[1]
    kw = np.bincount(site, [count * option.charger.kw for option, count in stations.items()])
    largest, draws = np.argsort(-kw, kind="stable"), np.random.default_rng(0)
    for turn in range(_DRAWS):
        if turn < len(largest):
            yield (site == largest[turn]).astype(float)
        yield draws.integers(2, size=len(kw))[site].astype(float)
        yield draws.integers(21, size=len(kw))[site] / 20
