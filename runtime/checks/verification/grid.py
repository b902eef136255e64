"""The grid's limits, checked on OpenDSS's solution and not on the optimiser's rows."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from grideco.compiler.arrays import Complexes, Floats
from grideco.compiler.feeders.opendss.engine.ammeters import Loadings
from grideco.compiler.feeders.opendss.engine.reference import Solution
from grideco.compiler.model.decisions.assets import FIRST_OFFER, UNFED
from grideco.compiler.model.limits.conditional import AssetRows
from grideco.compiler.model.limits.kinds import DEGREES, KINDS, Side, describe_breach, describe_kept
from grideco.compiler.model.operating_points.conditions import during
from grideco.compiler.model.operating_points.snapshots import Snapshot
from grideco.compiler.model.problem import Limits
from grideco.compiler.network.monitored import Quantity, QuantityKind
from grideco.runtime.checks.occupancy.certificate import LOADING_TOLERANCE, VOLTAGE_TOLERANCE_PU
from grideco.runtime.result.verification import Reading, Violation
from grideco.spec import Scenario
from grideco.spec.diagnostics import listed, quoted

TOLERANCE = 1e-6  # pu voltage, share of a rating, or radians
_NOTICEABLE = 10  # of `_unit_of`: 0.001 pu, or 1 % of a rating
_SAME_LOADING = 3e-6  # OpenDSS's ties to ground make one current read this much apart on two sides


@dataclass(frozen=True)
class Usage:
    """The share of its power that each station draws, by site."""

    shares: Mapping[str, float] = field(default_factory=dict)
    services: frozenset[str] = frozenset()  # those that the plan buys, in use or not
    # Where some station's phases differ: the chargers in use, by site and phase.
    by_phase: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    is_rounded: bool = False  # whether phases draw for more chargers than their station has

    @property
    def in_use(self) -> tuple[str, ...] | None:
        """None where every station is full."""
        if all(share == 1 for share in self.shares.values()):
            return None
        return tuple(site for site, share in self.shares.items() if share)

    @property
    def names_the_empty(self) -> bool:
        """Whether its words name the empty stations, as they are fewer and all others are full."""
        shares = [*self.shares.values()]
        return set(shares) == {0, 1} and shares.count(0) < shares.count(1)

    def __str__(self) -> str:
        """Such as " with 'School' empty". Nothing where every station is full."""
        odd = ", as any phase may have got a station's odd charger" * self.is_rounded
        if not self.by_phase:
            return (self._by_site or " with every station full" * self.is_rounded) + odd
        named = (
            f"{quoted(site)} ({', '.join(f'{count:.4g} on {at}' for at, count in phases.items())})"
            for site, phases in self.by_phase.items()
        )
        return f" with these chargers in use{odd}: {listed(named, 4)}"

    @property
    def _by_site(self) -> str:
        if (in_use := self.in_use) is None:
            return ""
        if not in_use:
            return " with every station empty"
        empty = [quoted(site) for site in self.shares if site not in in_use]
        if self.names_the_empty:
            return f" with {listed(empty)} empty"
        named = (
            quoted(site) + (f" at {share:.1%}" if (share := self.shares[site]) < 1 else "")
            for site in in_use
        )
        return f" with {'only ' * bool(empty)}{listed(named)} in use"


@dataclass(frozen=True, eq=False)
class Measurements:
    """All the readings of one kind in one snapshot, with the limits in force."""

    kind: QuantityKind
    snapshot: str
    usage: Usage
    labels: tuple[Quantity, ...]
    values: Floats
    lower: Floats
    upper: Floats
    when_full: Floats | None = None  # the same readings with every station full, if they are known

    def without(self, elements: frozenset[str]) -> "Measurements":
        if not elements:
            return self
        kept = [row for row, label in enumerate(self.labels) if label.element not in elements]
        values, lower, upper = self.values[kept], self.lower[kept], self.upper[kept]
        labels = tuple(self.labels[row] for row in kept)
        return replace(self, labels=labels, values=values, lower=lower, upper=upper)

    def quantity(self, row: int) -> Quantity:
        return replace(self.labels[row], kind=self.kind)

    def reading(self, row: int) -> Reading:
        where = vars(self.quantity(row))
        return Reading(
            **where, snapshot=self.snapshot, value=self.values[row], in_use=self.usage.in_use
        )

    def when(self, scenario: Scenario, row: int) -> str:
        """A reading's snapshot, and its occupancy unless full stations tell the same story."""
        is_alike = False
        if self.when_full is not None:
            full, value = self.when_full[row], self.values[row]
            if value < self.lower[row] or value > self.upper[row]:
                is_alike = (
                    full < self.lower[row] if value < self.lower[row] else full > self.upper[row]
                )
            else:
                is_alike = abs(full - value) < _NOTICEABLE * _unit_of(self.kind)
        return during(scenario, self.snapshot) + ("" if is_alike else str(self.usage))

    @property
    def excess(self) -> Floats:
        """How far each reading is past its limit; the margin, negated, where it is within."""
        below = np.where(self.lower > 0, self.lower - self.values, -np.inf)
        excess = np.maximum(below, self.values - self.upper)
        return np.asarray(np.radians(excess) if KINDS[self.kind].unit is DEGREES else excess)

    def against_limit(
        self, scenario: Scenario, row: int, tolerance: float = TOLERANCE
    ) -> Violation:
        """A reading beside its nearer limit, whether or not it passes that."""
        quantity, value = self.quantity(row), self.values[row]
        lower, upper = self.lower[row], self.upper[row]
        side: Side = "lower" if lower > 0 and lower - value > value - upper else "upper"
        limit = lower if side == "lower" else upper
        excess = limit - value if side == "lower" else value - limit
        if (np.radians(excess) if KINDS[self.kind].unit is DEGREES else excess) <= tolerance:
            words = describe_kept(quantity, value, limit, side)
        else:
            words = describe_breach(quantity, value, limit)
        return Violation(
            rule=self.kind,
            message=words + self.when(scenario, row),
            element=quantity.element,
            phase=quantity.phase,
            snapshot=self.snapshot,
            value=value,
            limit=limit,
            in_use=self.usage.in_use,
        )

    def violations(self, scenario: Scenario, tolerance: float = TOLERANCE) -> Iterator[Violation]:
        """The readings that pass their limits, the worst first."""
        excess = self.excess
        broken = np.flatnonzero(~(excess <= tolerance))
        for row in broken[np.argsort(-excess[broken], kind="stable")]:
            yield self.against_limit(scenario, row, tolerance)


