"""A study's snapshots in OpenDSS, kept so that many plans can be tried on them."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.feeders.opendss.engine.reference import ConvergenceError, Reference, Solution
from grideco.compiler.feeders.services import Service, ServicedFeeder, services_of, with_services
from grideco.compiler.model.decisions.options import Option, connected_loads, group_by, services_in
from grideco.compiler.model.decisions.phases import by_phase, loads_of
from grideco.compiler.model.limits.kinds import KINDS
from grideco.compiler.model.operating_points.snapshots import Snapshot
from grideco.compiler.network.monitored import QuantityKind
from grideco.compiler.study.study import Study
from grideco.runtime.checks.verification.grid import (
    Measurements,
    Usage,
    collapse,
    measure_solution,
    severity,
)
from grideco.runtime.result.verification import Violation, WorstCase
from grideco.spec import Scenario
from grideco.spec.diagnostics import listed, quoted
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


@dataclass(frozen=True, eq=False)
class Simulated:
    """One OpenDSS run of a plan, and what was simulated."""

    snapshot: Snapshot
    usage: Usage
    simulation: Simulation
    eased: Sequence[Violation] = ()  # the proof's limits that it breaks, where its own are wider
    shares: Mapping[Option, float] = field(default_factory=dict)  # where the controls acted

    @property
    def is_hunting(self) -> bool:
        return self.simulation.solution is not None and not self.simulation.solution.settled

    @property
    def holds(self) -> bool:
        return not (self.simulation.violations or self.is_hunting)

    @cached_property
    def severity(self) -> float:
        return max(map(severity, self.simulation.by_kind.values()), default=np.inf)

    @cached_property
    def moves(self) -> tuple[str, ...]:
        """Each tap and capacitor that has left the snapshot's position, in words."""
        feeder, solution = self.snapshot.feeder, self.simulation.solution
        if solution is None:
            return ()
        taps = (
            f"regulator {quoted(name)} phase {phase}: tap {before} to {after}"
            for name, by_phase in feeder.taps.items()
            for phase, before in by_phase.items()
            if (after := solution.taps[name][phase]) != before
        )
        capacitors = (
            f"capacitor {quoted(name)}: {closed or 'none'} closed to {now or 'none'}"
            for name, closed in feeder.capacitors.items()
            if (now := solution.capacitors[name]) != closed
        )
        return (*taps, *capacitors)

    def worst_case(self, scenario: Scenario) -> WorstCase:
        """The limit that it passes most or comes nearest to, or else that the controls hunt."""
        usage, by_kind = self.usage, self.simulation.by_kind
        if self.is_hunting and not self.simulation.violations:
            found = collapse(scenario, self.snapshot.spec.name, usage, "they hunt without settling")
        elif by_kind:
            measured = replace(max(by_kind.values(), key=severity), usage=usage)
            found = measured.against_limit(scenario, int(measured.excess.argmax()))
        else:
            [found] = self.simulation.violations
        is_full = bool(usage.shares) and not str(usage)
        reading = dict(found) | {
            "message": found.message + " with every station full" * is_full,
            "in_use": tuple(usage.shares) if usage.in_use is None else usage.in_use,
        }
        return WorstCase.model_validate(
            reading | {"shares": usage.shares, "by_phase": usage.by_phase}
        )

    def acting_violations(self, scenario: Scenario) -> list[Violation]:
        """What it breaks, in words that say which controls acted."""
        if self.is_hunting:
            words = "regulators or capacitors hunt without settling"
            found = collapse(scenario, self.snapshot.spec.name, self.usage, words)
            return [found.model_copy(update={"rule": "hunting", "is_acting": True})]
        after = ", once the controls act" + f" ({listed(self.moves, 2)})" * bool(self.moves)
        return [
            each.model_copy(update={"message": each.message + after, "is_acting": True})
            for each in self.simulation.violations
        ]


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
        of its power, and the existing loads times `load_scale`. `shares` may be of its phases.
        """
        scenario = self._scenario
        shares = shares or dict.fromkeys(loads_of(scenario, stations), 1.0)
        usage, in_use = usage_of(self._sites, stations, shares), _in_use(stations, shares)
        chargers = connected_loads(
            {option: count * snapshot.spec.share_of(option) for option, count in in_use.items()}
        )
        _, built, circuit = kept = self._circuit(snapshot, stations)
        key = snapshot.general or snapshot
        del self._circuits[key]  # one that diverges or is interrupted is not put back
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
        self._circuits[key] = kept
        solution = _among(snapshot.feeder, built, solution)
        by_kind = measure_solution(scenario, snapshot, usage, solution, base)
        return Simulation.of(scenario, solution, by_kind)

    def act(
        self,
        snapshot: Snapshot,
        stations: Mapping[Option, int],
        shares: Mapping[Option, float],
        *,
        keeps_pins: bool = True,
    ) -> Simulated:
        """The plan once the controls have settled under its load, from the snapshot's positions."""
        found = self.solve(snapshot, stations, shares, free_controls=True, keeps_pins=keeps_pins)
        return Simulated(snapshot, usage_of(self._sites, stations, shares), found, shares=shares)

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
                del self._circuits[snapshot.general or snapshot]
                words = "OpenDSS finds no solution, even with no chargers"
                failure = collapse(self._scenario, snapshot.spec.name, Usage(), words)
                yield Simulation(None, {}, [failure])
            else:
                yield self.solve(snapshot, stations, dict.fromkeys(stations, 0.0))

    def _circuit(self, snapshot: Snapshot, stations: Mapping[Option, int]) -> _Circuit:
        bought, snapshot = services_in(stations), snapshot.general or snapshot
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


def _in_use(stations: Mapping[Option, int], shares: Mapping[Option, float]) -> dict[Option, float]:
    """The chargers that draw at each option or phase, where there are any."""
    loads = by_phase(stations) if any(option.phase_of for option in shares) else stations
    return {option: count * shares[option] for option, count in loads.items() if shares[option]}


def usage_of(
    sites: Sequence[Site], stations: Mapping[Option, int], shares: Mapping[Option, float]
) -> Usage:
    """Each site's share of its power. Types and phases that differ count by their kW."""
    options, by_site, is_uneven = list(shares), {}, False
    full, in_use = _in_use(stations, dict.fromkeys(shares, 1.0)), _in_use(stations, shares)
    for site, members in group_by(option.site for option in options).items():
        own = [shares[options[k]] for k in members]
        kw = [full[options[k]] * options[k].charger.kw for k in members]
        by_site[sites[site].name] = (
            float(np.average(own, weights=kw)) if len({*own}) > 1 else own[0]
        )
        is_uneven |= len({shares[options[k]] for k in members if options[k].phase_of}) > 1
    phases: dict[str, dict[str, float]] = {}
    for option, count in in_use.items() if is_uneven else ():
        own_phases = phases.setdefault(sites[option.site].name, {})
        own_phases[option.phases] = own_phases.get(option.phases, 0) + count
    drawing = {option.site for option in in_use}
    rounded, real = (
        sum(each[at] for at in each if at.site in drawing) for each in (full, stations)
    )
    services = frozenset(service.name for service in services_in(stations))
    return Usage(by_site, services, phases, rounded > real)
