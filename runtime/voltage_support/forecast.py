"""A linear forecast of what each measure does to one plan's readings. It proves nothing.

A *state* is one vector of readings: the telling ones of every snapshot, with the stations empty and
in use. A measure adds its *effect* to it. Effects allow for the regulators, which settle again with
the stations empty and so take back what a measure does to the voltages that they hold.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from grideco.compiler.arrays import Complexes, Flags, Floats, Integers, Sparse
from grideco.compiler.feeders.feeder import Element
from grideco.compiler.feeders.feeding import Feeding
from grideco.compiler.feeders.opendss.engine.reference import solve_with
from grideco.compiler.feeders.projects.equipment import Injection, Span
from grideco.compiler.feeders.projects.measures import Measure, Measures, TapChanger
from grideco.compiler.feeders.services import without_services
from grideco.compiler.model.decisions.options import connected_loads
from grideco.compiler.model.limits.conditional import AssetRows
from grideco.compiler.model.limits.in_force import unharmed
from grideco.compiler.model.operating_points.snapshots import Snapshot
from grideco.compiler.network.jacobian import Jacobian
from grideco.compiler.network.network import GROUND, POWER_BASE_VA, Network, Port
from grideco.compiler.network.powerflow import PowerFlowError
from grideco.compiler.study.study import Study
from grideco.runtime.checks.occupancy.patterns import GridCheck
from grideco.runtime.checks.verification.verify import stations_of
from grideco.runtime.voltage_support.shortfall import Shortfall, Watched
from grideco.spec.scenario.upgrades import ConductorItem

LIGHT_LOAD = 0.3  # of a snapshot's, at which a fixed tap must still keep its own bus in limits
NEAR_PU, NEAR_LOADING = 0.02, 0.25  # a limit with more room than this is watched only by sampling
WATCHED = 300  # voltages of each case: the lowest, the highest, and as many evenly chosen
ROUTES = 4  # the worst buses of each case, whose ways to the source get measures
_NOTABLE = 0.1  # of a capacitor's rise at its own bus


@dataclass(frozen=True, eq=False)
class _Case:
    """One snapshot with some load at the stations."""

    snapshot: Snapshot
    load: Floats
    voltage: Complexes
    scale: float = 1.0  # above 1 where only a part of the load has a solution


@dataclass(frozen=True, eq=False)
class Regulation:
    """What a regulator does to a state. Each of its units holds one reading of each snapshot."""

    held: Integers
    response: Floats  # (held, state): for 1 pu more at one of them, and none at the others

    def settled(self, effects: Floats) -> Floats:
        return np.asarray(effects - effects[..., self.held] @ self.response)


class Forecast:
    """`measures` and `effects` go together, and so do `spans` and `span_effects` for each item."""

    def __init__(self, study: Study, grid: GridCheck, counts: Integers) -> None:
        scenario, stations = study.scenario, stations_of(study, counts)
        choices, self._voltage_max = study.choices_of(stations, ()), scenario.limits.voltage_max
        self._snapshots = [each.for_plan(choices) for each in study.snapshots]
        cases = [[*_cases(at, grid, number, counts)] for number, at in enumerate(self._snapshots)]
        feeding = Feeding(first := self._snapshots[0].feeder)
        route = {
            one for at in stations for one in feeding.elements(*at.connections, service=at.service)
        }
        for bus in {bus for own in cases for case in own for bus in _worst_buses(case)}:
            route.update(feeding.elements(*first.buses[bus].connections))
        self.source = Measures(without_services(first), scenario.upgrades.voltage_support, route)
        self.measures = self.source.all(
            self._voltage_max, shares_bank=scenario.sole_feeder.shares_bank
        )
        self.spans = {
            item: [at for at in self.source.spans if at.km and self.source.fits(item.kv, at)]
            for item in scenario.upgrades.voltage_support.conductors
        }
        self._ports = {port: None for each in self.measures for port in each.ports}
        parts = [_Part(self, study, own) for own in cases]
        self.state = np.concatenate([part.state for part in parts])
        self.shortfall = Shortfall(
            [each for part in parts for each in part.watched], study.assets, choices
        )
        starts = np.cumsum([0, *(len(part.state) for part in parts)]).tolist()
        self._parts = list(zip(starts, parts, strict=False))
        self._switching: dict[Measure, tuple[float, float]] = {}
        self.effects = np.hstack([part.effects for part in parts])
        self.span_effects = {
            item: np.hstack([part.span_effects[item] for part in parts]) for item in self.spans
        }
        self.is_usable = np.array([self._prepare(*each) for each in enumerate(self.measures)], bool)
        for item, spans in self.spans.items():
            carries = [self.amps(span) <= item.amps for span in spans]
            self.span_effects[item] *= np.array(carries)[:, None] if spans else 1

    def measured(self, edits: Sequence[str], forecast: Floats) -> tuple[Floats, float]:
        """A state with OpenDSS's voltages after these edits, and the most (pu) by which any voltage
        that the state lacks is past a limit. Raises ConvergenceError.
        """
        states, misses = zip(*(part.measured(edits) for _, part in self._parts), strict=True)
        state = np.concatenate(states)
        return np.where(np.isnan(state), forecast, state), max(misses)

    def edits(self, measure: Measure) -> tuple[str, ...]:
        control = measure.switching(*self._switching[measure]) if measure.switching else ""
        return (*measure.edits, *control.splitlines())

    def regulation(self, measure: Measure) -> Regulation:
        """Of a new regulator."""
        held = [start + part.reading(measure.ports) for start, part in self._parts]
        response = block_diag(*(part.responses[measure] for _, part in self._parts))
        return Regulation(np.concatenate(held), response)

    def lowest_at(self, measure: Measure, state: Floats) -> float:
        """The least voltage at a measure's own place, in any case."""
        rows = (start + part.every_reading(measure.ports) for start, part in self._parts)
        return min(float(state[each].min()) for each in rows)

    def amps(self, span: Span) -> float:
        return max(part.amps(span) for _, part in self._parts)

    def _prepare(self, number: int, measure: Measure) -> bool:
        """Choose a capacitor's control. Returns whether the measure is worth trying."""
        if measure.span:
            return self.amps(measure.span) <= measure.amps
        own = [(start, part, part.reading(measure.ports)) for start, part in self._parts]
        if measure.fixed_rise > 0:
            light = (part.state + (1 - LIGHT_LOAD) * part.drop for _, part, _ in own)
            highest = max(
                each[at].max(initial=0) for each, (*_, at) in zip(light, own, strict=True)
            )
            return bool(highest + measure.fixed_rise <= self._voltage_max)
        if not measure.switching:
            return True
        closed = [(part.state + part.effects[number])[at].max() for _, part, at in own]
        _, part, at = own[int(np.argmin(closed))]
        # As the load falls, each voltage regains its drop. The bank opens before any that it
        # raises would pass its limit.
        effect, rise = part.effects[number], part.effects[number][at].max()
        raised = part.is_empty_voltage & (effect > _NOTABLE * rise) & (part.drop > 1e-6)
        relief = ((part.upper - part.state - effect)[raised] / part.drop[raised]).min(initial=1.0)
        opens = min(closed) + max(relief * part.drop[at].max(), 0.005)
        opens = min(opens, self._voltage_max)
        self._switching[measure] = opens - 1.5 * abs(rise) - 0.002, opens
        for (start, part, _), volts in zip(own, closed, strict=True):
            self.effects[number, start : start + len(part.state)] *= volts <= opens
        return True


