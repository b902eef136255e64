"""Siting rules that bound the plans on every feeder that projects can make, with none loaded."""

import math
from dataclasses import replace

import numpy as np

from grideco.compiler.feeders.primaries import Primaries
from grideco.compiler.feeders.services import Service
from grideco.compiler.model.decisions.options import Option, group_by
from grideco.compiler.model.limits.in_force import HELD_LOADING_ROOM
from grideco.compiler.model.rules.siting import Siting
from grideco.compiler.network.network import POWER_BASE_VA
from grideco.compiler.study.rules import OUTWARD, siting_rules, within_ratings
from grideco.compiler.study.study import Study


def rules_on_any_feeder(today: Study) -> Siting:
    """Every plan on any such feeder has a plan here with its cost and at least its worth.

    A project may add phases or reroute a supply, so each site may take any service and any type.
    It keeps nominal voltages, and so whether a site must buy a service.
    """
    scenario, inputs, sites = today.scenario, today.inputs, today.sites
    feeder, catalogue = inputs.feeders[0], scenario.upgrades.services
    options, weight = [option for option in today.options if option.is_existing], {}
    for number, places in group_by(place.site for place in inputs.places).items():
        site, own = sites[number], inputs.places[places[0]]
        weight[number] = today.place_priorities.weight[places].max()
        if site.existing and site.existing_total == site.maximum:
            continue
        must_buy = catalogue and Primaries(feeder).needs_service(feeder.buses[site.bus.casefold()])
        stations = [] if must_buy else [own]
        for index, spec in enumerate(catalogue):
            service = Service(spec.name, f"{number}_{index}", spec, "", (), "ABC")
            stations.append(replace(own, connections=service.connections, service=service))
        options += (
            replace(station, charger=charger)
            for station in stations
            for charger in scenario.charger_types
            if not (charger.three_phase and station.service and station.service.spec.phases == 1)
        )
    per_kva = _most_power_per_kva(today)

    def capacity(option: Option) -> float:
        return option.service.spec.kva * per_kva if option.service else math.inf

    kept = within_ratings(sites, options, np.array([*map(capacity, options)]))
    weights = np.array([weight[option.site] for option in kept])
    return siting_rules(scenario, inputs, kept, np.array([*map(capacity, kept)]), weights)


def _most_power_per_kva(today: Study) -> float:
    """In pu. |S| = |U|·|I| at a service, and its limits are among those in force today."""
    loading = max(today.scenario.limits.transformer_loading or math.inf, HELD_LOADING_ROOM)
    most = math.inf
    for snapshot in today.snapshots:
        if share := snapshot.spec.charger_share:
            limits = snapshot.separate_limits[0]
            moved = (at.moved_to or math.inf for at in snapshot.moved if at.side == "upper")
            highest = float(limits.upper[limits.quantities.kinds == "voltage"].max())
            if math.inf in moved:  # an ignored limit may have left no quantity behind
                highest = math.inf
            highest = max(highest, today.scenario.limits.voltage_max)
            most = min(most, loading * highest * OUTWARD / share * 1e3 / POWER_BASE_VA)
    return most
