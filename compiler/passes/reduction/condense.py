"""condense: the deviation form without the network's nodes, in a derived box.

A port that is in the program keeps its limits. Any other limit enters once it is watched, so the
condensed program holds every feasible plan, and one that it offers must still pass the power flow.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from grideco.compiler.algebra.builder import Builder
from grideco.compiler.algebra.intervals import image, narrow, propagate
from grideco.compiler.algebra.program import Box, Program, pick_names
from grideco.compiler.arrays import Flags, Floats, Integers
from grideco.compiler.passes.decompose import Deviation
from grideco.compiler.passes.equations.point import PointModel, Positions, parts
from grideco.compiler.passes.reduction.elimination import (
    Elimination,
    eliminate,
    linear_currents,
    without_loads,
)
from grideco.compiler.passes.reduction.thinning import differences, tie_admittances

NEGLIGIBLE = 2e-9  # solvers take a smaller coefficient for 0, so its range goes into the sides
BREACH = 1e-9
LINEAR_ERROR_PU = 5e-3  # the most that linearising the loads may add to a port's voltage


@dataclass(frozen=True, eq=False)
class Condensed:
    """The variables `kept` of the deviation form. `box` and `watched` cover all its variables."""

    source: Deviation
    exact: tuple[Elimination, ...]  # for each operating point, with the current of every port
    eliminations: tuple[Elimination, ...]  # those in use, which may have eliminated the loads
    box: Box
    watched: Flags  # true at the real part of each phasor whose limit was found to matter
    floor: float = -np.inf  # the objective cut

    @cached_property
    def is_kept(self) -> Flags:
        is_kept, lifted = np.ones(len(self.watched), dtype=bool), self.source.source
        for at, elimination in zip(self.source.points, self.eliminations, strict=True):
            layout = at.layout
            is_gone = ~np.isin(layout.current, elimination.currents)
            for positions in (layout.current, layout.admittance, layout.power):
                is_kept[positions[is_gone]] = False
            is_kept[layout.voltage] = False
            is_kept[lifted.powers_of(layout.port_voltage[is_gone])] = False
            real = np.setdiff1d(layout.phasor[::2], layout.port_voltage[~is_gone])
            real = real[~self.watched[real]]
            is_kept[np.concatenate([real, real + 1, lifted.square_of(real)])] = False
        return is_kept

    @cached_property
    def kept(self) -> Integers:
        return np.flatnonzero(self.is_kept)

    @cached_property
    def program(self) -> Program:
        whole = self._whole(is_thin=True)
        return whole.part(np.flatnonzero(~whole.rows_using(~self.is_kept)), self.kept)

    def _whole(self, is_thin: bool) -> Program:
        """The program over all the variables of the deviation form, with every port's own rows.

        Solvers are faster on the thin form, and interval propagation is sharper on the other.
        """
        whole = replace(self.source.program, box=self.box)
        replaced = []
        for at in self.source.points:
            whole, repeated = tie_admittances(whole, at)
            replaced += [repeated, at.layout.kcl, at.layout.reading]
        rows = np.setdiff1d(np.arange(len(whole.sides.lower)), np.concatenate(replaced))
        builder = Builder(whole.part(rows))
        for at, exact, used in zip(self.source.points, self.exact, self.eliminations, strict=True):
            # Differences of rows would add up the errors of linearised loads.
            self._add_transfer(builder, at.layout, used, is_thin and used is exact)
        if 0 < abs(self.floor) < np.inf:
            self._add_objective_cut(builder)
        return builder.build()

    def _add_objective_cut(self, builder: Builder) -> None:
        objective = self.source.siting.program.objective
        used = np.flatnonzero(objective)
        share = objective[used] / abs(self.floor)
        # Raising an entry only loosens the cut. If none is negative, 1 meets it as well as more.
        share[np.abs(share) < NEGLIGIBLE] = NEGLIGIBLE
        share = np.minimum(share, 1.0 if objective.min() >= 0 else np.inf)
        cut = builder.rows(1, ["objective_cut"].copy, np.sign(self.floor) - 1e-9, np.inf)
        builder.linear(cut, share, used)

    def _add_transfer(
        self, builder: Builder, layout: Positions, elimination: Elimination, is_thin: bool
    ) -> None:
        """D·ΔU − D·transfer·I = D·constant, with whatever is left out added to the sides."""
        chosen = self.is_kept[layout.phasor]
        transfer, currents = elimination.transfer[chosen], self.box.take(elimination.currents)
        negligible = NEGLIGIBLE / np.clip(currents.upper - currents.lower, 1e-3, 1.0)
        mix = differences(transfer, negligible) if is_thin else sparse.eye_array(len(transfer))
        transfer = mix @ transfer
        tiny = np.where(np.abs(transfer) < negligible, transfer, 0.0)
        lower, upper = image(tiny, currents)
        constant, error = mix @ elimination.constant[chosen], abs(mix) @ elimination.error[chosen]
        names = partial(pick_names, self.source.program.row_names, layout.reading[chosen])
        rows = builder.rows(
            len(constant), names, constant + lower - error, constant + upper + error
        )
        builder.block(rows, mix, layout.phasor[chosen])
        builder.block(rows, tiny - transfer, elimination.currents)

    def place(self, positions: Integers) -> Integers:
        """Where kept variables of the deviation form are in `program`."""
        return np.searchsorted(self.kept, positions)

    def forward(self, point: Floats) -> Floats:
        return point[self.kept]

    def within(self, found: Box) -> "Condensed | None":
        """With the bounds `found` and all that follows from them. None if that leaves no point."""
        box = narrow(self.box, found, self.source.program.integer)
        if np.any(box.lower > box.upper):
            return None
        propagated = propagate(replace(self, box=box)._whole(is_thin=False))
        if propagated is None:
            return None
        for at, elimination in zip(self.source.points, self.eliminations, strict=True):
            propagated = propagated.within(at.layout.phasor, elimination.range_over(propagated))
        is_empty = np.any(propagated.lower > propagated.upper)
        return None if is_empty else replace(self, box=propagated)

    @property
    def has_linear_loads(self) -> bool:
        return self.eliminations != self.exact

    def with_linear_loads(self) -> "Condensed":
        """Without the loads' ports, at each operating point where the box makes that accurate."""
        eliminations, currents = [], linear_currents(self.source, self.box)
        for at, exact, loads in zip(self.source.points, self.exact, currents, strict=True):
            linear = without_loads(exact, loads, at.layout, self.box)
            is_accurate = linear.error[: len(exact.currents)].max() <= LINEAR_ERROR_PU
            eliminations.append(linear if is_accurate and loads.is_decided.any() else exact)
        return replace(self, eliminations=tuple(eliminations))

    def broken_by(self, point: Floats) -> list[int]:
        """The limits to watch next, given a point of `program` or of its relaxation."""
        found = []
        for at, elimination in zip(self.source.points, self.eliminations, strict=True):
            current = point[self.place(elimination.currents), None]
            found += _first_broken(self.source, at, elimination, current)
        return [real for real in found if not self.is_kept[real]]

    def watching(self, reals: list[int]) -> "Condensed":
        watched = self.watched.copy()
        watched[reals] = True
        return replace(self, watched=watched)


