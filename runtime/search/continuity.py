"""First sectors and cuts for plans that hold at any occupancy, by continuity from the base case.

Suppose that the port voltages stay in the sectors H at every part y of t·z. Derive cuts and new
sectors from that. If those lie strictly inside H, other than at a limit, no port can leave H as t
grows from 0 to 1. Nothing here may round, or use the demand or a worth to beat: t·z keeps none.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from grideco.compiler.arrays import Complexes, Floats, Integers
from grideco.compiler.model.problem import MANY_OPTIONS
from grideco.compiler.model.rules.siting import Siting
from grideco.compiler.network.impedance import ImpedanceBound
from grideco.compiler.passes.project import ProjectedPoint
from grideco.runtime.checks.occupancy.estimate import estimate_at
from grideco.runtime.checks.occupancy.linear import worst_vertices
from grideco.runtime.cuts.box import CountBox
from grideco.runtime.cuts.cuts import Cuts, distinct
from grideco.runtime.cuts.expansion import Expansion
from grideco.runtime.cuts.initial_sectors import allowed_sectors
from grideco.runtime.cuts.refine import chargers_reach, whole_reach
from grideco.runtime.cuts.region import Region
from grideco.runtime.cuts.sectors import Sectors
from grideco.runtime.cuts.separation import Separator, separate
from grideco.runtime.search.state import Search
from grideco.runtime.search.target import target_of

ROUNDS = 14
SOLVES = 40
FIRST_INFLATION, INFLATION = 1.35, 1.15
SPARE = 0.15  # of the mean reach, since the bounds of small reaches vary from round to round
CLEARANCE_PU = 1e-4
HOPELESS_RADIANS = 1.0
NEARLY = 0.8
TRUSTED = 20  # chargers, up to which the linear estimate of a cap needs no second look


def most_alone(search: Search, most: Integers) -> Integers:
    """Caps by exact power flow: a safe station holds with all the others empty."""
    caps, siting, grid = most.copy(), search.problem.siting, search.grid
    guesses = _linear_caps(search, most)
    holds = siting.minimum - 1  # fewer are of no use
    tried = np.minimum(np.maximum(guesses, holds) + 1, most)
    # It is enough to come near, since the cuts will do the rest.
    is_open = guesses * NEARLY < most
    while len(options := np.flatnonzero(is_open & (holds < NEARLY * caps))):
        for own in np.array_split(options, len(options) // MANY_OPTIONS + 1):
            plans = [tried[at] * np.eye(1, len(most), at, dtype=np.int64)[0] for at in own.tolist()]
            for at in grid.problem.points[0].in_batches(plans):
                search.checkpoint()
                if grid.bars_all_above(plans[at]):
                    caps[own[at]] = tried[own[at]] - 1
                else:
                    holds[own[at]] = tried[own[at]]
        is_open &= (caps != guesses) | (guesses > TRUSTED)
        tried = np.minimum((holds + caps + 1) // 2, 2 * np.maximum(holds, guesses) + 1)
    return caps


def _linear_caps(search: Search, most: Integers) -> Integers:
    """What each option could have alone by the linear estimate, up to twice `most`."""
    guesses, grid = 2 * most, search.grid
    blocks = len(most) // MANY_OPTIONS + 1 if grid.problem.points[0].has_many_options else 1
    for own in np.array_split(np.arange(len(most)), blocks):
        search.checkpoint()
        estimate = estimate_at(grid, 0 * most, options=np.isin(np.arange(len(most)), own))
        excess = estimate.excess_given(search.problem.siting.market, grid.widest_choices(most))
        room = np.maximum(-excess, 0)[:, None] / np.maximum(estimate.slopes[:, own], 1e-30)
        guesses[own] = np.minimum(room.min(axis=0), guesses[own])
    return guesses


def safe_sectors(
    point: ProjectedPoint, siting: Siting, most: Integers, search: Search
) -> tuple[Sectors, Cuts] | None:
    """Sectors that hold at every occupancy of every safe plan up to `most`, and cuts on such
    plans. None if no H was found.
    """
    # A part of a plan may feed and replace less, so only the widest limits are sure to hold.
    point = point if point.priced is None else replace(point, priced=None)
    base = Expansion(point, np.zeros_like(most), point.voltage)
    feedback = point.impedances.feedback(base.jacobian)
    grown = partial(_grown_sectors, base, allowed_sectors(point), feedback, siting, most, search)
    # Large steps save rounds, but can overshoot every H where loads jump near today's voltages.
    return grown(is_bold=True) or grown(is_bold=False)


def _grown_sectors(
    base: Expansion,
    allowed: Sectors,
    feedback: ImpedanceBound,
    siting: Siting,
    most: Integers,
    search: Search,
    *,
    is_bold: bool,
) -> tuple[Sectors, Cuts] | None:
    reach, sizes = np.zeros((4, len(allowed.low))), list[float]()
    for turn in range(ROUNDS):
        search.checkpoint()
        assumed = allowed.within(reach)
        region = _parts_region(base, siting, most, assumed, search)
        _, derived, _ = whole_reach(
            base, chargers_reach(base, region, assumed, SOLVES), assumed, feedback
        )
        # A load that crosses a jump moves the voltages by a step, which must stay inside H too.
        step = 2 * (feedback @ base.load_models.within(assumed.low, assumed.high).jump)

        if is_inside(allowed.within(derived + step + CLEARANCE_PU / 2), assumed):
            return allowed.within(derived), region.cuts
        # The first round has assumed no reach at all, so it falls shortest.
        needed = np.maximum(derived + step, 0)
        needed += is_bold * SPARE * needed.mean(axis=1, keepdims=True)
        inflation = FIRST_INFLATION if is_bold and not turn else INFLATION
        reach = np.maximum(reach, inflation * needed + CLEARANCE_PU)
        sizes.append(derived.mean())
        runs_away = is_bold and turn > 1 and np.diff(sizes, 2)[-1] > 0
        if runs_away or reach.max() > HOPELESS_RADIANS:
            break
    return None


def is_inside(inner: Sectors, outer: Sectors) -> bool:
    sides = [inner.low - outer.low, outer.high - inner.high]
    return bool(np.min([*sides, inner.behind - outer.behind, outer.ahead - inner.ahead]) >= 0)


def _parts_region(
    base: Expansion, siting: Siting, most: Integers, assumed: Sectors, search: Search
) -> Region:
    """A region that holds every part of a plan whose parts all stay in `assumed`."""
    box = replace(CountBox.whole(siting), least=np.ones_like(most), most=most)
    target = target_of(search).least  # a part keeps it only where it is a cost
    region = Region(siting, box, Cuts.none(len(most)), target, search.checkpoint, in_part=True)
    # The first cuts narrow the box, and so sharpen the chords of the next.
    for _ in range(2):
        separate(region, _EveryPattern(base, base.point.limits, assumed), base.centre)
        cuts = region.cuts
        caps = np.maximum(cuts.allowance, 0)[:, None] / np.maximum(cuts.rising, 1e-300)
        caps = np.ceil(np.minimum(caps.min(axis=0, initial=np.inf) * (1 + 1e-9), box.most))
        box = replace(box, most=caps.astype(np.int64))
        region = Region(siting, box, cuts, target, search.checkpoint, in_part=True)
    return region


class _EveryPattern(Separator):
    """Cuts around the base case. One that holds at every part of z holds without its negative
    slopes, since those stations may be empty.
    """

    def violated_at(self, region: Region, counts: Floats | Integers) -> Cuts:
        base, stations = self._expansion, np.flatnonzero(counts > 1e-6)
        # Of very many limits, only those that the whole plan presses on are looked at.
        phasor = base.predict(counts) if base.point.has_many_options else base.phasor
        _, quantities = self._pressing(self._limits.excesses(phasor), region.box.most)
        quantities = np.unique(quantities)
        slopes = base.slopes(quantities)
        steps = slopes[:, stations] * counts[stations] / 2
        floor = np.where(self._is_used[:, quantities], np.inf, 0.0)
        middle = base.phasor[quantities] + steps.sum(axis=1)
        worst = worst_vertices(self._limits.on(quantities), middle, steps, floor)
        rises = np.maximum((np.conj(worst.normal)[:, None] * slopes[worst.quantity]).real, 0)
        worst = worst[distinct(rises, worst.excess)]
        vertex = middle[worst.quantity] + (steps[worst.quantity] * np.sign(worst.rises)).sum(axis=1)
        return self._cuts(region, worst.side, quantities[worst.quantity], vertex)

    def _cuts(
        self, region: Region, side: Integers, quantities: Integers, phasor: Complexes
    ) -> Cuts:
        cuts = super()._cuts(region, side, quantities, phasor)
        rising = np.maximum(cuts.rising, 0)
        return replace(cuts, rising=rising, falling=rising)
