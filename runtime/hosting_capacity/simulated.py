"""Capacities with regulators and capacitors free to move, by OpenDSS's power flows alone."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from grideco.compiler.feeders.opendss.engine.reference import ConvergenceError, Reference
from grideco.compiler.feeders.progress import step
from grideco.compiler.hosting_capacity.capacity import (
    NO_SOLUTION,
    Capacity,
    LimitGroup,
    capacities,
    groups_of,
    limit_key,
)
from grideco.compiler.hosting_capacity.climb import next_rung
from grideco.compiler.model.decisions.assets import Assets
from grideco.compiler.model.decisions.options import Option, connected_loads
from grideco.compiler.model.limits.in_force import step_limits
from grideco.compiler.model.limits.kinds import is_loading
from grideco.compiler.model.operating_points.snapshots import PlanChoices, Snapshot
from grideco.compiler.model.problem import LIMIT_TOLERANCE
from grideco.runtime.checks.controls.acting import can_act
from grideco.runtime.checks.verification.grid import Usage, measure_solution, overshoot
from grideco.runtime.result.verification import Violation
from grideco.spec import Scenario

HUNTING = "controls_hunt"
# The load rises by the most of: a share of the frozen capacity, a share of itself, and some kW.
_STRIDES = 0.25, 0.25, 1.0
_BUSES_A_CIRCUIT = 25  # each leaves its idle loads behind


def simulated_capacities(
    scenario: Scenario,
    snapshot: Snapshot,
    options: Sequence[Option],
    known: Sequence[Capacity],
    *,
    is_acting: bool,
    assets: Assets | None = None,
    group: LimitGroup | None = None,
) -> list[Capacity]:
    """For each option alone, the lesser of its capacity and the `known`.

    Under `controls: acting`, pins stay and the limits must hold with the controls frozen too.
    """
    frozen, feeder = capacities(snapshot, options, known, None, assets, group), snapshot.feeder
    can_move = can_act([snapshot]) if is_acting else feeder.taps or feeder.capacitors
    if not (can_move and any(map(snapshot.spec.share_of, options))):
        return frozen
    # A step and a shift of angle come before any control acts.
    limits, point = scenario.limits, snapshot.point
    sudden = step_limits(point.limits, point.voltage, limits.voltage_step or np.inf)
    sudden = replace(sudden, angle=point.limits.angle, facing=point.limits.facing)
    if group:  # of which the frozen figure says only where the voltage collapses
        pairs = zip(frozen, known, strict=True)
        found = [own if is_acting or not own.group else other for own, other in pairs]
    else:
        found = [*frozen] if is_acting else capacities(snapshot, options, known, sudden)
    started = time.monotonic()
    for row, option in enumerate(options):
        if row % _BUSES_A_CIRCUIT == 0:
            circuit = _Circuit(scenario, snapshot, group, keeps_pins=is_acting)
        minutes = (time.monotonic() - started) * (len(options) - row) / max(row, 1) / 60
        left = f", about {minutes:,.0f} min to go" if minutes > 1 else ""
        with step(f"simulating the controls ({point.name}): {row:,} of {len(options):,}{left}"):
            plan = PlanChoices(assets, assets.choices(assets.fed_by([option]))) if assets else None
            circuit.snapshot = snapshot.for_plan(plan)
            found[row] = circuit.capacity(option, frozen[row].held_kw, found[row])
        if replace(frozen[row], held_kw=found[row].held_kw, jumping_load=None) == found[row]:
            # It is the same limit, so the same load helps to break it.
            found[row] = replace(found[row], jumping_load=frozen[row].jumping_load)
    return found


class _Attempt(NamedTuple):
    kw: float
    cause: tuple[str, str | None] | None  # the limit that it breaks worst, and its element
    positions: object = None  # of the controls
    group: LimitGroup | None = None  # of that limit


class _Circuit:
    def __init__(
        self, scenario: Scenario, snapshot: Snapshot, only: LimitGroup | None, *, keeps_pins: bool
    ) -> None:
        self._only, self._groups = only, groups_of(snapshot, snapshot.voltages)
        self._scenario, self.snapshot, self._keeps_pins = scenario, snapshot, keeps_pins
        self._reference: Reference | None = None

    def capacity(self, option: Option, frozen_kw: float, known: Capacity) -> Capacity:
        """Climbs from no load, and halves each step in which a limit breaks or a control moves.

        A limit often breaks just before a tap changes, or just after, and then mends.
        """
        if not known.held_kw:
            return known
        low, ahead = self._attempt(option, 0.0), list[_Attempt]()
        while low.cause is None and low.kw < known.held_kw:
            if not ahead:
                stride = float(np.multiply(_STRIDES, (frozen_kw, low.kw, 1)).max())
                ahead.append(self._attempt(option, min(low.kw + stride, known.held_kw)))
            high = ahead[-1]
            if (high.cause or high.positions != low.positions) and high.kw > next_rung(low.kw):
                ahead.append(self._attempt(option, (low.kw + high.kw) / 2))
            elif high.cause:
                low = low._replace(cause=high.cause, group=high.group)
            else:
                low = ahead.pop()
        name = self.snapshot.spec.name
        return Capacity(low.kw, *low.cause, name, None, low.group) if low.cause else known

    def _attempt(self, option: Option, kw: float) -> _Attempt:
        snapshot = self.snapshot
        loads = connected_loads({option: kw / option.charger.kw * snapshot.spec.share_of(option)})
        # A circuit that diverged is not put back.
        reference, self._reference = self._reference or Reference(snapshot.feeder), None
        try:
            solution = reference.solve(loads, free_controls=True, keeps_pins=self._keeps_pins)
        except ConvergenceError:
            return _Attempt(kw, (NO_SOLUTION, None))
        self._reference = reference
        if not solution.settled:
            return _Attempt(kw, (HUNTING, None))
        broken: list[tuple[Violation, LimitGroup | None]] = []
        for each in measure_solution(self._scenario, snapshot, Usage(), solution, None).values():
            groups = np.full(len(each.values), "thermal" if is_loading(each.kind) else None)
            groups = self._groups if each.kind == "voltage" else groups
            excess = np.where(groups == self._only if self._only else True, each.excess, -np.inf)
            if excess[row := int(excess.argmax())] > LIMIT_TOLERANCE:
                broken.append((each.against_limit(self._scenario, row), groups[row]))
        if broken:
            found, group = max(broken, key=lambda each: overshoot(each[0]))
            key = limit_key(found.rule, is_lower=(found.value or 0) < (found.limit or 0))
            return _Attempt(kw, (key, found.element), None, group)
        # A tap moves a current too little for a loading to break and mend.
        positions = (solution.taps, solution.capacitors)
        return _Attempt(kw, None, solution.capacitors if self._only == "thermal" else positions)
