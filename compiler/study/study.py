"""A scenario with everything read and worked out: the problem, and what its numbers stand for."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from grideco.compiler.inputs.demand.blocks import Demand
from grideco.compiler.model.decisions.assets import Assets, Purchases, Replaced
from grideco.compiler.model.decisions.options import Option
from grideco.compiler.model.operating_points.hours import ProfileHours
from grideco.compiler.model.operating_points.snapshots import PlanChoices, Snapshot
from grideco.compiler.model.priorities import Priorities
from grideco.compiler.model.problem import Problem
from grideco.compiler.study.inputs import Inputs
from grideco.compiler.study.needs import Need
from grideco.spec import Scenario
from grideco.spec.scenario.territory import SubstationSpec
from grideco.spec.scenario.upgrades import ProjectSpec
from grideco.spec.sites.table import Site


@dataclass(frozen=True)
class Elsewhere:
    """What a territory's plan builds on its other feeders, as far as that limits one feeder."""

    station_cost: float = 0.0
    grid_cost: float = 0.0
    open_sites: tuple[Site, ...] = ()
    substation: SubstationSpec | None = None  # this feeder's
    kw: float = 0.0  # of the new chargers on the substation's other feeders


@dataclass(frozen=True, eq=False)
class Study:
    """`options`, `priorities` and a plan's counts all follow the order of `problem.siting`."""

    scenario: Scenario
    problem: Problem
    sites: tuple[Site, ...]
    options: tuple[Option, ...]
    snapshots: tuple[Snapshot, ...]  # in the order of `problem.points`
    priorities: Priorities
    demand: Demand
    needs: tuple[Need, ...]  # the demand by type and by zone
    warnings: tuple[str, ...]
    files: tuple[Path, ...]  # every file that was read, but for the scenario's own
    inputs: Inputs  # of today's feeder
    place_priorities: Priorities  # of `inputs.places`
    projects: tuple[ProjectSpec, ...] = ()  # built in `snapshots`, and paid for by the plan
    hourly: ProfileHours | None = None  # the profile's hours, on today's feeder
    assets: Assets | None = None  # of the feeder in `snapshots`, if its limits depend on the plan
    elsewhere: Elsewhere | None = None  # if it is one feeder of a territory

    @property
    def sizes(self) -> dict[str, int]:
        """Those of a plan's scope that only the built problem knows."""
        points = self.problem.points
        return {
            "nodes": len(points[0].voltage),
            "options": sum(not option.phase_of for option in self.options),
            "snapshots": len(points),
            "limits": sum(len(point.limits.lower) for point in points),
            "hours": self.hourly.profile.rows if self.hourly else 0,
        }

    def choices_of(self, stations: Iterable[Option], bought: Purchases) -> PlanChoices | None:
        """What a plan with these stations and replacements does with each asset."""
        assets = self.assets
        if assets is None:
            return None
        return PlanChoices(assets, assets.choices(assets.fed_by(stations), bought))

    def replaced(self, bought: Purchases) -> list[Replaced]:
        return [*self.assets.replaced(bought)] if self.assets else []
