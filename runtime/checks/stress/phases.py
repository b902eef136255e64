"""The plan when the cars at a station are not spread evenly over its phases."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from grideco.compiler.model.decisions.options import Option
from grideco.compiler.model.decisions.phases import by_phase
from grideco.compiler.model.operating_points.snapshots import Snapshot, charger_power, connect
from grideco.runtime.checks.occupancy.worst import worst_corner
from grideco.runtime.checks.stress.bench import Bench
from grideco.runtime.checks.verification.simulator import Simulated, usage_of


def situation(bench: Bench) -> str | None:
    is_uneven = any(option.is_spread for option in bench.plan.stations)
    return "when a station's phases are used unevenly" if is_uneven else None


def simulate(bench: Bench) -> Iterator[Simulated]:
    """The worst corner of each snapshot, with each phase of a station full or empty by itself."""
    stations, loads = bench.plan.stations, by_phase(bench.plan.stations)
    for snapshot in bench.plan.snapshots:
        bench.checkpoint()
        corner = worst_corner(_with_options(snapshot, [*loads]), np.array([*loads.values()]))
        shares = dict(zip(loads, corner.share.tolist(), strict=True))
        usage = usage_of(bench.plan.study.sites, stations, shares)
        yield Simulated(snapshot, usage, bench.simulator.solve(snapshot, stations, shares))


def _with_options(snapshot: Snapshot, options: list[Option]) -> Snapshot:
    """The same grid for other options, all of whose ports it has."""
    point = snapshot.point
    power = charger_power(
        connect(snapshot.feeder, options, point.network)[1], snapshot.spec, options
    )
    return replace(snapshot, point=replace(point, charger_power=power, second_solution=None))
