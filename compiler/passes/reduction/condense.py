"""condense: the deviation form without the network's nodes, in a derived box.

Every port keeps its limits. Any other limit enters once it is watched, so the condensed program
holds every feasible plan, and a plan that it offers must still pass the exact power flow.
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
from grideco.compiler.passes.equations.snapshot import Positions, Snapshot, parts
from grideco.compiler.passes.reduction.elimination import Elimination, eliminate
from grideco.compiler.passes.reduction.thinning import differences, tie_admittances

NEGLIGIBLE = 2e-9  # solvers take a smaller coefficient for 0, so its range goes into the sides
BREACH = 1e-9


@dataclass(frozen=True, eq=False)
class Condensed:
    """The variables `kept` of the deviation form. `box` and `watched` cover all its variables."""

    source: Deviation
    eliminations: tuple[Elimination, ...]
    box: Box
    watched: Flags  # true at the real part of each phasor that is in the program
    floor: float = -np.inf  # the objective cut

    @cached_property
    def kept(self) -> Integers:
        is_kept = np.ones(len(self.watched), dtype=bool)
        for snapshot in self.source.points:
            real = snapshot.layout.phasor[::2]
            left_out = real[~self.watched[real]]
            squares = self.source.source.square_of(left_out)
            is_kept[np.concatenate([snapshot.layout.voltage, left_out, left_out + 1, squares])] = 0
        return np.flatnonzero(is_kept)

    @cached_property
    def program(self) -> Program:
        return self._program(is_thin=True)

    def _program(self, is_thin: bool) -> Program:
        """Solvers are faster on the thin form, and interval propagation is sharper on the other."""
        whole = replace(self.source.program, box=self.box)
        repeated: list[int] = []
        for snapshot in self.source.points:
            whole, rows = tie_admittances(whole, snapshot)
            repeated += rows.tolist()
        is_dropped = np.ones(len(self.watched), dtype=bool)
        is_dropped[self.kept] = False
        rows = np.setdiff1d(np.flatnonzero(~whole.rows_using(is_dropped)), repeated)
        builder = Builder(whole.part(rows, self.kept))
        for snapshot, elimination in zip(self.source.points, self.eliminations, strict=True):
            self._add_transfer(builder, snapshot.layout, elimination, is_thin)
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
        chosen = np.repeat(self.watched[layout.phasor[::2]], 2)
        transfer, currents = elimination.transfer[chosen], self.box.take(layout.current)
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
        builder.block(rows, mix, self.place(layout.phasor[chosen]))
        builder.block(rows, tiny - transfer, self.place(layout.current))

    def place(self, positions: Integers) -> Integers:
        """Where kept variables of the deviation form are in `program`."""
        return np.searchsorted(self.kept, positions)

    def forward(self, point: Floats) -> Floats:
        return point[self.kept]

    def within(self, found: Box) -> "Condensed | None":
        """With the bounds `found` on the program's variables and all that follows from them.

        None if that leaves no point.
        """
        box = narrow(self.box, self.box.within(self.kept, found), self.source.program.integer)
        if np.any(box.lower > box.upper):
            return None
        propagated = propagate(replace(self, box=box)._program(is_thin=False))
        if propagated is None:
            return None
        box = box.within(self.kept, propagated)
        for snapshot, elimination in zip(self.source.points, self.eliminations, strict=True):
            box = box.within(snapshot.layout.phasor, _phasor_range(snapshot, elimination, box))
        return None if np.any(box.lower > box.upper) else replace(self, box=box)

    def broken_by(self, point: Floats) -> list[int]:
        """The limits to watch next, given a point of `program` or of its relaxation."""
        found = []
        for snapshot, elimination in zip(self.source.points, self.eliminations, strict=True):
            current = point[self.place(snapshot.layout.current), None]
            found += _first_broken(self.source, snapshot, elimination, current)
        return [real for real in found if not self.watched[real]]

    def watching(self, reals: list[int]) -> "Condensed":
        real, watched = np.array(reals, dtype=np.int64), self.watched.copy()
        watched[real] = True
        reach = np.maximum(*np.abs(np.add(self.box, self.source.offset)))
        most = (reach[real] ** 2 + reach[real + 1] ** 2) * (1 + 1e-9)
        box = self.box.within(self.source.source.square_of(real), Box(np.zeros(len(most)), most))
        return replace(self, box=box, watched=watched)


def apply(model: Deviation) -> Condensed:
    """Condense, watching the ports and the limit that each option alone would break first."""
    box, most = model.program.box, model.siting.maximum.astype(float)
    watched = np.zeros(len(box.lower), dtype=bool)
    eliminations = tuple(eliminate(model.program, snapshot) for snapshot in model.points)
    for snapshot, elimination in zip(model.points, eliminations, strict=True):
        layout = snapshot.layout
        reach = np.repeat(_largest_currents(snapshot, most), 2) * (1 + 1e-9)
        box = box.within(layout.current, Box(-reach, reach))
        box = box.within(layout.phasor, _phasor_range(snapshot, elimination, box))

        ports = layout.phasor[: len(layout.current) : 2]
        nominal = model.offset[ports]
        alone = snapshot.charger_power.toarray().T * most[:, None]
        currents = np.conj(snapshot.network.port_power(nominal) + alone) / (
            snapshot.scale * nominal
        )
        watched[ports] = True
        watched[_first_broken(model, snapshot, elimination, parts(currents).T)] = True
    condensed = Condensed(model, eliminations, box, watched)
    if narrowed := condensed.within(box.take(condensed.kept)):
        return narrowed
    # No plan is feasible, so any box holds them all.
    base = model.point_of(np.zeros(len(most)), [snapshot.nominal for snapshot in model.points])
    return replace(condensed, box=Box(base, base))


def _largest_currents(snapshot: Snapshot, most: Floats) -> Floats:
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


def _phasor_range(snapshot: Snapshot, elimination: Elimination, box: Box) -> Box:
    lower, upper = image(elimination.transfer, box.take(snapshot.layout.current))
    constant, error = elimination.constant, elimination.error
    return Box(constant + lower - error, constant + upper + error)


def _first_broken(
    model: Deviation, snapshot: Snapshot, elimination: Elimination, currents: Floats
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
