"""Reading all that a scenario names, so that the faults of every file are reported together."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.inputs.demand.blocks import Demand
from grideco.compiler.inputs.demand.total import feeder_demand
from grideco.compiler.inputs.sites.sites import SiteList, load_sites
from grideco.compiler.model.decisions.options import Option, list_options
from grideco.compiler.model.decisions.stations import station_options
from grideco.compiler.model.operating_points.feeders import Feeders
from grideco.compiler.model.rules.goals import Goals
from grideco.compiler.study.choices import choice_faults
from grideco.compiler.study.needs import Need, list_needs, needy_zones
from grideco.spec import Scenario
from grideco.spec.diagnostics import Collecting, Fault, InputError, raise_faults

if TYPE_CHECKING:
    from grideco.compiler.inputs.demand.residents import Residents


@dataclass(frozen=True, eq=False)
class Inputs:
    feeders: tuple[Feeder, ...]  # one for each snapshot
    sites: SiteList
    places: tuple[Option, ...]  # each site's connections to its own bus
    options: tuple[Option, ...]
    demand: Demand
    needs: tuple[Need, ...]
    source: Feeders
    seconds: float  # that reading them took
    residents: "Residents | None" = None  # of `coverage`
    goals: Goals | None = None


def read_inputs(scenario: Scenario) -> Inputs:
    """The feeder, the sites and the demand. Raises InputError."""
    started, faults = time.monotonic(), list[Fault]()
    feeders: tuple[Feeder, ...] = ()
    with Collecting(faults):
        source = Feeders(scenario)
        feeders = source.today
    sites, residents = SiteList((), (), ()), None
    with Collecting(faults):
        sites = load_sites(scenario, feeders[0] if feeders else None, faults)
        if feeders:
            places = list_options(scenario, feeders[0], sites.sites, faults)
            options = station_options(scenario, feeders[0], sites.sites, places, faults)
        demand = feeder_demand(scenario, sites.sites) if sites.sites or not faults else Demand(0)
        needs = list_needs(scenario, sites.sites, demand.zones, faults)
    if sites.sites and feeders:
        faults += choice_faults(scenario, sites.sites)
    if sites.sites and scenario.coverage:
        from grideco.compiler.inputs.demand.residents import read_residents  # it loads shapely

        with Collecting(faults):
            residents = read_residents(scenario, sites.sites)
    if faults:
        in_order = sorted(faults, key=lambda fault: (str(fault.file), fault.line or 0))
        raise InputError(dict.fromkeys(in_order))
    goals = None
    if scenario.objective == "most_need_met":
        demand = replace(demand, chargers=0)
        goals = Goals.of(((at.sites, at.wanted, 1) for at in needy_zones(needs)), len(sites.sites))
    elif scenario.objective == "most_covered" and residents:
        near = residents.by_sites.items()
        goals = Goals.of(((own, 1, people) for own, people in near), len(sites.sites))
    seconds = time.monotonic() - started
    return Inputs(feeders, sites, places, options, demand, needs, source, seconds, residents, goals)


def inputs_with_projects(scenario: Scenario, today: Inputs, names: Sequence[str]) -> Inputs:
    """The inputs with those projects built, which may renumber the nodes. Raises InputError."""
    feeders, sites, faults = today.source.with_projects(names), today.sites.sites, list[Fault]()
    places = list_options(scenario, feeders[0], sites, faults)
    options = station_options(scenario, feeders[0], sites, places, faults, today.feeders[0])
    raise_faults(faults)
    return replace(today, feeders=feeders, places=places, options=options)
