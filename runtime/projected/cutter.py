"""From a region to the means of cutting it, for one operating point."""

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.network.powerflow import PowerFlowError
from grideco.compiler.passes.project import ProjectedPoint
from grideco.runtime.projected.expansion import Expansion
from grideco.runtime.projected.outset import Outset
from grideco.runtime.projected.refine import refine
from grideco.runtime.projected.region import Region
from grideco.runtime.projected.remainder import Remainder
from grideco.runtime.projected.sectors import Sectors
from grideco.runtime.projected.separation import Separator
from grideco.runtime.search.state import Search

WIDE_PU = 0.25  # a mean radius from which an expansion alone may not narrow the sectors
HOPELESS_PU = 0.5
SETTLED = 0.96


class Cutter:
    """Expands one operating point's grid around a plan and bounds what that leaves out."""

    def __init__(self, point: ProjectedPoint, search: Search) -> None:
        self._point = point
        self._search = search
        self._outset = Outset(point)
        self.expansion = Expansion(point, np.zeros_like(search.problem.siting.maximum), point.voltage)

    def prepare(
        self, region: Region, wish: Integers, known: Sectors | None
    ) -> tuple[Separator, Sectors]:
        """A separator for `region`, and its sectors. Those `known` hold for a region around it."""
        self._move_to(wish)
        sectors = self._outset.by_discs(region) if known is None else known
        while True:
            before = sectors.size
            if sectors.size > WIDE_PU:
                sectors = self._outset.by_directions(region, sectors)
            if sectors.size < HOPELESS_PU:
                sectors = refine(self.expansion, region, sectors)
            if not WIDE_PU < sectors.size < SETTLED * before or self._search.must_stop:
                break
        sectors = sectors.around(self.expansion.tangent.port_voltage)
        return Separator(self.expansion, Remainder(self.expansion, sectors)), sectors

    def _move_to(self, centre: Integers) -> None:
        """Expand around `centre`, or around a smaller plan if the grid cannot carry it."""
        while not np.array_equal(centre, self.expansion.centre):
            try:
                voltage = self._point.power_flow(centre) if centre.any() else self._point.voltage
                self.expansion = Expansion(self._point, centre, voltage)
            except PowerFlowError:
                centre = centre // 2
