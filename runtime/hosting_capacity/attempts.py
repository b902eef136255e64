"""Trying one load at one bus with the controls free: in OpenDSS, or many at once by prediction."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from grideco.compiler.arrays import Complexes, Floats, Integers
from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.feeders.opendss.engine.reference import ConvergenceError, Reference
from grideco.compiler.feeders.opendss.extract.bands import ControlReader, UnusualControlError
from grideco.compiler.feeders.prediction import Predictor
from grideco.compiler.hosting_capacity.capacity import (
    NO_SOLUTION,
    LimitGroup,
    groups_of,
    limit_key,
    one_kw_each,
)
from grideco.compiler.model.decisions.options import Option, connected_loads
from grideco.compiler.model.limits.kinds import is_loading
from grideco.compiler.model.operating_points.snapshots import Snapshot
from grideco.compiler.model.problem import LIMIT_TOLERANCE
from grideco.compiler.network.bands import Bands
from grideco.compiler.parallel import each
from grideco.runtime.checks.verification.grid import Usage, measure_solution, overshoot
from grideco.runtime.result.verification import Violation
from grideco.spec import Scenario

HUNTING = "controls_hunt"
_BUSES_A_CIRCUIT = 25  # each leaves its idle loads behind


class Attempt(NamedTuple):
    kw: float
    cause: tuple[str, str | None] | None  # the limit that it breaks worst, and its element
    group: LimitGroup | None = None  # of that limit
    taps: tuple[float, ...] = ()
    capacitors: object = None
    mean_pu: float = np.nan  # of all the nodes' voltages, by which two solutions are compared
    room: float = 0.0  # pu, that is known to be left to every voltage limit


class Circuit:
    """OpenDSS's answers. Given a group, `only` its limits count."""

    def __init__(
        self, scenario: Scenario, snapshot: Snapshot, only: LimitGroup | None, *, keeps_pins: bool
    ) -> None:
        self._only, self._groups = only, groups_of(snapshot, snapshot.voltages)
        self._scenario, self._keeps_pins = scenario, keeps_pins
        self._reference: Reference | None = None
        self._tried = set[Option]()

    def attempt(self, snapshot: Snapshot, option: Option, kw: float) -> Attempt:
        """`snapshot` has the limits of that option."""
        loads = connected_loads({option: kw / option.charger.kw * snapshot.spec.share_of(option)})
        self._tried.add(option)
        if len(self._tried) > _BUSES_A_CIRCUIT:
            self._reference, self._tried = None, {option}
        # A circuit that diverged is not put back.
        reference, self._reference = self._reference or Reference(snapshot.feeder), None
        try:
            solution = reference.solve(loads, free_controls=True, keeps_pins=self._keeps_pins)
        except ConvergenceError:
            return Attempt(kw, (NO_SOLUTION, None))
        self._reference = reference
        if not solution.settled:
            return Attempt(kw, (HUNTING, None))
        broken: list[tuple[Violation, LimitGroup | None]] = []
        for own in measure_solution(self._scenario, snapshot, Usage(), solution, None).values():
            groups = np.full(len(own.values), "thermal" if is_loading(own.kind) else None)
            groups = self._groups if own.kind == "voltage" else groups
            excess = np.where(groups == self._only if self._only else True, own.excess, -np.inf)
            if excess[row := int(excess.argmax())] > LIMIT_TOLERANCE:
                broken.append((own.against_limit(self._scenario, row), groups[row]))
        if broken:
            found, group = max(broken, key=lambda each: overshoot(each[0]))
            key = limit_key(found.rule, is_lower=(found.value or 0) < (found.limit or 0))
            return Attempt(kw, (key, found.element), group)
        taps = tuple(tap for phases in solution.taps.values() for tap in phases.values())
        return Attempt(kw, None, None, taps, solution.capacitors, np.abs(solution.voltage).mean())


