"""What a planner must know of a plan that keeps its limits only as they were eased, or has none."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from grideco.compiler.arrays import Complexes
from grideco.compiler.feeders.feeder import Element
from grideco.compiler.feeders.feeding import Feeding
from grideco.compiler.model.limits.in_force import RelaxedLimit
from grideco.compiler.model.limits.kinds import (
    KINDS,
    Side,
    describe_amount,
    describe_reading,
    is_loading,
)
from grideco.compiler.model.operating_points.conditions import during
from grideco.compiler.model.operating_points.snapshots import Snapshot
from grideco.compiler.network.monitored import Quantity, QuantityKind
from grideco.runtime.checks.occupancy.corners import CornerSearch
from grideco.runtime.checks.verification.grid import TOLERANCE, Usage, measure_own
from grideco.runtime.checks.verification.occupancies import Case, Occupancies
from grideco.runtime.checks.verification.simulator import Simulator
from grideco.runtime.result.verification import Caution
from grideco.spec.diagnostics import counted, listed, quoted

_NOTICEABLE_PU = 1e-4


class _Breach(NamedTuple):
    """A reading that is past the scenario's own limit with the plan."""

    limit: RelaxedLimit
    value: float
    when: str

    @property
    def element(self) -> Element:
        return self.limit.quantity.kind, self.limit.quantity.element

    def beyond(self, level: float) -> float:
        return (self.value - level) * (1 if self.limit.side == "upper" else -1)

    def __str__(self) -> str:
        quantity = self.limit.quantity
        before = describe_amount(quantity.kind, self.limit.value)
        return (
            f"{describe_reading(quantity, self.value)}{self.when}, from {before} with no chargers"
        )


def cautions(plan: Occupancies, corners: Sequence[Case], simulator: Simulator) -> Iterator[Caution]:
    """`corners` are the plan's worst, each snapshot's full one first."""
    if not plan.stations:
        return
    paths, feeding = Feeding(plan.snapshots[0].feeder), dict[str, list[Element]]()
    for option in plan.stations:
        own = feeding.setdefault(plan.study.sites[option.site].name, [])
        own += paths.elements(*option.connections, service=option.service)
    breaches = [each for at in plan.snapshots for each in _breaches(plan, at, corners)]
    breaches.sort(key=lambda each: -each.beyond(each.limit.limit))
    yield from _past_eased_limits(plan, breaches)
    yield from _overloaded(breaches, feeding)
    yield from _forecast(plan, simulator)
    yield from _unrated(plan, [site for site, path in feeding.items() if paths.is_unrated(path)])


def _breaches(plan: Occupancies, snapshot: Snapshot, corners: Sequence[Case]) -> Iterator[_Breach]:
    if not snapshot.moved:
        return
    scenario, own = plan.study.scenario, [at for at in corners if at.snapshot is snapshot]
    flows = [own[0].corner.voltage]
    if plan.study.problem.any_occupancy:
        flows = [*(at.corner.voltage for at in own), *_past_asked_voltages(plan, snapshot)]
    every = Usage(services=snapshot.service_names)  # so that no row is left out
    readings = [measure_own(scenario, snapshot, every, at) for at in flows if at is not None]
    unbought = snapshot.service_names - own[0].usage.services
    for limit in snapshot.moved if readings else ():
        values = [float(each[limit.quantity.kind].values[limit.row]) for each in readings]
        worst = max(values) if limit.side == "upper" else min(values)
        breach = _Breach(limit, worst, during(scenario, snapshot.spec.name))
        if breach.beyond(limit.limit) > TOLERANCE and limit.quantity.element not in unbought:
            yield breach


def _past_asked_voltages(plan: Occupancies, snapshot: Snapshot) -> Iterator[Complexes | None]:
    """For each sound voltage whose limit was eased, a corner that passes the limit as it was."""
    sound = [at for at in snapshot.moved if at.quantity.kind == "voltage" and not at.is_broken]
    limits = snapshot.separate_limits[0]
    sides = {"lower": np.zeros_like(limits.lower), "upper": np.full_like(limits.upper, np.inf)}
    for each in sound:  # the voltages are the first rows
        sides[each.side][each.row] = each.limit
    asked = replace(limits, lower=sides["lower"], upper=sides["upper"], angle=None, facing=None)
    if sound:
        yield from (
            at.voltage for at in CornerSearch(snapshot.point, plan.counts).corners(None, asked)
        )


