"""The plan once regulators and switched capacitors have answered the stations' load."""

from collections.abc import Iterator

from grideco.runtime.checks.controls.acting import can_act
from grideco.runtime.checks.controls.sampling import Sampler
from grideco.runtime.checks.stress.bench import Bench
from grideco.runtime.checks.verification.simulator import Simulated

EFFORT = 12_000  # OpenDSS runs times nodes, since a run's time grows with the feeder
FEWEST_OCCUPANCIES, MOST_OCCUPANCIES = 4, 48


def situation(bench: Bench) -> str | None:
    return "once regulators and capacitors act" if can_act(bench.plan.snapshots) else None


def simulate(bench: Bench, *, keeps_pins: bool = True) -> Iterator[Simulated]:
    """A few occupancies of each snapshot, until one fails."""
    plan = bench.plan
    runs = EFFORT // sum(len(each.feeder.voltage) for each in plan.snapshots)
    most = min(max(runs, FEWEST_OCCUPANCIES), MOST_OCCUPANCIES)
    for snapshot in plan.snapshots:
        bench.checkpoint()
        for found in Sampler(plan, snapshot, bench.simulator, keeps_pins).runs(most):
            yield found
            if not found.holds:
                break
            bench.checkpoint()