def _unit_of(kind: QuantityKind) -> float:
    return LOADING_TOLERANCE if KINDS[kind].is_loading else VOLTAGE_TOLERANCE_PU


def severities(measured: Measurements) -> tuple[float, float]:
    """The largest excess past a lower limit and past an upper one, with 1 % of a rating counted
    like 0.001 pu.
    """
    excess = measured.excess / _unit_of(measured.kind)
    is_low = (measured.lower > 0) & (2 * measured.values < measured.lower + measured.upper)
    return excess[is_low].max(initial=-np.inf), excess[~is_low].max(initial=-np.inf)


def severity(measured: Measurements) -> float:
    return float(max(severities(measured)))


def overshoot(violation: Violation) -> float:
    """How far the value is from the limit; inf where there is no solution."""
    if violation.value is None or violation.limit is None:
        return np.inf
    return abs(violation.value - violation.limit)


def worst_of_each_limit(violations: Iterable[Violation]) -> list[Violation]:
    worst: dict[object, Violation] = {}
    for each in violations:
        key = each.rule, each.element, each.phase, each.snapshot, each.limit
        worst[key] = max(worst.get(key, each), each, key=overshoot)
    return list(worst.values())


def collapse(scenario: Scenario, snapshot: str, usage: Usage, words: str) -> Violation:
    message = f"{words}{during(scenario, snapshot)}{usage}"
    return Violation(rule="power_flow", message=message, snapshot=snapshot, in_use=usage.in_use)


def _measure(
    scenario: Scenario,
    snapshot: Snapshot,
    usage: Usage,
    voltage: Complexes,
    base: Complexes | None,
    solution: Solution | None = None,
    voltage_limits: Limits | None = None,
) -> dict[QuantityKind, Measurements]:
    """The readings at these node voltages, with those that OpenDSS reports taken from `solution`.

    A winding with no rating reads 0. Steps and shifts are from `base`, and need one. A service
    that is not bought has no readings.
    """
    by_kind: dict[QuantityKind, Measurements] = {}
    for name, kind in KINDS.items():
        quantities = snapshot.monitored.get(name, snapshot.voltages)
        if solution and kind.reported and name in snapshot.monitored:
            values = kind.reported(snapshot.feeder, solution)
        elif name in snapshot.monitored:
            values = quantities.read(voltage)
        elif kind.change and kind.is_limited(scenario.limits) and base is not None:
            values = kind.change(quantities.rows @ voltage, quantities.rows @ base)
        else:
            continue
        lower, upper = (np.full(len(values), side) for side in kind.asked(scenario.limits))
        by_kind[name] = Measurements(
            name, snapshot.spec.name, usage, quantities.labels, values, lower, upper
        )
    for moved in snapshot.moved:
        measured = by_kind[moved.quantity.kind]
        if moved.side == "lower":
            measured.lower[moved.row] = moved.moved_to or 0.0
        else:
            measured.upper[moved.row] = moved.moved_to or np.inf
    if voltage_limits is not None:
        count = len(snapshot.voltages.labels)
        lower, upper = voltage_limits.lower[:count], voltage_limits.upper[:count]
        by_kind["voltage"] = replace(by_kind["voltage"], lower=lower, upper=upper)
    for name in snapshot.monitored if snapshot.plan else ():
        by_kind[name] = _for_plan(by_kind[name], snapshot)
    built = (each.without(snapshot.service_names - usage.services) for each in by_kind.values())
    return {measured.kind: measured for measured in built if measured.labels}


