"""The plan after the sun has gone down and the batteries have run out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from grideco.compiler.feeders.opendss.extract.generation import LEAST_KW, describe_generation
from grideco.compiler.model.limits.in_force import eased_limits
from grideco.compiler.model.limits.kinds import KINDS
from grideco.compiler.model.operating_points.snapshots import Snapshot
from grideco.compiler.network.monitored import QuantityKind
from grideco.runtime.checks.stress.bench import Bench, Simulated
from grideco.runtime.checks.verification.grid import Measurements
from grideco.runtime.checks.verification.simulator import Simulation
from grideco.spec import Scenario

_SCALED = ("generator.", "pvsystem.")  # what a generation scale reaches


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
        corners = [
            at for at in bench.corners if at.snapshot is snapshot and any(at.shares.values())
        ]
        with simulator.without(snapshot, stations, units) as base:
            for case in corners if study.problem.any_occupancy else corners[:1]:
                found = simulator.solve(snapshot, stations, case.shares) if base.solution else base
                found = _judged(study.scenario, snapshot, base, found)
                yield Simulated(snapshot.spec.name, case.usage, found)
                if not found.solution:
                    return


def _intermittent(bench: Bench, snapshot: Snapshot) -> dict[str, float]:
    """The kW of each unit whose output in that snapshot nothing vouches for.

    A written generation scale vouches for generators and PV, and in a profile's hour a unit's own
    shape does for that unit. Nothing does for storage, whose charge is not followed.
    """
    study, feeder, shaped = bench.plan.study, snapshot.feeder, set[str]()
    source, is_firm = study.inputs.source, snapshot.spec.has_firm_generation
    if feeder.generation and source.profile and snapshot.spec not in study.scenario.snapshots:
        is_firm = bool((source.profile.generation_scale != 1).any())
        if followers := source.followers(feeder.script):
            shaped = set(followers.names)
    return {
        unit: kw
        for unit, kw in feeder.generation.items()
        if unit.startswith("storage.")
        or not (unit in shaped or (is_firm and unit.startswith(_SCALED)))
    }


def _judged(
    scenario: Scenario, snapshot: Snapshot, base: Simulation, found: Simulation
) -> Simulation:
    """A simulation against the limits that are in force at `base`, its own case with no chargers.

    Steps and angle shifts are left out: the chargers cause those, with or without generation.
    """

    def own(measured: Measurements) -> Measurements:
        before = base.by_kind[measured.kind].values[: len(measured.values)]
        before = np.pad(before, (0, len(measured.values) - len(before)))
        lower, upper = eased_limits(scenario, measured.kind, before)
        if snapshot.today:  # a project does not take back the room that today's violations leave
            lower, upper = np.minimum(lower, measured.lower), np.maximum(upper, measured.upper)
        return replace(measured, lower=lower, upper=upper)

    if found.solution is None:
        return found
    kinds = (kind for kind in found.by_kind if not KINDS[kind].change)
    by_kind: dict[QuantityKind, Measurements] = {kind: own(found.by_kind[kind]) for kind in kinds}
    broken = [each for measured in by_kind.values() for each in measured.violations(scenario)]
    return Simulation(found.solution, by_kind, broken)
