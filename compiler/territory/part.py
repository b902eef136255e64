"""Building one feeder's problem again, in whichever process is to search it."""

import time
from dataclasses import dataclass, replace

from grideco.compiler.inputs.sites.sites import SiteList
from grideco.compiler.model.operating_points.feeders import Feeders
from grideco.compiler.model.priorities import Priorities
from grideco.compiler.model.rules.goals import Goals
from grideco.compiler.study.build import build_problem
from grideco.compiler.study.inputs import Inputs, options_at
from grideco.compiler.study.study import Study
from grideco.spec import Scenario
from grideco.spec.sites.table import Site


@dataclass(frozen=True, eq=False)
class Part:
    """What a feeder's problem takes from its territory. It has no demand of its own."""

    sites: tuple[Site, ...]
    priorities: Priorities
    goals: Goals | None

    def inputs(self, scenario: Scenario) -> Inputs:
        """`scenario` is that of the feeder. Raises InputError."""
        started, source = time.monotonic(), Feeders(scenario)
        places, options = options_at(scenario, source.today[0], self.sites, [])
        sites, seconds = SiteList(self.sites, (), ()), time.monotonic() - started
        own = Inputs(source.today, sites, places, options, source, seconds)
        return replace(own, goals=self.goals, priorities=self.priorities)

    def study(self, scenario: Scenario) -> Study:
        return build_problem(scenario, self.inputs(scenario))
