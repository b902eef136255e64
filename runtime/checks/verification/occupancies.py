"""The occupancies at which a plan is checked."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.model.decisions.options import Option
from grideco.compiler.model.operating_points.snapshots import Snapshot, build_snapshot
from grideco.compiler.study.study import Study
from grideco.runtime.checks.occupancy.corners import Corner
from grideco.runtime.checks.occupancy.worst import worst_corners
from grideco.runtime.checks.verification.grid import Measurements, Usage, measure_own
from grideco.runtime.checks.verification.simulator import usage_of
from grideco.spec import Scenario


@dataclass(frozen=True, eq=False)
class Case:
    """A plan in one snapshot at one occupancy, with grideco's own solution."""

    snapshot: Snapshot
    corner: Corner
    shares: dict[Option, float]
    usage: Usage

    def measure(self, scenario: Scenario) -> Iterable[Measurements]:
        """The readings of each kind. There are none where the power flow has no solution."""
        if self.corner.voltage is None:
            return ()
        return measure_own(scenario, self.snapshot, self.usage, self.corner.voltage).values()


class Occupancies:
    """A plan's worst occupancies. Its stations may use options that the study does not offer."""

    def __init__(self, study: Study, stations: Mapping[Option, int]) -> None:
        self.study, self.stations = study, stations
        self.options = tuple(dict.fromkeys([*study.options, *stations]))
        self.counts: Integers = np.array([stations.get(each, 0) for each in self.options])
        self.snapshots = study.snapshots
        if len(self.options) > len(study.options):
            self.snapshots = tuple(
                build_snapshot(study.scenario, each.spec, each.feeder, self.options, each.today)
                for each in study.snapshots
            )

    def case(self, snapshot: Snapshot, corner: Corner) -> Case:
        shares = {self.options[k]: float(corner.share[k]) for k in np.flatnonzero(self.counts)}
        return Case(snapshot, corner, shares, usage_of(self.study.sites, self.stations, shares))

    def worst(self, *, complete: bool = False) -> list[Case]:
        return [
            self.case(snapshot, corner)
            for snapshot in self.snapshots
            for corner in worst_corners(snapshot, self.counts, complete=complete)
        ]