class _Part:
    """One snapshot's part of the state. Its first case has the stations empty."""

    def __init__(self, whole: Forecast, study: Study, cases: Sequence[_Case]) -> None:
        self._study, self._cases, snapshot = study, cases, cases[0].snapshot
        changers = whole.source.tap_changers(without_services(snapshot.feeder))
        ports = [*dict.fromkeys([*whole._ports, *(each.port for each in changers)])]
        self._place = {port: at for at, port in enumerate(ports)}
        network, limits = snapshot.point.network, snapshot.separate_limits[0]
        owners = AssetRows.of(study.assets, limits.quantities) if study.assets else None
        base, gauges = limits.quantities.read(snapshot.point.voltage), network.voltage_across(ports)
        self.watched, self._rows, states = list[Watched](), list[Sparse](), list[Floats]()
        general = (snapshot.general or snapshot).separate_limits[0]
        harmless = np.where(np.isinf(limits.upper), unharmed(general.upper, base), limits.upper)
        for case in cases:
            limits = replace(
                limits, upper=snapshot.separate_limits[0].upper if states else harmless
            )
            readings = base + case.scale * (limits.quantities.read(case.voltage) - base)
            rows = _telling(readings, limits.lower, limits.upper, limits.is_loading, owners)
            self.watched.append(Watched(len(ports), rows, limits, owners))
            self._rows.append(sparse.vstack([gauges, limits.quantities.rows[rows]], format="csr"))
            at_rest = np.abs(self._rows[-1] @ snapshot.point.voltage)
            states.append(at_rest + case.scale * (np.abs(self._rows[-1] @ case.voltage) - at_rest))
        self._starts = np.cumsum([0, *map(len, states)])[:-1]
        self.state = np.concatenate(states)
        self.upper = np.concatenate([at.padded(at.limits.upper, np.inf) for at in self.watched])
        is_current = np.concatenate([at.padded(limits.is_loading, 0) for at in self.watched]) > 0
        self.is_empty_voltage = ~is_current & (np.arange(len(self.state)) < len(states[0]))
        self._currents = np.flatnonzero(is_current)
        self._jacobians = [
            Jacobian(network, case.voltage, snapshot.point.charger_power @ case.load)
            for case in cases
        ]
        self._regulate(changers)
        self._find_effects(whole, changers)
        rest = np.abs(self._rows[0] @ network.unloaded) - states[0]
        self.drop = self._existing.settled(np.pad(rest, (0, len(self.state) - len(rest))))

    def reading(self, ports: Sequence[Port]) -> Integers:
        """Where the state has these voltages with the stations empty."""
        return np.array([self._place[port] for port in ports], dtype=np.int64)

    def every_reading(self, ports: Sequence[Port]) -> Integers:
        return np.ravel(np.add.outer(self._starts, self.reading(ports)))

    def amps(self, span: Span) -> float:
        nodes, volts = span.nodes.ravel(), self._cases[0].snapshot.point.network.base_volts
        flows = (span.admittance @ (case.voltage * volts)[nodes] for case in self._cases)
        return max(float(np.abs(each).max()) for each in flows)

    def measured(self, edits: Sequence[str]) -> tuple[Floats, float]:
        """With NaN for each current, since the edits change the rows that would give it."""
        study, snapshot = self._study, self._cases[0].snapshot
        feeder, bare = snapshot.feeder, without_services(snapshot.feeder)
        engine = study.inputs.source.settled_with(bare, snapshot.spec, edits)
        engine.run_all(feeder.setup[len(bare.setup) :])
        states, miss, volts = [], 0.0, feeder.network.base_volts
        for case, rows, watched in zip(self._cases, self._rows, self.watched, strict=True):
            in_use = zip(study.options, (case.scale * case.load).tolist(), strict=True)
            drawing = snapshot.point.drawing(np.ones(len(case.load), dtype=np.int64))
            stations = {
                at: n * snapshot.spec.share_of(at)
                for (at, n), draws in zip(in_use, drawing, strict=True)
                if n * draws
            }
            solve_with(engine, connected_loads(stations))
            voltage = engine.voltages_at(engine.node_numbers(feeder.addresses.nodes)) / volts
            states.append(np.abs(rows @ voltage))
            limits, readings = watched.limits, watched.limits.quantities.read(voltage)
            is_rebuildable = watched.owners.asset >= 0 if watched.owners else False
            excess = np.maximum(
                readings - limits.upper, (limits.lower - readings) * ~np.asarray(is_rebuildable)
            )
            excess[watched.rows] = 0
            miss = max(miss, excess[~limits.is_loading].max())
        state = np.concatenate(states)
        state[self._currents] = np.nan
        return state, miss

    def _regulate(self, changers: Sequence[TapChanger]) -> None:
        held, rises = self.reading([at.port for at in changers]), [at.boost for at in changers]
        self._existing = Regulation(held, _holding(self._effects(rises), held))

    def _find_effects(self, whole: Forecast, changers: Sequence[TapChanger]) -> None:
        measures, settled = whole.measures, self._existing.settled
        self.effects = np.zeros((len(measures), len(self.state)))
        wanted = {at: each.injection for at, each in enumerate(measures) if each.injection}
        self.effects[[*wanted]] = settled(self._effects([*wanted.values()]))
        for at, measure in enumerate(measures):
            rises = [dict(measure.set_points).get(each.control, 0.0) for each in changers]
            self.effects[at] += rises @ self._existing.response
        boosts = iter(settled(self._effects([one for at in measures for one in at.boosts])))
        self.responses = {
            each: _holding(np.array([next(boosts) for _ in each.boosts]), self.reading(each.ports))
            for each in measures
            if each.boosts
        }
        self.span_effects = {
            item: settled(self._effects([span.with_conductor(item) for span in spans]))
            + self._rerated(item, spans)
            for item, spans in whole.spans.items()
        }

    def _effects(self, injections: Sequence[Injection]) -> Floats:
        """(injections, state). The changed element's own current is taken to stay as it is."""
        if not injections:
            return np.zeros((0, len(self.state)))
        found = []
        for case, rows, jacobian in zip(self._cases, self._rows, self._jacobians, strict=True):
            network = case.snapshot.point.network
            currents = _currents(network, case.voltage, injections)
            both = network.factors.between(sparse.vstack([rows, network.incidence]), currents)
            change, at_ports = np.split(both, [rows.shape[0]])
            # The loads draw less as their voltage rises.
            reaction = jacobian.reaction(at_ports)
            core = network.core
            change -= core.reading(rows) @ jacobian.factors.solve_complex(core.spread @ reaction)
            before = (rows @ case.voltage)[:, None]
            found.append(np.abs(before + change) - np.abs(before))
        effects, nodes = np.vstack(found), sparse.vstack(self._rows)[self._currents] != 0
        inside = (nodes.astype(int) @ (currents != 0).astype(int)).toarray()
        effects[self._currents] *= inside < nodes.sum(axis=1)[:, None]
        return np.asarray(effects.T)

    def _rerated(self, item: ConductorItem, spans: Sequence[Span]) -> Floats:
        """A span with new conductor reads its current over the new rating."""
        feeder, effects = self._cases[0].snapshot.feeder, np.zeros((len(spans), len(self.state)))
        pairs = zip(feeder.lines.labels, feeder.addresses.lines, strict=True)
        rating = {label.element: probe.amps for label, probe in pairs}
        number: dict[Element, int] = {("line", span.name): at for at, span in enumerate(spans)}
        for start, watched in zip(self._starts.tolist(), self.watched, strict=True):
            for place, label in enumerate(watched.labels, start + watched.gauges):
                if (at := number.get((label.kind, label.element))) is not None:
                    effects[at, place] = self.state[place] * (rating[label.element] / item.amps - 1)
        return effects


