"""The rules that span a territory's feeders, as limits on sums of the resources that each uses."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from grideco.compiler.arrays import Floats, Integers
from grideco.compiler.model.decisions.options import group_by
from grideco.compiler.model.rules.goals import Goals
from grideco.compiler.model.rules.resources import COST, WORTH, Amounts, Resource
from grideco.compiler.model.rules.siting import ROUNDING, Quota, Siting
from grideco.compiler.model.rules.spacing import option_cliques
from grideco.compiler.study.choices import chosen_sites
from grideco.compiler.territory.territory import Member, Territory
from grideco.spec.scenario.siting import site_key

Term = tuple[int, Resource]  # a feeder's use of a resource


class SharedRule(NamedTuple):
    """Σ of the uses ≤ limit."""

    terms: tuple[Term, ...]
    limit: float


class SharedGoal(NamedTuple):
    """A zone or a set of homes that several feeders serve: worth · min(most, -Σ of the uses)."""

    terms: tuple[Term, ...]
    most: int
    worth: float


@dataclass(frozen=True, eq=False)
class Share:
    """One feeder's side of the rules."""

    siting: Siting  # allows all its plans, on any of its variants
    resources: tuple[Resource, ...]  # in the objective, or in a rule with another feeder
    allowances: Amounts  # the most that it can have, whatever the others build
    fair: Amounts  # the same, but with a part of each demand in proportion to its parking
    lowest: Floats  # no plan uses less of each of `resources`
    highest: Floats
    overstates: bool  # whether `siting` may give a plan more worth than it has


@dataclass(frozen=True, eq=False)
class Sharing:
    shares: Mapping[int, Share]  # by position among the members; none for one with no option
    objective: Resource  # whose total use is minimised. The shared goals add to the worth.
    rules: tuple[SharedRule, ...]  # each has several terms, or none if it cannot be kept
    goals: tuple[SharedGoal, ...]

    @property
    def sums(self) -> list[tuple[Term, ...]]:
        """The terms of each rule, and then of each goal."""
        return [*(each.terms for each in self.rules), *(each.terms for each in self.goals)]


def share_out(territory: Territory) -> Sharing:
    members = {k: each for k, each in enumerate(territory.members) if each.survey.siting}
    sitings = {k: _weighted(each) for k, each in members.items()}
    objective = COST if territory.scenario.objective == "least_cost" else WORTH
    rules, goals = [*_limits(territory, members), *_demands(territory, members)], list[SharedGoal]()
    if every := territory.wants.goals:
        own, goals = _split_goals(territory, members, every)
        sitings = {k: replace(at, goals=own[k]) for k, at in sitings.items()}

    ranges = {(k, at): _range(members[k], sitings[k], at) for each in rules for k, at in each.terms}
    allowed: dict[Term, float] = {}
    fair: dict[Term, float] = {}
    for terms, limit in rules:
        least = math.fsum(ranges[term][0] for term in terms)
        for term in terms:
            most = limit - (least - ranges[term][0])
            allowed[term] = min(allowed.get(term, math.inf), most)
            part = math.floor(limit * ranges[term][0] / least) if limit < 0 and least else most
            fair[term] = min(fair.get(term, math.inf), most, part)
    shared = tuple(each for each in rules if len(each.terms) != 1)
    # The cheapest of equally good plans is taken, so the cost always counts.
    used = [(k, each) for k in members for each in (objective, COST)]
    used += (term for each in shared for term in each.terms)
    used += (term for each in goals for term in each.terms)
    shares = {}
    for k, member in members.items():
        resources = tuple(dict.fromkeys(resource for at, resource in used if at == k))
        lowest, highest = np.array([_range(member, sitings[k], each) for each in resources]).T
        if member.survey.has_grid_work:
            highest[[each.counts_replacements for each in resources]] = math.inf
        allowances, aim = (
            tuple((term[1], most) for term, most in found.items() if term[0] == k)
            for found in (allowed, fair)
        )
        siting = allowing(sitings[k], allowances)
        shares[k] = Share(siting, resources, allowances, aim, lowest, highest, _overstates(member))
    return Sharing(shares, objective, shared, tuple(goals))


def allowing(siting: Siting, allowances: Amounts) -> Siting:
    """These rules with limits on resources too, in the form that the heuristics know best."""
    for resource, most in allowances:
        row = resource.row(siting)
        if resource.kind == "chargers":  # which only a demand limits
            if (least := -math.floor(most)) > 0:
                quota = Quota("territory", tuple(np.flatnonzero(row).tolist()), least)
                siting = replace(siting, quotas=(*siting.quotas, quota))
        elif resource.kind == "new_stations" and most >= 0:
            siting = siting.without(resource.sites if most < 1 else ())
        elif resource.kind == "stations" and -1 <= most < 0:
            siting = replace(siting, required=(*siting.required, *resource.sites))
        elif resource.kind == ("cost" if siting.utility_budget is None else "station_cost"):
            siting = replace(siting, budget=min(siting.budget, most))
        else:  # a sum of prices or of kW may round the wrong way
            padded = most + abs(most) * (ROUNDING - 1)
            siting = replace(siting, allowances=(*siting.allowances, (resource, padded)))
    return siting


def charging(siting: Siting, charges: Amounts) -> Siting:
    """These rules with the price of a plan's resources as what is minimised."""
    if charges in (((WORTH, 1.0),), ((COST, 1.0),)):
        return replace(siting, least_cost=charges[0][0] == COST)
    return replace(siting, least_cost=False, charges=charges)


def own_goals(
    goals: Goals, numbers: Sequence[int], rows: Iterable[int], most: Floats | Integers
) -> Goals:
    """Those `rows` of a territory's goals, over the sites with these `numbers`."""
    sites = goals.sites[:, list(numbers)]
    own = np.split(sites.indices, sites.indptr[1:-1])
    return Goals.of(((own[k].tolist(), int(most[k]), goals.worth[k]) for k in rows), len(numbers))


