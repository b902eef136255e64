"""A study's snapshots in OpenDSS, kept so that many plans can be tried on them."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

import numpy as np

from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.feeders.opendss.engine.reference import ConvergenceError, Reference, Solution
from grideco.compiler.feeders.services import Service, ServicedFeeder, services_of, with_services
from grideco.compiler.model.decisions.options import Option, connected_loads, group_by, services_in
from grideco.compiler.model.limits.kinds import KINDS
from grideco.compiler.model.operating_points.snapshots import Snapshot
from grideco.compiler.network.monitored import QuantityKind
from grideco.compiler.study.study import Study
from grideco.runtime.checks.verification.grid import Measurements, Usage, collapse, measure_solution
from grideco.runtime.result.verification import Violation
from grideco.spec import Scenario
from grideco.spec.sites.table import Site

# The services that are bought, the feeder with them, and its circuit in OpenDSS.
_Circuit = tuple[tuple[Service, ...], Feeder, Reference]


@dataclass(frozen=True, eq=False)
class Simulation:
    """One plan in one snapshot. With no solution there are no measurements, and one violation."""

    solution: Solution | None
    by_kind: dict[QuantityKind, Measurements]
    violations: list[Violation]

    @classmethod
    def of(
        cls, scenario: Scenario, solution: Solution, by_kind: dict[QuantityKind, Measurements]
    ) -> "Simulation":
        """With the violations that these measurements show."""
        broken = [each for measured in by_kind.values() for each in measured.violations(scenario)]
        return cls(solution, by_kind, broken)


class Simulator:
    """Builds each snapshot's circuit when it is first needed, and again for other services."""

    def __init__(self, study: Study) -> None:
        self._scenario, self._sites = study.scenario, study.sites
        self._circuits: dict[Snapshot, _Circuit] = {}

    def solve(
        self,
        snapshot: Snapshot,
        stations: Mapping[Option, int],
        shares: Mapping[Option, float] | None = None,
        load_scale: float = 1.0,
        free_controls: bool = False,
        keeps_pins: bool = False,
    ) -> Simulation:
        """The plan against the limits in force, with each station drawing its share or else all
        of its power, and the existing loads times `load_scale`.
        """
        scenario, shares = self._scenario, shares or dict.fromkeys(stations, 1.0)
        usage = usage_of(self._sites, stations, shares)
        drawing = {
            option: count * shares[option] for option, count in stations.items() if shares[option]
        }
        chargers = connected_loads(drawing, snapshot.spec.charger_share)
        _, built, circuit = kept = self._circuit(snapshot, stations)
        del self._circuits[snapshot]  # one that diverges or is interrupted is not put back
        limits_a_change = any(at.change and at.is_limited(scenario.limits) for at in KINDS.values())
        base = None
        try:
            if limits_a_change and not free_controls:
                base = snapshot.feeder.voltage
                if load_scale != 1:
                    base = _among(snapshot.feeder, built, circuit.solve((), load_scale)).voltage
            solution = circuit.solve(chargers, load_scale, free_controls, keeps_pins)
        except ConvergenceError:
            words = "OpenDSS finds no solution with these chargers"
            return Simulation(None, {}, [collapse(scenario, snapshot.spec.name, usage, words)])
        self._circuits[snapshot] = kept
        solution = _among(snapshot.feeder, built, solution)
        by_kind = measure_solution(scenario, snapshot, usage, solution, base)
        return Simulation.of(scenario, solution, by_kind)

    @contextmanager
    def without(
        self, snapshot: Snapshot, stations: Mapping[Option, int], units: Collection[str]
    ) -> Iterator[Simulation]:
        """Gives the snapshot with those generating units off, and no station drawing.

        They stay off for this plan until the block ends, or a simulation has no solution.
        """
        with ExitStack() as stack:
            try:
                stack.enter_context(self._circuit(snapshot, stations)[2].without(units))
            except ConvergenceError:
                del self._circuits[snapshot]
                words = "OpenDSS finds no solution, even with no chargers"
                failure = collapse(self._scenario, snapshot.spec.name, Usage(), words)
                yield Simulation(None, {}, [failure])
            else:
                yield self.solve(snapshot, stations, dict.fromkeys(stations, 0.0))

    def _circuit(self, snapshot: Snapshot, stations: Mapping[Option, int]) -> _Circuit:
        bought = services_in(stations)
        if snapshot not in self._circuits or self._circuits[snapshot][0] != bought:
            built = with_services(snapshot.feeder, bought)
            amps = self._scenario.limits.default_line_amps
            self._circuits[snapshot] = bought, built, Reference(built, snapshot.feeder, amps)
        return self._circuits[snapshot]


def _among(feeder: Feeder, built: Feeder, solution: Solution) -> Solution:
    """The voltages of `built`, laid out for a feeder in which further services stand unloaded."""
    if not isinstance(feeder, ServicedFeeder):
        return solution
    nodes = len(feeder.bare.voltage)
    voltage = feeder.unloaded(solution.voltage[:nodes])
    places = [
        feeder.first_node[service] + coil
        for service in services_of(built)
        for coil in range(len(service.coils))
    ]
    voltage[places] = solution.voltage[nodes:]
    return replace(solution, voltage=voltage, voltages=feeder.voltages.read(voltage))


def usage_of(
    sites: Sequence[Site], stations: Mapping[Option, int], shares: Mapping[Option, float]
) -> Usage:
    """Each site's share of its power. Types that draw different shares count by their kW."""
    options, by_site = list(shares), {}
    for site, members in group_by(option.site for option in options).items():
        own = [shares[options[k]] for k in members]
        kw = [stations[options[k]] * options[k].charger.kw for k in members]
        by_site[sites[site].name] = (
            float(np.average(own, weights=kw)) if len({*own}) > 1 else own[0]
        )
    return Usage(by_site, frozenset(service.name for service in services_in(stations)))
