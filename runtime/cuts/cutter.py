"""From a region to the means of cutting it, for one operating point."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.model.problem import Limits
from grideco.compiler.network.powerflow import halve_until_solved
from grideco.compiler.passes.project import ProjectedPoint
from grideco.runtime.cuts.box import CountBox
from grideco.runtime.cuts.convexity import Convexity
from grideco.runtime.cuts.expansion import Expansion
from grideco.runtime.cuts.initial_sectors import InitialSectors
from grideco.runtime.cuts.refine import refine
from grideco.runtime.cuts.region import Region
from grideco.runtime.cuts.sectors import Sectors
from grideco.runtime.cuts.separation import Separator

WIDE_PU = 0.25  # a mean radius from which an expansion alone may not narrow the sectors
HOPELESS_PU = 0.5  # and one from which it surely cannot
SETTLED = 0.96
# A box with this share of the options, less that many, is worth a smaller expansion.
FEWER, SPARE_OPTIONS = 0.7, 10


@dataclass(frozen=True, eq=False)
class GridState:
    """What a node knows of one operating point: its limits, which a split may have narrowed, and
    the ports' sectors once they have been derived.
    """

    limits: Limits
    sectors: Sectors | None = None

    @property
    def is_hopeless(self) -> bool:
        """Whether the sectors are too wide to give any useful cut."""
        return self.sectors is not None and self.sectors.size >= HOPELESS_PU

    def split(self, port: int, edge: float) -> tuple["GridState", "GridState"]:
        """The states in which the port's voltage is at most `edge`, and above it."""
        limits, sectors = self.limits, self.sectors
        assert sectors is not None
        lower, upper = limits.lower.copy(), limits.upper.copy()
        lower[limits.port_quantity[port]] = upper[limits.port_quantity[port]] = edge
        low, high = sectors.low.copy(), sectors.high.copy()
        low[port], high[port] = np.nextafter(edge, np.inf), edge
        return (
            GridState(replace(limits, upper=upper), replace(sectors, high=high)),
            GridState(replace(limits, lower=lower), replace(sectors, low=low)),
        )


class Cutter:
    """Expands one operating point's grid around a plan and bounds what that leaves out."""

    def __init__(self, point: ProjectedPoint, checkpoint: Callable[[], object] = bool) -> None:
        self._whole = self._point = point
        self._checkpoint = checkpoint
        self._carried: dict[bytes, Integers] = {}  # since a collapse is slow to find again
        self._expansion = Expansion(
            point, np.zeros(point.charger_power.shape[1], dtype=np.int64), point.voltage
        )
        self._feedback = point.impedances.feedback(self._expansion.jacobian)

    @cached_property
    def _initial(self) -> InitialSectors:
        return InitialSectors(self._whole)

    def prepare(
        self, region: Region, candidate: Integers, known: GridState, *, thoroughly: bool
    ) -> tuple[Separator, GridState]:
        """A separator for `region`, and its state. `known` holds for a region around it.

        `thoroughly` buys stronger cuts with more time.
        """
        expansion = self.expand(candidate, region.box)
        sectors = known.sectors or self._initial.by_discs(region)
        load_error = None
        while True:
            self._checkpoint()
            before = sectors.size
            if sectors.size > WIDE_PU:
                sectors = self._initial.by_directions(region, sectors)
            if sectors.size < HOPELESS_PU:
                sectors, load_error = refine(expansion, region, sectors, self._feedback)
            if not WIDE_PU < sectors.size < SETTLED * before:
                break
        sectors = sectors.around(expansion.jacobian.port_voltage)
        convexity = None
        if load_error is not None and thoroughly and not self._point.has_many_options:
            convexity = Convexity(expansion, region, sectors, load_error)
        separator = Separator(expansion, known.limits, sectors, convexity)
        return separator, GridState(known.limits, sectors)

    def expand(self, centre: Integers, box: CountBox) -> Expansion:
        """The expansion around `centre`, or around a smaller plan if the grid cannot carry it.

        Options that are shut both in `box` and at the centre may have no slopes.
        """
        centre = self._carried.get(key := centre.tobytes(), centre)
        wanted = self._whole.drawing(box.most + centre) > 0
        known = self._point.drawing(np.ones_like(centre)) > 0
        if (wanted & ~known).any() or 0 < wanted.sum() < FEWER * known.sum() - SPARE_OPTIONS:
            self._point = self._whole.under(wanted)
        last = self._expansion
        if last.point is not self._point or not np.array_equal(centre, last.centre):
            centre, voltage = halve_until_solved(centre, self._whole.power_flow)
            self._carried[key], self._expansion = centre, Expansion(self._point, centre, voltage)
        return self._expansion
