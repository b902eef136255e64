"""The siting rules of a scenario, in numbers."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from grideco.compiler.arrays import Floats
from grideco.compiler.feeders.primaries import Primaries
from grideco.compiler.feeders.services import Service
from grideco.compiler.model.decisions.assets import Assets
from grideco.compiler.model.decisions.options import Option, group_by
from grideco.compiler.model.decisions.stations import flexibility_cost, worth_of
from grideco.compiler.model.limits.in_force import HELD_LOADING_ROOM
from grideco.compiler.model.operating_points.snapshots import Snapshot
from grideco.compiler.model.rules.siting import Mix, Quota, Rating, Siting, Spread
from grideco.compiler.model.rules.spacing import option_cliques
from grideco.compiler.network.network import POWER_BASE_VA
from grideco.compiler.study.choices import chosen_sites
from grideco.compiler.study.inputs import Inputs
from grideco.compiler.study.study import Study
from grideco.spec import Scenario
from grideco.spec.sites.table import Site

OUTWARD = 1 + 1e-5  # beyond the tolerances of the limits, and of the solvers on a rating's row


def siting_rules(
    scenario: Scenario,
    inputs: Inputs,
    options: Sequence[Option],
    capacity: Floats,
    weight: Floats,
    assets: Assets | None = None,
) -> Siting:
    """`capacity` and `weight` follow the options, of which any phases come last."""
    sites, every = inputs.sites.sites, options
    names = [option_name(scenario, sites, option) for option in every]
    options = [option for option in every if not option.phase_of]
    capacity, weight = capacity[: len(options)], weight[: len(options)]
    ranges = [_range(sites[at.site], at, most) for at, most in zip(options, capacity, strict=True)]
    minimum, maximum = np.array(ranges, dtype=np.int64).T.copy()
    mixes, ratings = [], []
    for members in group_by(option.station for option in options).values():
        first = options[members[0]]
        if first.is_existing:
            continue
        site = sites[first.site]
        name, fewest = _station_name(site, first), max(site.minimum - site.existing_total, 1)
        if len(members) == 1:
            minimum[members] = np.maximum(minimum[members], fewest)
            continue
        most = min(site.maximum - site.existing_total, int(maximum[members].sum()))
        mixes.append(Mix(name, tuple(members), fewest, most))
        if math.isfinite(capacity[members[0]]):
            # |Σ S·z| ≥ Σ Re(S·e^{-jφ})·z for any φ. Midway between the types' angles loses least.
            power = np.array([options[k].power_pu for k in members])
            turn = np.exp(-0.5j * (np.angle(power).min() + np.angle(power).max()))
            shares = (power * turn).real / capacity[members[0]]
            ratings.append(Rating(name, tuple(members), tuple(shares.tolist())))
    site_of = np.array([option.site for option in options], dtype=np.int64)
    types = scenario.charger_types
    built = tuple(k for k, option in enumerate(options) if option.is_existing)
    siting = Siting(
        names=tuple(names[: len(options)]),
        site=site_of,
        weight=weight * [worth_of(scenario, option) for option in options],
        minimum=minimum,
        maximum=maximum,
        opening_cost=np.array([_opening_cost(scenario, sites[at.site], at) for at in options]),
        charger_cost=np.array([0.0 if at.is_existing else at.charger.cost for at in options]),
        budget=math.inf if scenario.costs.budget is None else scenario.costs.budget,
        demand=inputs.demand.chargers,
        cliques=option_cliques(sites, site_of, scenario.service_radius_m, built),
        mixes=tuple(mixes),
        ratings=tuple(ratings),
        quotas=tuple(_quotas(inputs, options)),
        built=built,
        least_cost=scenario.objective == "least_cost",
        utility_budget=scenario.costs.utility_budget,
        market=assets.market(options) if assets else None,
        required=chosen_sites(scenario, sites, "require"),
        goals=inputs.goals,
        types=tuple(types.index(option.charger) for option in options),
    )
    if len(every) > len(options):
        siting = siting.with_spreads([*_spreads(every)], names[len(options) :])
    return siting.without(chosen_sites(scenario, sites, "exclude"))


def _spreads(options: Sequence[Option]) -> Iterator[Spread]:
    """A site lists its existing chargers first, and they are always open."""
    position = {option: k for k, option in enumerate(options)}
    for phases, members in group_by(option.each_phase for option in options).items():
        if phases:
            yield Spread(tuple(members), tuple(position[each] for each in phases))


def within_ratings(
    sites: Sequence[Site], options: Sequence[Option], capacity: Floats
) -> tuple[Option, ...]:
    """The options, less those that overload their service in any plan that opens them."""
    dropped = set()
    for members in group_by(option.station for option in options).values():
        if options[members[0]].service:
            site = sites[options[members[0]].site]
            ranges = {k: _range(site, options[k], capacity[k]) for k in members}
            fitting = {k: most for k, (fewest, most) in ranges.items() if fewest <= most}
            is_too_small = sum(fitting.values()) < site.minimum - site.existing_total
            dropped |= {k for k in members if is_too_small or k not in fitting}
    return tuple(option for k, option in enumerate(options) if k not in dropped)


def option_name(scenario: Scenario, sites: Sequence[Site], option: Option) -> str:
    """Such as "Shop ABC", or "Shop ABC pad-500 fast"."""
    if option.phase_of:
        return f"{option_name(scenario, sites, option.phase_of)} on {option.phases}"
    words = [_station_name(sites[option.site], option), *["existing"] * option.is_existing]
    return " ".join([*words, option.charger.name] if scenario.chargers else words)


def _station_name(site: Site, option: Option) -> str:
    service = f" {option.service.spec.name}" if option.service else ""
    return f"{site.name} {option.phases}{service}" + " flexible" * option.is_flexible


def _opening_cost(scenario: Scenario, site: Site, option: Option) -> float:
    if option.is_existing:
        return 0.0
    service = option.service.spec.cost if option.service else 0.0
    return site.cost + service + flexibility_cost(scenario, option)


def _range(site: Site, option: Option, capacity: float) -> tuple[int, int]:
    """The fewest and most chargers of an open option, whatever else its station holds."""
    built = dict(site.existing).get(option.charger.name, 0)
    if option.is_existing:
        return built, built
    # Powers that all lag are less than 90° apart, so no other type lessens |Σ S·z|.
    most = min(site.maximum - site.existing_total, capacity / abs(option.power_pu))
    return max(option.charger.min_per_site - built, 1), math.floor(most)


def capacities(options: Sequence[Option], snapshots: Sequence[Snapshot]) -> Floats:
    """The most power (pu) of chargers that each option's service can carry; inf with none.

    Each connection draws |S| = |U|·|I|, and both of those have an upper limit in every snapshot.
    """
    capacity = np.full(len(options), np.inf)
    for snapshot in snapshots:
        if not snapshot.service_names:
            continue
        limits, highest = snapshot.point.limits, dict[tuple[str, str], float]()
        for quantity, upper in zip(limits.quantities.labels, limits.upper.tolist(), strict=True):
            key = quantity.kind, quantity.element
            highest[key] = max(highest.get(key, 0.0), upper)
        for k, option in enumerate(options):
            if (service := option.service) and (share := snapshot.spec.share_of(option)):
                rating = 1e3 * service.spec.kva / POWER_BASE_VA
                rating *= len(option.connections) / len(service.connections)
                most = highest.get(("transformer", service.name), np.inf) * rating
                most *= highest["voltage", service.name] * OUTWARD / share
                capacity[k] = min(capacity[k], most)
    return capacity


def _quotas(inputs: Inputs, options: Sequence[Option]) -> Iterator[Quota]:
    for need in inputs.needs:
        if need.chargers:
            serving = (k for k, at in enumerate(options) if need.is_served_by(at))
            yield Quota(f"{need.kind} {need.name}", tuple(serving), need.chargers)


def rules_on_any_feeder(today: Study) -> Siting:
    """Rules that bound the plans on every feeder that projects can make, with none loaded.

    Every plan on any such feeder has a plan here with its cost and at least its worth.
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
            replace(station, charger=charger, is_flexible=is_flexible)
            for station in stations
            for is_flexible in ((False, True) if scenario.flexible else (False,))
            for charger in scenario.charger_types
            if not (charger.three_phase and station.service and station.service.spec.phases == 1)
        )
    per_kva = [_most_power_per_kva(scenario, each) for each in today.snapshots]

    def capacity(option: Option) -> float:
        shares = (each.spec.share_of(option) for each in today.snapshots)
        most = (at / share for at, share in zip(per_kva, shares, strict=True) if share)
        return option.service.spec.kva * min(most, default=math.inf) if option.service else math.inf

    kept = within_ratings(sites, options, np.array([*map(capacity, options)]))
    weights = np.array([weight[option.site] for option in kept])
    return siting_rules(scenario, inputs, kept, np.array([*map(capacity, kept)]), weights)


def _most_power_per_kva(scenario: Scenario, snapshot: Snapshot) -> float:
    """In pu. |S| = |U|·|I| at a service, and its limits are among those in force today."""
    if any(at.side == "upper" and at.moved_to is None for at in snapshot.moved):
        return math.inf  # an ignored limit may have left no quantity behind
    loading = max(scenario.limits.transformer_loading or math.inf, HELD_LOADING_ROOM)
    limits = snapshot.separate_limits[0]
    highest = float(limits.upper[limits.quantities.kinds == "voltage"].max())
    return loading * max(highest, scenario.limits.voltage_max) * OUTWARD * 1e3 / POWER_BASE_VA