def _cases(snapshot: Snapshot, grid: GridCheck, number: int, counts: Integers) -> Iterator[_Case]:
    """With the stations empty, full, and at the last pattern at which the plan has failed."""
    shares = [share for at, share in grid.patterns if at == number]
    yield _Case(snapshot, np.zeros(len(counts)), snapshot.point.voltage)
    for load in np.unique([shares[0] * counts, shares[-1] * counts], axis=0):
        for scale in (1, 1.5, 2.5, 5, 20) if load.any() else ():
            try:
                yield _Case(snapshot, load / scale, snapshot.point.power_flow(load / scale), scale)
            except PowerFlowError:
                continue
            break


def _worst_buses(case: _Case) -> Iterator[str]:
    """Some buses past a limit, from the worst to the least so."""
    limits, buses = case.snapshot.separate_limits[0], case.snapshot.feeder.buses
    excess = np.where(limits.is_loading, 0, limits.excess(case.voltage))
    rows = np.argsort(-excess, kind="stable")[: np.count_nonzero(excess > 1e-9)]
    for row in rows[:: len(rows) // ROUTES + 1].tolist():
        bus = buses.get(key := limits.quantities.labels[row].element.casefold())
        if bus and bus.connections:
            yield key


def _telling(
    readings: Floats, lower: Floats, upper: Floats, is_loading: Flags, owners: AssetRows | None
) -> Integers:
    """The quantities to watch: enough to tell what limits a plan and what it must replace."""
    voltages, low = np.flatnonzero(~is_loading), readings - lower
    ranked = partial(np.argsort, kind="stable")
    chosen = [
        np.flatnonzero(is_loading & (upper - readings < NEAR_LOADING)),
        voltages[ranked(low[voltages])[:WATCHED]],
        voltages[ranked((upper - readings)[voltages])[:WATCHED]],
        voltages[:: len(voltages) // WATCHED + 1],
    ]
    if owners is not None:
        rows = voltages[ranked(low[voltages])]
        of_no_service = rows[owners.asset[rows] < 0]
        rows = rows[(low[rows] < NEAR_PU) & (owners.asset[rows] >= 0)]
        chosen += [of_no_service[:WATCHED], rows[np.unique(owners.asset[rows], True)[1]]]
        services = owners.asset[np.concatenate(chosen)]
        chosen.append(owners.primary[np.isin(owners.primary_of, services)])
    return np.unique(np.concatenate(chosen))


def _currents(network: Network, voltage: Complexes, injections: Sequence[Injection]) -> Sparse:
    """(nodes, injections), per unit."""
    base = np.append(network.base_volts, 0)
    volts = np.append(voltage, 0) * base
    nodes = np.concatenate([each.nodes for each in injections])
    amps = np.concatenate([each.matrix @ volts[each.nodes] for each in injections])
    column = np.repeat(np.arange(len(injections)), [len(each.nodes) for each in injections])
    live = nodes != GROUND
    entries = (amps * base[nodes] / POWER_BASE_VA)[live], (nodes[live], column[live])
    return sparse.csc_array(entries, shape=(len(voltage), len(injections)))


def _holding(effects: Floats, held: Integers) -> Floats:
    """The mixes of these effects that each raise one held reading by 1, and no other."""
    return np.asarray(np.linalg.pinv(effects[:, held], 1e-3) @ effects) if len(held) else effects
