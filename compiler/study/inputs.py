"""Reading all that a scenario names, so that the faults of every file are reported together."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.inputs.demand.blocks import Demand
from grideco.compiler.inputs.demand.total import feeder_demand
from grideco.compiler.inputs.sites.sites import SiteList, load_sites
from grideco.compiler.model.decisions.options import Option, list_options
from grideco.compiler.model.decisions.stations import station_options
from grideco.compiler.model.operating_points.feeders import Feeders
from grideco.compiler.model.priorities import Priorities
from grideco.compiler.model.rules.goals import Goals
from grideco.compiler.study.choices import choice_faults
from grideco.compiler.study.needs import Need, list_needs, needy_zones
from grideco.spec import Scenario
from grideco.spec.diagnostics import Collecting, Fault, raise_faults
from grideco.spec.sites.table import Site

if TYPE_CHECKING:
    from grideco.compiler.inputs.demand.residents import Residents

NO_DEMAND = Demand(0)


class Wants(NamedTuple):
    """What is asked of a plan, whichever feeders its sites are on."""

    demand: Demand
    needs: tuple[Need, ...]
    residents: "Residents | None"
    goals: Goals | None


@dataclass(frozen=True, eq=False)
class Inputs:
    feeders: tuple[Feeder, ...]  # one for each snapshot
    sites: SiteList
    places: tuple[Option, ...]  # each site's connections to its own bus
    options: tuple[Option, ...]
    source: Feeders
    seconds: float  # that reading them took
    demand: Demand = NO_DEMAND
    needs: tuple[Need, ...] = ()
    residents: "Residents | None" = None  # of `coverage`
    goals: Goals | None = None
    priorities: Priorities | None = None  # of `places`, where a territory has fixed them

    @property
    def wants(self) -> Wants:
        return Wants(self.demand, self.needs, self.residents, self.goals)


def read_inputs(scenario: Scenario) -> Inputs:
    """The feeder, the sites and the demand. Raises InputError."""
    started, faults = time.monotonic(), list[Fault]()
    feeders: tuple[Feeder, ...] = ()
    with Collecting(faults):
        source = Feeders(scenario)
        feeders = source.today
    sites = SiteList((), (), ())
    with Collecting(faults):
        sites = load_sites(scenario, feeders[0] if feeders else None, faults)
        if feeders:
            places, options = options_at(scenario, feeders[0], sites.sites, faults)
    if sites.sites and feeders:
        faults += choice_faults(scenario, sites.sites)
    wants = read_wants(scenario, sites.sites, faults)
    raise_in_order(faults)
    return Inputs(feeders, sites, places, options, source, time.monotonic() - started, *wants)


def raise_in_order(faults: Sequence[Fault]) -> None:
    raise_faults(dict.fromkeys(sorted(faults, key=lambda at: (str(at.file), at.line or 0))))


def options_at(
    scenario: Scenario,
    feeder: Feeder,
    sites: Sequence[Site],
    faults: list[Fault],
    today: Feeder | None = None,
) -> tuple[tuple[Option, ...], tuple[Option, ...]]:
    """Each site's connections to its own bus, and all its options."""
    places = list_options(scenario, feeder, sites, faults)
    return places, station_options(scenario, feeder, sites, places, faults, today)


def read_wants(scenario: Scenario, sites: Sequence[Site], faults: list[Fault]) -> Wants:
    """The demand at these sites, and who lives near them. What is wrong adds to `faults`."""
    demand, residents, goals = NO_DEMAND, None, None
    needs: tuple[Need, ...] = ()
    with Collecting(faults):
        demand = feeder_demand(scenario, sites) if sites or not faults else demand
        needs = list_needs(scenario, sites, demand.zones, faults)
    if sites and scenario.coverage:
        from grideco.compiler.inputs.demand.residents import read_residents  # it loads shapely

        with Collecting(faults):
            residents = read_residents(scenario, sites)
    if scenario.objective == "most_need_met":
        demand = replace(demand, chargers=0)
        goals = Goals.of(((at.sites, at.wanted, 1) for at in needy_zones(needs)), len(sites))
    elif scenario.objective == "most_covered" and residents:
        near = residents.by_sites.items()
        goals = Goals.of(((own, 1, people) for own, people in near), len(sites))
    return Wants(demand, needs, residents, goals)


def inputs_with_projects(scenario: Scenario, today: Inputs, names: Sequence[str]) -> Inputs:
    """The inputs with those projects built, which may renumber the nodes. Raises InputError."""
    feeders, sites, faults = today.source.with_projects(names), today.sites.sites, list[Fault]()
    places, options = options_at(scenario, feeders[0], sites, faults, today.feeders[0])
    raise_faults(faults)
    return replace(today, feeders=feeders, places=places, options=options)
