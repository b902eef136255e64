"""What becomes of a plan when regulators and capacitors are left free to move."""

from collections.abc import Iterator, Mapping

from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.feeders.opendss.reference import Solution
from grideco.compiler.problem.options import Option
from grideco.compiler.problem.snapshots import during
from grideco.compiler.study.study import Study
from grideco.runtime.explain.effort import Effort
from grideco.runtime.explain.flows import worst_of_each_rule
from grideco.runtime.result.explanation import FreeControls
from grideco.runtime.verification.bench import Bench, Trial
from grideco.spec.spelling import counted, quoted


def free_controls(
    study: Study, stations: Mapping[Option, int], bench: Bench, effort: Effort
) -> tuple[FreeControls, ...]:
    outcomes = []
    for snapshot in study.snapshots:
        if snapshot.feeder.taps or snapshot.feeder.capacitors:
            effort.check()
            name, trial = snapshot.spec.name, bench.solve(snapshot, stations, free_controls=True)
            moves = tuple(_moves(snapshot.feeder, trial.solution)) if trial.solution else ()
            settled = trial.solution is not None and trial.solution.settled
            outcomes.append(
                FreeControls(
                    snapshot=name,
                    passed=settled and not trial.violations,
                    settled=settled,
                    moves=moves,
                    violation_count=len(trial.violations),
                    violations=tuple(worst_of_each_rule(trial.violations)),
                    message=f"With regulators and capacitors free{during(study.scenario, name)}, "
                    f"{_outcome(trial, len(moves))}.",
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


def _outcome(trial: Trial, moves: int) -> str:
    if trial.solution is None:
        return "OpenDSS finds no solution"
    motion = f"{counted(moves, 'setting')} would change" if moves else "nothing moves"
    if not trial.solution.settled:
        motion = "they hunt without settling; where they were stopped"
    else:
        motion += " and"
    if not trial.violations:
        return f"{motion} every limit holds"
    worst = "; ".join(each.message for each in worst_of_each_rule(trial.violations))
    return f"{motion} {counted(len(trial.violations), 'limit')} would be broken: {worst}"
