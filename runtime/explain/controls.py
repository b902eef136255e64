"""What becomes of a plan when regulators and capacitors are left free to move."""

from dataclasses import replace

from grideco.compiler.model.operating_points.conditions import during
from grideco.runtime.checks.controls.acting import can_act
from grideco.runtime.checks.stress import controls
from grideco.runtime.checks.stress.bench import Bench
from grideco.runtime.checks.stress.suite import Stressed
from grideco.runtime.checks.verification.simulator import Simulation
from grideco.runtime.explain.flows import worst_of_each_rule
from grideco.runtime.explain.time_limit import TimeLimit
from grideco.runtime.result.explanation import FreeControls
from grideco.spec.diagnostics import counted


def free_controls(
    bench: Bench, stressed: Stressed, time_limit: TimeLimit
) -> tuple[FreeControls, ...]:
    """The plan with controls free: each snapshot's first failing occupancy, or else the full one.

    Pinned controls move too, so the stress test's runs serve only where none is pinned.
    """
    scenario, snapshots, runs = bench.plan.study.scenario, bench.plan.snapshots, stressed.acting
    if scenario.pins_controls and can_act(snapshots, keeps_pins=False):
        runs = [*controls.simulate(replace(bench, checkpoint=time_limit.check), keeps_pins=False)]
    outcomes = []
    for snapshot in snapshots:
        name = snapshot.spec.name
        if tried := [each for each in runs if each.snapshot is snapshot]:
            found = min(tried, key=lambda each: each.holds)
            simulation, solution = found.simulation, found.simulation.solution
            outcomes.append(
                FreeControls(
                    snapshot=name,
                    passed=found.holds,
                    settled=solution is not None and solution.settled,
                    moves=found.moves,
                    violation_count=len(simulation.violations),
                    violations=tuple(worst_of_each_rule(simulation.violations)),
                    message=f"With regulators and capacitors free{during(scenario, name)}, "
                    f"{_outcome(simulation, len(found.moves))}"
                    + f", in the {counted(len(tried), 'case')} simulated" * found.holds
                    + ".",
                )
            )
    return tuple(outcomes)


def _outcome(simulation: Simulation, moves: int) -> str:
    if simulation.solution is None:
        return "OpenDSS finds no solution"
    motion = f"{counted(moves, 'setting')} would change" if moves else "nothing moves"
    if not simulation.solution.settled:
        motion = "they hunt without settling; where they were stopped"
    else:
        motion += " and"
    if not simulation.violations:
        return f"{motion} every limit holds"
    worst = "; ".join(each.message for each in worst_of_each_rule(simulation.violations))
    return f"{motion} {counted(len(simulation.violations), 'limit')} would be broken: {worst}"