def apply(model: Deviation, known: Box | None = None) -> Condensed:
    """Condense, watching the limit that each option alone would break first.

    `known` is a box that holds every plan that matters, by default that of the limits alone.
    """
    box, most = known or model.program.box, model.siting.maximum.astype(float)
    watched = np.zeros(len(box.lower), dtype=bool)
    exact = tuple(eliminate(model.program, at) for at in model.points)
    for at, elimination in zip(model.points, exact, strict=True):
        reach = np.repeat(_largest_currents(at, most), 2) * (1 + 1e-9)
        box = box.within(at.layout.current, Box(-reach, reach))
        box = box.within(at.layout.phasor, elimination.range_over(box))

        nominal = model.offset[at.layout.port_voltage[::2]]
        alone = at.charger_power.toarray().T * most[:, None]
        currents = np.conj(at.network.port_power(nominal) + alone) / (at.scale * nominal)
        watched[_first_broken(model, at, elimination, parts(currents).T)] = True
    condensed = Condensed(model, exact, exact, box, watched)
    if narrowed := condensed.within(box):
        return narrowed
    # No plan is feasible, so any box holds them all.
    base = model.point_of(np.zeros(len(most)), [at.nominal for at in model.points])
    return replace(condensed, box=Box(base, base))


def _largest_currents(snapshot: PointModel, most: Floats) -> Floats:
    """|I| = |S|/|U| at each port is at most this while |U| keeps its limits."""
    pieces, network = snapshot.pieces, snapshot.network
    # Each term |c|·|U|^(e − 1) is monotone, so it is largest at one end of its piece.
    ends = [end[:, None] ** (pieces.exponents - 1) for end in pieces.span]
    of_piece = (np.abs(pieces.coefficients) * np.maximum(*ends)).sum(axis=1)
    of_load = np.zeros(len(network.loads))
    np.maximum.at(of_load, pieces.load, of_piece)
    chargers = (
        abs(snapshot.charger_power) @ most / snapshot.phasor_limits.lower[: len(snapshot.scale)]
    )
    return np.asarray((network.load_ports @ of_load + chargers) / snapshot.scale)


def _first_broken(
    model: Deviation, snapshot: PointModel, elimination: Elimination, currents: Floats
) -> list[int]:
    """For each column of currents, the limit broken first on the way from the base case to it."""
    real, (lower, upper) = snapshot.layout.phasor[::2], snapshot.phasor_limits
    nominal = model.offset[real]
    deviation = elimination.constant + (elimination.transfer @ currents).T
    reading = np.hypot(nominal + deviation[:, ::2], deviation[:, 1::2])
    excess = np.maximum(lower - reading, reading - upper)
    share = np.where(excess > BREACH, excess / (np.abs(reading - nominal) + BREACH), 0.0)
    if (angle := snapshot.limits.angle) is not None and snapshot.limits.facing is not None:
        turn = np.abs(np.arctan2(deviation[:, 1::2], nominal + deviation[:, ::2]))
        turn *= snapshot.limits.facing[snapshot.quantity] != 0
        share = np.maximum(share, (turn > angle + BREACH) * (1 - angle / np.maximum(turn, angle)))
    return [int(real[row.argmax()]) for row in share if row.any()]
