"""A study's snapshots in OpenDSS, kept so that many plans can be tried on them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from grideco.compiler.feeders.opendss.reference import ConvergenceError, Reference, Solution
from grideco.compiler.network.gauges import GaugeKind
from grideco.compiler.problem.options import Option
from grideco.compiler.problem.snapshots import Snapshot
from grideco.compiler.study.study import Study
from grideco.runtime.result.verification import Violation
from grideco.runtime.verification.grid import Measurements, Usage, charger_loads, collapse, measure
from grideco.spec.sites import Site


@dataclass(frozen=True, eq=False)
class Simulation:
    """One plan in one snapshot. With no solution there are no measurements, and one violation."""

    solution: Solution | None
    by_kind: dict[GaugeKind, Measurements]
    violations: list[Violation]


class Simulator:
    """Builds each snapshot's circuit when it is first needed."""

    def __init__(self, study: Study) -> None:
        self._scenario, self._sites = study.scenario, study.sites
        self._circuits: dict[Snapshot, Reference] = {}

    def solve(
        self,
        snapshot: Snapshot,
        stations: Mapping[Option, int],
        shares: Mapping[Option, float] | None = None,
        load_scale: float = 1.0,
        free_controls: bool = False,
    ) -> Simulation:
        """The plan against the limits in force, with each station drawing its share or else all
        of its power, and the existing loads times `load_scale`.
        """
        scenario, shares = self._scenario, shares or dict.fromkeys(stations, 1.0)
        usage = usage_of(self._sites, shares)
        drawing = {
            option: count * shares[option] for option, count in stations.items() if shares[option]
        }
        chargers = charger_loads(scenario, drawing, snapshot.spec.charger_share)
        # A circuit that diverged or was interrupted is not put back.
        circuit = self._circuits.pop(snapshot, None) or Reference(snapshot.feeder)
        base = None
        try:
            if (
                scenario.limits.voltage_step or scenario.limits.angle_shift_deg
            ) and not free_controls:
                base = (
                    snapshot.feeder.voltage
                    if load_scale == 1
                    else circuit.solve((), load_scale).voltage
                )
            solution = circuit.solve(chargers, load_scale, free_controls)
        except ConvergenceError:
            words = "OpenDSS finds no solution with these chargers"
            return Simulation(None, {}, [collapse(scenario, snapshot.spec.name, usage, words)])
        self._circuits[snapshot] = circuit
        flow = solution.voltage, solution.windings, solution.lines
        by_kind = measure(scenario, snapshot, usage, flow, base)
        broken = [each for measured in by_kind.values() for each in measured.violations(scenario)]
        return Simulation(solution, by_kind, broken)


def usage_of(sites: Sequence[Site], shares: Mapping[Option, float]) -> Usage:
    return Usage({sites[option.site].name: share for option, share in shares.items()})