def _past_eased_limits(plan: Occupancies, breaches: Sequence[_Breach]) -> Iterator[Caution]:
    """A bus that breaks a limit on any phase or in any snapshot does not count as sound."""
    broken = {
        (at.quantity.kind, at.quantity.element, at.side)
        for snapshot in plan.snapshots
        for at in snapshot.moved
        if at.is_broken
    }
    groups: dict[tuple[bool, QuantityKind, Side], list[_Breach]] = {}
    for each in breaches:
        kind, side = each.limit.quantity.kind, each.limit.side
        is_new = (*each.element, side) not in broken
        if is_new or (not is_loading(kind) and each.beyond(each.limit.value) > _NOTICEABLE_PU):
            groups.setdefault((not is_new, kind, side), []).append(each)
    for (is_old, kind, side), group in sorted(groups.items(), key=lambda item: item[0]):
        names, worst = tuple(dict.fromkeys(each.element[1] for each in group)), group[0]
        elements, are = counted(len(names), KINDS[kind].element), "are" if names[1:] else "is"
        level = describe_amount(kind, worst.limit.limit)
        past = f"{'above' if side == 'upper' else 'below'} {level}"
        past += "" if kind in ("voltage", KINDS[kind].element) else f" of {KINDS[kind].quantity}"
        if is_old:
            words = f"The plan worsens {elements} that {are} {past} already: at worst {worst}."
        else:
            words = (
                f"The plan takes {elements} that {are} within limits today {past}: at worst "
                f"{worst}. Those limits were eased, because the feeder breaks them elsewhere."
            )
        yield Caution(kind="worsened" if is_old else "newly_broken", elements=names, message=words)


def _overloaded(
    breaches: Sequence[_Breach], feeding: dict[str, list[Element]]
) -> Iterator[Caution]:
    feeds, worst = {at for path in feeding.values() for at in path}, dict[Element, _Breach]()
    for each in breaches:
        if each.limit.is_broken and each.element in feeds:
            worst.setdefault(each.element, each)
    if worst:
        sites = [site for site, path in feeding.items() if worst.keys() & path]
        others = f", and {len(worst) - 1:,} more" * (len(worst) > 1)
        yield Caution(
            kind="overloaded",
            elements=tuple(name for _, name in worst),
            message=f"The chargers at {listed(map(quoted, sites), 3)} are fed through equipment "
            f"that is overloaded already: {next(iter(worst.values()))}{others}.",
        )


def _forecast(plan: Occupancies, simulator: Simulator) -> Iterator[Caution]:
    """The limits that are eased as existing violations, but hold at the feeder file's own load."""
    scenario = plan.study.scenario
    scales = {at: scenario.sole_feeder.load_scale * at.spec.load_scale for at in plan.snapshots}
    grown = [at for at in plan.snapshots if scales[at] > 1 and at.existing]
    if not grown:
        return
    snapshot = max(grown, key=scales.__getitem__)
    idle = dict.fromkeys(plan.stations, 0.0)
    today = simulator.solve(snapshot, plan.stations, idle, load_scale=1 / scales[snapshot]).by_kind
    reading: dict[Quantity, float] = {
        measured.quantity(row): value
        for measured in today.values()
        for row, value in enumerate(measured.values.tolist())
    }
    sound = [
        at
        for at in snapshot.existing
        if at.quantity in reading and not replace(at, value=reading[at.quantity]).is_broken
    ]
    if sound:
        worst = max(sound, key=lambda at: abs(at.value - at.limit))
        yield Caution(
            kind="forecast",
            elements=tuple(dict.fromkeys(at.quantity.element for at in sound)),
            message=f"The forecast of {scales[snapshot]:g} times the feeder's load breaks "
            f"{counted(len(sound), 'limit')} with no chargers, and the plan does not mend that: "
            f"{worst}. At the feeder's own load it is "
            f"{describe_amount(worst.quantity.kind, reading[worst.quantity])}.",
        )


def _unrated(plan: Occupancies, sites: Sequence[str]) -> Iterator[Caution]:
    if sites and plan.study.scenario.limits.line_loading is not None:
        yield Caution(
            kind="unrated",
            elements=tuple(sites),
            message=f"No line between the source and {listed(map(quoted, sites), 3)} has a rating, "
            "so the current in those lines is not limited. Set limits.default_line_amps.",
        )