@lru_cache(maxsize=1)
def controls_of(feeder: Feeder, *, keeps_pins: bool) -> tuple[ControlReader, Bands] | None:
    """None if they cannot be predicted."""
    with suppress(UnusualControlError):
        reader = ControlReader(feeder, feeder.automatic - (feeder.pinned if keeps_pins else set()))
        return reader, reader.bands()
    return None


class Forecast:
    """Predicted answers for some options, each with a snapshot that has its limits.

    They do not name the limit that breaks. A load that cannot be predicted counts as breaking one.
    """

    def __init__(
        self,
        snapshots: Sequence[Snapshot],
        options: Sequence[Option],
        only: LimitGroup | None,
        reader: ControlReader,
        bands: Bands,
    ) -> None:
        first, feeder = snapshots[0], snapshots[0].feeder
        network, self._per_kw = one_kw_each(first, options)
        self._predictor = Predictor(network, bands, up_to_edges=True)
        self._ports = (network.incidence @ feeder.voltage)[:, None]
        limits = [each.separate_limits[0] for each in snapshots]
        groups = groups_of(first, limits[0].quantities)
        counted = np.flatnonzero(groups == only if only else np.ones(len(groups)))
        self._limits = replace(limits[0], angle=None, facing=None).on(counted)
        self._lower = [np.where(each.lower > 0, each.lower, -np.inf)[counted] for each in limits]
        self._upper = [each.upper[counted] for each in limits]
        probes = feeder.addresses.windings + feeder.addresses.other_windings
        probe_of = dict(zip(feeder.transformers.labels, probes, strict=True))
        self._tapped = []
        for row, label in enumerate(self._limits.quantities.labels):
            if (probe := probe_of.get(label)) and (side := reader.tapped_side(probe.element)):
                control, nodes, conductors = side
                entries = self._limits.quantities.rows[[row]][:, nodes].toarray()[0]
                self._tapped.append((row, control, nodes, entries, probe.conductor in conductors))

    def attempts(self, options: Integers, kw: Floats) -> list[Attempt]:
        """One for each pair of an option's position and a load."""
        blocks = np.array_split(np.arange(len(kw)), len(kw) // self._predictor.block + 1)
        is_heavy = self._predictor.is_heavy
        found = each(lambda own: self._attempts(options[own], kw[own]), blocks, is_heavy=is_heavy)
        return [attempt for block in found for attempt in block]

    def _attempts(self, options: Integers, kw: Floats) -> list[Attempt]:
        bands, added = self._predictor.bands, self._per_kw[:, options].toarray() * kw
        start = np.repeat(self._ports, len(kw), axis=1)
        voltage, positions, _ = self._predictor.settle(bands.frozen, start, added)
        readings = self._readings(
            voltage, bands.frozen[: bands.taps, None] / positions[: bands.taps]
        ).T
        lower, upper = (
            np.array([side[at] for at in options]) for side in (self._lower, self._upper)
        )
        room = np.minimum(readings - lower, upper - readings)
        holds = (room >= -LIMIT_TOLERANCE).all(axis=1) & np.isfinite(voltage[0])
        least = room[:, ~self._limits.is_loading].min(axis=1, initial=np.inf)
        columns = kw, holds, positions.T.round(9), np.abs(voltage).mean(axis=0), least
        return [
            Attempt(
                load,
                None if is_kept else ("", None),
                None,
                tuple(at[: bands.taps]),
                at[bands.taps :],
                *rest,
            )
            for load, is_kept, at, *rest in zip(*(each.tolist() for each in columns), strict=True)
        ]

    def _readings(self, voltage: Complexes, ratios: Floats) -> Floats:
        """The rows of a transformer's currents are for its frozen tap. With that over the present
        tap as `ratios`, the tapped winding's volts and amperes both count that many times.
        """
        phasors = self._limits.quantities.rows @ voltage
        for row, control, nodes, entries, is_tapped in self._tapped:
            phasors[row] += (ratios[control] - 1) * (entries @ voltage[nodes])
            phasors[row] *= ratios[control] if is_tapped else 1
        return np.asarray(np.abs(phasors))
