"""A study's snapshots in OpenDSS, kept so that many plans can be tried on them."""

from collections.abc import Mapping
from dataclasses import dataclass

from grideco.compiler.feeders.opendss.reference import ConvergenceError, Reference, Solution
from grideco.compiler.network.gauges import GaugeKind
from grideco.compiler.problem.options import Option
from grideco.compiler.problem.snapshots import Snapshot, during
from grideco.compiler.study.study import Study
from grideco.runtime.result.verification import Violation
from grideco.runtime.verification.grid import Measurements, charger_loads, measure


@dataclass(frozen=True, eq=False)
class Simulation:
    """One plan in one snapshot. With no solution there are no measurements, and one violation."""

    solution: Solution | None
    by_kind: dict[GaugeKind, Measurements]
    violations: list[Violation]


class Simulator:
    """Builds each snapshot's circuit when it is first needed."""

    def __init__(self, study: Study) -> None:
        self._scenario = study.scenario
        self._circuits: dict[Snapshot, Reference] = {}

    def solve(
        self,
        snapshot: Snapshot,
        stations: Mapping[Option, int],
        load_scale: float = 1.0,
        free_controls: bool = False,
    ) -> Simulation:
        """The plan against the limits in force, with the existing loads times `load_scale`."""
        scenario, name = self._scenario, snapshot.spec.name
        chargers = charger_loads(scenario, stations, snapshot.spec.charger_share)
        # A circuit that diverged or was interrupted is not put back.
        circuit = self._circuits.pop(snapshot, None) or Reference(snapshot.feeder)
        try:
            solution = circuit.solve(chargers, load_scale, free_controls)
        except ConvergenceError:
            message = f"OpenDSS finds no solution with these chargers{during(scenario, name)}"
            return Simulation(
                None, {}, [Violation(rule="power_flow", message=message, snapshot=name)]
            )
        self._circuits[snapshot] = circuit
        by_kind = measure(scenario, snapshot, solution)
        broken = [each for measured in by_kind.values() for each in measured.violations(scenario)]
        return Simulation(solution, by_kind, broken)