def _weighted(member: Member) -> Siting:
    survey, weight = member.survey, member.priorities.weight
    assert survey.siting is not None
    if survey.weighing is not None and survey.impact:
        return replace(survey.siting, weight=survey.siting.weight * (survey.weighing @ weight))
    most = np.zeros(len(survey.sites))
    np.maximum.at(most, list(survey.places), weight)
    return replace(survey.siting, weight=survey.siting.weight * most[survey.siting.site])


def _overstates(member: Member) -> bool:
    """Where projects may change a site's phases, each option weighs as much as its best does."""
    weights = set(zip(member.survey.places, member.priorities.weight.tolist(), strict=True))
    return member.survey.weighing is None and len(weights) > len(set(member.survey.places))


def _range(member: Member, siting: Siting, resource: Resource) -> tuple[float, float]:
    """The least and the most that a plan's stations can use, from the parking alone."""
    row, upper = resource.row(siting), siting.program.box.upper
    lowest, highest = float(np.minimum(row, 0) @ upper), float(np.maximum(row, 0) @ upper)
    if resource.kind == "chargers":
        lowest = max(lowest, -sum(member.survey.sites[at].maximum for at in resource.sites))
    return lowest, min(highest, len(resource.sites)) if resource.kind == "new_stations" else highest


def _at_sites(
    members: Mapping[int, Member], sites: Collection[int], resource: Resource
) -> tuple[Term, ...]:
    """That resource at those of the territory's sites, for each feeder that has any."""
    own = {
        k: tuple(at for at, number in enumerate(each.numbers) if number in sites)
        for k, each in members.items()
    }
    return tuple((k, resource._replace(sites=at)) for k, at in own.items() if at)


def _limits(territory: Territory, members: Mapping[int, Member]) -> Iterator[SharedRule]:
    """The budgets, the substations and the spacing."""
    scenario, costs = territory.scenario, territory.scenario.costs
    paid = COST if costs.utility_budget is None else Resource("station_cost")
    for resource, budget in ((paid, costs.budget), (Resource("grid_cost"), costs.utility_budget)):
        if budget is not None:
            yield SharedRule(tuple((k, resource) for k in members), budget)
    power = Resource("new_chargers", by_type=tuple(each.kw for each in scenario.charger_types))
    for spec in scenario.substations:
        own = {
            k: at
            for k, at in members.items()
            if site_key(at.substation or "") == site_key(spec.name)
        }
        if own and spec.spare_kw is not None:
            yield SharedRule(_at_sites(own, range(len(territory.sites)), power), spec.spare_kw)

    # A site's new station on each feeder that reaches it, and then its chargers that are built.
    ways = [
        (k, at, number) for k, each in members.items() for at, number in enumerate(each.numbers)
    ]
    new = len(ways)
    ways += [way for way in ways if territory.sites[way[2]].existing]
    site_of, built = np.array([number for *_, number in ways]), range(new, len(ways))
    for clique in option_cliques(territory.sites, site_of, scenario.service_radius_m, built):
        if len({ways[at][0] for at in clique}) > 1:  # or else the feeder's own rules have it
            opened = (ways[at] for at in clique if at < new)
            terms = tuple((k, Resource("new_stations", (at,))) for k, at, _ in opened)
            yield SharedRule(terms, 1 - (len(terms) < len(clique)))


def _demands(territory: Territory, members: Mapping[int, Member]) -> Iterator[SharedRule]:
    scenario, wants, every = territory.scenario, territory.wants, range(len(territory.sites))
    names = [each.name for each in scenario.charger_types]

    def at_least(chargers: int, sites: Collection[int], name: str | None = None) -> SharedRule:
        by_type = tuple(-float(name in (None, each)) for each in names)
        return SharedRule(_at_sites(members, sites, Resource("chargers", (), by_type)), -chargers)

    if wants.demand.chargers:
        yield at_least(wants.demand.chargers, every)
    for need in (each for each in wants.needs if each.chargers):
        is_type = need.kind == "type"
        yield at_least(need.chargers, *((every, need.name) if is_type else (need.sites,)))
    yield from (at_least(1, {at}) for at in chosen_sites(scenario, territory.sites, "require"))


def _split_goals(
    territory: Territory, members: Mapping[int, Member], goals: Goals
) -> tuple[dict[int, Goals], list[SharedGoal]]:
    """The goals that each feeder alone can serve, and the others."""
    chargers = Resource("chargers", by_type=(-1.0,) * len(territory.scenario.charger_types))
    ways: dict[int, list[tuple[int, int]]] = {}
    for k, each in members.items():
        for at, number in enumerate(each.numbers):
            ways.setdefault(number, []).append((k, at))
    sites = [each.tolist() for each in np.split(goals.sites.indices, goals.sites.indptr[1:-1])]
    served = [
        [way for site in own for way in ways.get(site, ())] for own in sites[: len(goals.most)]
    ]
    rows = group_by(frozenset(k for k, _ in own) for own in served)
    shared = []
    for row in sorted(row for feeders, own in rows.items() if len(feeders) > 1 for row in own):
        terms = tuple((k, Resource("stations", (at,))) for k, at in served[row])
        if territory.scenario.objective == "most_need_met":
            terms = _at_sites(members, set(sites[row]), chargers)
        shared.append(SharedGoal(terms, int(goals.most[row]), float(goals.worth[row])))
    alone = {k: rows.get(frozenset([k]), ()) for k in members}
    return {k: own_goals(goals, members[k].numbers, alone[k], goals.most) for k in members}, shared
