"""What becomes of a plan when regulators and capacitors are left free to move."""

from collections.abc import Iterator

from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.feeders.opendss.reference import Solution
from grideco.compiler.problem.snapshots import during
from grideco.runtime.explain.flows import Flows, worst_of_each_rule
from grideco.runtime.explain.time_limit import TimeLimit
from grideco.runtime.result.explanation import FreeControls
from grideco.runtime.verification.simulator import Simulation, Simulator
from grideco.runtime.verification.verify import stations_of
from grideco.spec.spelling import counted, quoted


def free_controls(
    flows: Flows, simulator: Simulator, time_limit: TimeLimit
) -> tuple[FreeControls, ...]:
    """In each snapshot, the first of the plan's cases that fails, or else the full one."""
    study, stations = flows.study, stations_of(flows.study, flows.counts)
    outcomes = []
    for snapshot in study.snapshots:
        if snapshot.feeder.taps or snapshot.feeder.capacitors:
            tried: list[Simulation] = []
            for case in flows.cases:
                if case.snapshot is snapshot and all(map(_passes, tried)):
                    time_limit.check()
                    tried.append(
                        simulator.solve(snapshot, stations, case.shares, free_controls=True)
                    )
            name, simulation = snapshot.spec.name, min(tried, key=_passes)
            moves = (
                tuple(_moves(snapshot.feeder, simulation.solution)) if simulation.solution else ()
            )
            settled = simulation.solution is not None and simulation.solution.settled
            outcomes.append(
                FreeControls(
                    snapshot=name,
                    passed=_passes(simulation),
                    settled=settled,
                    moves=moves,
                    violation_count=len(simulation.violations),
                    violations=tuple(worst_of_each_rule(simulation.violations)),
                    message=f"With regulators and capacitors free{during(study.scenario, name)}, "
                    f"{_outcome(simulation, len(moves))}.",
                )
            )
    return tuple(outcomes)


def _passes(simulation: Simulation) -> bool:
    solution = simulation.solution
    return solution is not None and solution.settled and not simulation.violations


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