def _for_plan(measured: Measurements, snapshot: Snapshot) -> Measurements:
    """With the limits of the snapshot's plan, and the new ratings of what it replaces."""
    assert snapshot.plan is not None
    assets, choices, is_lenient = snapshot.plan
    rows = AssetRows.of(assets, snapshot.monitored[measured.kind])
    own, lower, upper = rows.choices_of(choices), measured.lower.copy(), measured.upper.copy()
    is_unfed = (own == UNFED) & (assets.is_repair or is_lenient)
    if (harmed := snapshot.point.limits.harmed) and not is_lenient:
        is_unfed &= [(measured.kind, label.element) not in harmed for label in measured.labels]
    upper[is_unfed] = np.inf
    lower[own >= FIRST_OFFER] = 0
    if not is_lenient:
        primary = rows.primary[choices[rows.primary_of] >= FIRST_OFFER]
        lower[primary] = np.maximum(lower[primary], rows.primary_limit)
    return replace(
        measured, values=measured.values / rows.growth(choices), lower=lower, upper=upper
    )


def measure_solution(
    scenario: Scenario, snapshot: Snapshot, usage: Usage, solution: Solution, base: Complexes | None
) -> dict[QuantityKind, Measurements]:
    """The readings of OpenDSS's solution, with every one that the search's own list understates."""
    by_kind = _measure(scenario, snapshot, usage, solution.voltage, base, solution)
    for name in snapshot.monitored:
        if surveyed := KINDS[name].surveyed:
            _, limit = KINDS[name].asked(scenario.limits)
            none = Measurements(name, snapshot.spec.name, usage, (), *np.zeros((3, 0)))
            found = _of_new_ratings(surveyed(solution), snapshot, name)
            if (whole := _completed(by_kind.get(name, none), found, limit)).labels:
                by_kind[name] = whole
    return by_kind


def _of_new_ratings(found: Loadings, snapshot: Snapshot, kind: QuantityKind) -> Loadings:
    by_owner = np.ones(len(found.numbers) + 1)
    for (own_kind, element), ratio in snapshot.growth.items():
        if own_kind == kind:
            by_owner[found.numbers.get(element, -1)] = ratio
    return found._replace(values=found.values / by_owner[found.owners])


def _completed(listed: Measurements, found: Loadings, limit: float) -> Measurements:
    """`listed`, and after it each loading in `found` that is above all of its element's there.

    Where the element's limits have moved for an overload of today's, it takes the highest of them.
    """
    owners = np.array([found.numbers.get(one.element, -1) for one in listed.labels], np.int64)
    highest, upper = np.zeros(len(found.numbers) + 1), np.full(len(found.numbers) + 1, limit)
    np.maximum.at(highest, owners, listed.values)
    np.maximum.at(upper, owners, listed.upper)
    rows = np.flatnonzero(found.values > highest[found.owners] + _SAME_LOADING)
    return replace(
        listed,
        labels=listed.labels + tuple(found.labels[row] for row in rows.tolist()),
        values=np.append(listed.values, found.values[rows]),
        lower=np.append(listed.lower, np.zeros(len(rows))),
        upper=np.append(listed.upper, upper[found.owners[rows]]),
    )


def measure_own(
    scenario: Scenario, snapshot: Snapshot, usage: Usage, voltage: Complexes
) -> dict[QuantityKind, Measurements]:
    """The readings of grideco's own power flow, against the voltage limits of the search."""
    base, limits = snapshot.feeder.voltage, snapshot.separate_limits[0]
    return _measure(scenario, snapshot, usage, voltage, base, voltage_limits=limits)
