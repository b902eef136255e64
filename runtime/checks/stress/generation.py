"""The plan after the sun has gone down and the batteries have run out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from grideco.compiler.feeders.opendss.extract.phase_loads import LEAST_KW, describe_generation
from grideco.compiler.model.limits.in_force import eased_limits, rows_today
from grideco.compiler.model.limits.kinds import KINDS
from grideco.compiler.model.operating_points.snapshots import Snapshot
from grideco.compiler.network.monitored import QuantityKind
from grideco.runtime.checks.occupancy.worst import worst_corners
from grideco.runtime.checks.stress.bench import Bench
from grideco.runtime.checks.verification.grid import Measurements, Usage
from grideco.runtime.checks.verification.occupancies import Case
from grideco.runtime.checks.verification.simulator import Simulated, Simulation
from grideco.spec import Scenario


def situation(bench: Bench) -> str | None:
    kw: dict[str, float] = {}
    for snapshot in bench.plan.snapshots:
        for unit, output in _intermittent(bench, snapshot).items():
            if output > LEAST_KW:
                kw[unit] = max(output, kw.get(unit, 0.0))
    script = bench.plan.snapshots[0].feeder.script
    return f"without the {describe_generation(script, kw)}" if kw else None


def simulate(bench: Bench) -> Iterator[Simulated]:
    """The plan's worst corners in each snapshot, once the controls have settled with those off."""
    study, stations, simulator = bench.plan.study, bench.plan.stations, bench.simulator
    for snapshot in bench.plan.snapshots:
        units = _intermittent(bench, snapshot)
        if max(units.values(), default=0.0) <= LEAST_KW:
            continue
        bench.checkpoint()
        with simulator.without(snapshot, stations, units) as base:
            if base.solution is None:
                yield Simulated(snapshot, Usage(), base)
                return
            for case in _corners(bench, snapshot, base):
                found = simulator.solve(snapshot, stations, case.shares)
                judged = _judged(study.scenario, snapshot, base, found)
                eased = [each for each in found.violations if each.rule in judged.by_kind]
                yield Simulated(snapshot, case.usage, judged, eased)
                if found.solution is None:
                    return


def _corners(bench: Bench, snapshot: Snapshot, base: Simulation) -> list[Case]:
    """Every station full, and the corners that are worst for the voltages of `base`.

    The stations move each voltage about as far as with the generation on. So those corners are the
    snapshot's, with each limit moved to leave the room that it has in `base`.
    """
    plan = bench.plan
    if not plan.study.problem.any_occupancy:
        return [next(each for each in bench.corners if each.snapshot is snapshot)]
    limits, volts = snapshot.separate_limits[0], base.by_kind["voltage"]
    rows = rows_today(volts.labels, snapshot.voltages.labels)
    shift = snapshot.voltages.read(snapshot.point.voltage)[rows] - volts.values
    lower, upper = limits.lower.copy(), limits.upper.copy()
    own = eased_limits(plan.study.scenario, "voltage", volts.values)
    lower[rows], upper[rows] = np.where(own > 0, own + shift, 0)
    moved = replace(snapshot, separate_limits=(replace(limits, lower=lower, upper=upper),))
    found = (plan.case(snapshot, at) for at in worst_corners(moved, plan.counts))
    return [each for each in found if any(each.shares.values())]


def _intermittent(bench: Bench, snapshot: Snapshot) -> dict[str, float]:
    """The kW of each unit whose output in that snapshot nothing vouches for."""
    feeder = snapshot.feeder
    units = bench.plan.study.inputs.source.unvouched(feeder.script, snapshot.spec)
    return {unit: feeder.generation[unit] for unit in units if unit in feeder.generation}


def _judged(
    scenario: Scenario, snapshot: Snapshot, base: Simulation, found: Simulation
) -> Simulation:
    """A simulation against the limits that are in force at `base`, its own case with no chargers.

    Steps and angle shifts are left out: the chargers cause those, with or without generation.
    """

    def own(measured: Measurements) -> Measurements:
        if scenario.limits.existing_violations == "error":  # which eases nothing
            return measured
        if scenario.limits.existing_violations == "repair" and KINDS[measured.kind].is_loading:
            return measured
        before = base.by_kind[measured.kind].values[: len(measured.values)]
        before = np.pad(before, (0, len(measured.values) - len(before)))
        lower, upper = eased_limits(scenario, measured.kind, before)
        if snapshot.today or snapshot.plan:  # neither takes back the room that the proof has
            lower, upper = np.minimum(lower, measured.lower), np.maximum(upper, measured.upper)
        return replace(measured, lower=lower, upper=upper)

    if found.solution is None:
        return found
    kinds = (kind for kind in found.by_kind if not KINDS[kind].change)
    by_kind: dict[QuantityKind, Measurements] = {kind: own(found.by_kind[kind]) for kind in kinds}
    return Simulation.of(scenario, found.solution, by_kind)
