"""What becomes of a plan when regulators and capacitors are left free to move."""

from collections.abc import Iterator, Mapping

from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.feeders.opendss.reference import Solution
from grideco.compiler.problem.options import Option
from grideco.compiler.problem.snapshots import during
from grideco.compiler.study.study import Study
from grideco.runtime.explain.flows import worst_of_each_rule
from grideco.runtime.explain.time_limit import TimeLimit
from grideco.runtime.result.explanation import FreeControls
from grideco.runtime.verification.simulator import Simulation, Simulator
from grideco.spec.spelling import counted, quoted


def free_controls(
    study: Study, stations: Mapping[Option, int], simulator: Simulator, time_limit: TimeLimit
) -> tuple[FreeControls, ...]:
    outcomes = []
    for snapshot in study.snapshots:
        if snapshot.feeder.taps or snapshot.feeder.capacitors:
            time_limit.check()
            name, simulation = (
                snapshot.spec.name,
                simulator.solve(snapshot, stations, free_controls=True),
            )
            moves = (
                tuple(_moves(snapshot.feeder, simulation.solution)) if simulation.solution else ()
            )
            settled = simulation.solution is not None and simulation.solution.settled
            outcomes.append(
                FreeControls(
                    snapshot=name,
                    passed=settled and not simulation.violations,
                    settled=settled,
                    moves=moves,
                    violation_count=len(simulation.violations),
                    violations=tuple(worst_of_each_rule(simulation.violations)),
                    message=f"With regulators and capacitors free{during(study.scenario, name)}, "
                    f"{_outcome(simulation, len(moves))}.",
                )
            )
    return tuple(outcomes)


def _moves(feeder: Feeder, solution: Solution) -> Iterator[str]:
    for name, taps in feeder.taps.items():
        for phase, before in taps.items():
            if (after := solution.taps[name][phase]) != before:
                yield f"regulator {quoted(name)} phase {phase}: tap {before} to {after}"
    for name, closed in feeder.capacitors.items():
        if (now := solution.capacitors[name]) != closed:
            yield f"capacitor {quoted(name)}: {closed or 'none'} closed to {now or 'none'}"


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
