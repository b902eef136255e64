"""A territory with everything read: its feeders, all their sites, and what is asked of them."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from grideco.compiler.arrays import Floats
from grideco.compiler.feeders.progress import step
from grideco.compiler.inputs.sites.distances import are_comparable, is_placed
from grideco.compiler.inputs.sites.sites import read_sites
from grideco.compiler.model.decisions.options import group_by
from grideco.compiler.model.priorities import Impact, Priorities, weigh_impacts
from grideco.compiler.study.build import demand_warnings
from grideco.compiler.study.choices import choice_faults
from grideco.compiler.study.inputs import Wants, raise_in_order, read_wants
from grideco.compiler.territory.survey import Survey, survey_feeder
from grideco.spec import Fault, InputError, Scenario
from grideco.spec.diagnostics import Notice, coded, listed, naming, quoted
from grideco.spec.scenario.siting import site_key
from grideco.spec.scenario.territory import position_of, unknown_name
from grideco.spec.sites.table import SITE_LIMIT, Site, SiteTable, left_out

# Some work on one feeder: its scenario, and a function of that scenario.
Work = tuple[Scenario, Callable[[Scenario], Any]]
# Does each piece, here or elsewhere. Gives what each returns, or the InputError that it raises.
Runner = Callable[[Sequence[Work]], Sequence[Any]]


@dataclass(frozen=True, eq=False)
class Member:
    """One feeder of a territory."""

    scenario: Scenario  # its own, which has its name
    substation: str | None
    survey: Survey
    numbers: tuple[int, ...]  # of the survey's sites, among the territory's
    priorities: Priorities  # of the survey's places. Those of all feeders sum to 1.

    @property
    def name(self) -> str:
        return self.scenario.name


@dataclass(frozen=True, eq=False)
class Territory:
    scenario: Scenario
    members: tuple[Member, ...]
    sites: tuple[Site, ...]  # each once, though several feeders may reach it
    wants: Wants
    warnings: tuple[str, ...]
    files: tuple[Path, ...]
    seconds: float  # that reading took


def run_here(works: Sequence[Work]) -> list[Any]:
    """The `Runner` that does one piece after another, in this process."""
    outcomes = []
    for scenario, work in works:
        try:
            with step(f"feeder {scenario.name}"):
                outcomes.append(work(scenario))
        except InputError as error:
            outcomes.append(error)
    return outcomes


def read_territory(scenario: Scenario, run: Runner = run_here) -> Territory:
    """Read every feeder. The InputError has the faults of them all, each with its feeder's name."""
    started = time.monotonic()
    table = read_sites(scenario) if scenario.candidates.path else SiteTable((), (), ())
    faults, own = [*table.faults], [*map(scenario.for_feeder, range(len(scenario.feeders)))]
    offers = offered_sites(scenario, () if faults else table.sites, faults)
    found = run(
        [
            (each, partial(survey_feeder, offered=offered, prefix=f"{each.name}/" * (len(own) > 1)))
            for each, offered in zip(own, offers, strict=True)
        ]
    )
    faults += faults_of_feeders(own, found)
    raise_in_order(faults)
    sites, warnings = join_sites(scenario, table, [each.sites for each in found], faults)
    if not (faults or any(each.siting for each in found)):
        cause = "no charger can be connected at any site"
        faults.append(
            scenario.fault(("candidates",), cause, "Check the chargers and the services.")
        )
    faults += choice_faults(scenario, sites) if sites else ()
    wants = read_wants(scenario, sites, faults)
    raise_in_order(faults)
    number = {site.name: k for k, site in enumerate(sites)}
    members = tuple(
        Member(
            each, spec.substation, survey, tuple(number[at.name] for at in survey.sites), weights
        )
        for each, spec, survey, weights in zip(
            own, scenario.feeders, found, _priorities(scenario, found), strict=True
        )
    )
    every = (
        *coded("scenario", scenario.warnings),
        *_unlimited_substations(scenario),
        *coded("sites", (*table.warnings, *warnings)),
        *coded("demand", demand_warnings(scenario, wants)),
        *by_feeder([(each.name, each.survey.warnings) for each in members]),
    )
    files = [*(file for each in found for file in each.files), *wants.demand.files]
    files += wants.residents.files if wants.residents else ()
    seconds = time.monotonic() - started
    return Territory(scenario, members, sites, wants, every, (*dict.fromkeys(files),), seconds)


def _unlimited_substations(scenario: Scenario) -> Iterator[Notice]:
    feeders = group_by(site_key(each.substation or "") for each in scenario.feeders)
    limited = {site_key(each.name) for each in scenario.substations if each.spare_kw is not None}
    shared = [own[0] for key, own in feeders.items() if key and own[1:] and key not in limited]
    if names := [str(scenario.feeders[k].substation) for k in shared]:
        yield (
            "Nothing limits the load that several feeders add together to these substations: "
            + naming("unlimited_substation", names, 20)
            + ". Give each a spare_kw under 'substations'."
        )


def offered_sites(
    scenario: Scenario, sites: Sequence[Site], faults: list[Fault]
) -> list[list[Site]]:
    """For each feeder, the sites that name it or name none."""
    offers: list[list[Site]] = [[] for _ in scenario.feeders]
    named = group_by(site.feeder for site in sites)
    places = {name: position_of(name, scenario.feeders) for name in named if name}
    for name, rows in named.items():
        if name and places[name] is None:
            faults += (
                sites[k].fault(*unknown_name("feeder", name, scenario.feeders)) for k in rows
            )
    for index, offer in enumerate(offers):
        offer += (site for site in sites if not site.feeder or places[site.feeder] == index)
    return offers


def faults_of_feeders(scenarios: Sequence[Scenario], outcomes: Sequence[Any]) -> Iterator[Fault]:
    """Those of a `Runner`'s outcomes, each once, with the names of the feeders that have it."""
    names: dict[Fault, list[str]] = {}
    for scenario, outcome in zip(scenarios, outcomes, strict=True):
        for fault in outcome.faults if isinstance(outcome, InputError) else ():
            names.setdefault(fault, []).append(scenario.name)
    return (replace(at, cause=f"{_feeders(own)}: {at.cause}") for at, own in names.items())


def by_feeder(said: Sequence[tuple[str, Iterable[str]]]) -> Iterator[Notice]:
    """Each feeder's warnings or assumptions, with the names of the feeders unless all share one.

    An item of the catalogue that fits some feeder needs no warning.
    """
    names: dict[Notice, list[str]] = {}
    for name, texts in said:
        for text in dict.fromkeys(coded("feeder", texts)):
            names.setdefault(text, []).append(name)
    for text, own in names.items():
        if len(own) == len(said):
            yield text
        elif text.code != "unused_item":
            yield f"On {_feeders(own)}: " + text


def _feeders(names: Sequence[str]) -> str:
    return f"feeder{'s' * (len(names) > 1)} {listed(map(quoted, names), 50)}"


def join_sites(
    scenario: Scenario, table: SiteTable, supplied: Sequence[Sequence[Site]], faults: list[Fault]
) -> tuple[tuple[Site, ...], list[str]]:
    """The sites that some feeder supplies, in the table's order, and warnings of the others."""
    found: dict[str, Site] = {}
    feeders: dict[str, list[str]] = {}
    for feeder, reached in zip(scenario.feeders, supplied, strict=True):
        for site in reached:
            found.setdefault(site.name, site)
            feeders.setdefault(site.name, []).append(feeder.name)
    spec, lost = scenario.candidates, dict[str, list[str]]()
    for site in table.sites:
        own = feeders.get(site.name, [])
        if own[1:] and (site.bus or site.existing):
            cause = (
                f"its bus {quoted(site.bus)} is on" if site.bus else "it has chargers, and is near"
            )
            faults.append(
                site.fault(f"{cause} the {_feeders(own)}", "Name one in a 'feeder' column.")
            )
        elif own:
            continue
        elif 0 < site.maximum < site.minimum and not site.existing:
            lost.setdefault("with fewer spaces than candidates.min_chargers", []).append(site.name)
        elif not is_placed(site) and (site.feeder or not site.bus):
            lost.setdefault("with no coordinates", []).append(site.name)
        elif site.bus:
            cause = f"no feeder has the bus {quoted(site.bus)}"
            faults.append(
                site.fault(cause, "Correct it, and name its feeder in a 'feeder' column.")
            )
        else:
            reach = f"{spec.connection_distance_m:g} m (candidates.connection_distance_m)"
            name = site.name + " and its built chargers" * bool(site.existing)
            lost.setdefault(f"with no suitable supply within {reach}", []).append(name)
    order = {site.name: k for k, site in enumerate(table.sites)}
    sites = tuple(sorted(found.values(), key=lambda site: order.get(site.name, 0)))
    if not (faults or 0 < len(sites) <= SITE_LIMIT):
        cause = f"{len(sites):,} sites are in reach, past the limit of {SITE_LIMIT:,}"
        remedy = "Keep the likeliest."
        if not sites:
            cause = "no site is in reach of a feeder that could supply it"
            remedy = (
                "Check each feeder.crs and the sites' coordinates, or raise connection_distance_m."
            )
        faults.append(scenario.fault(("candidates",), cause, remedy))
    faults += _spacing_faults(scenario, sites)
    warnings = [each for why, names in lost.items() for each in left_out(why, names)]
    if idle := [at.name for at, own in zip(scenario.feeders, supplied, strict=True) if not own]:
        warnings.append("No site is on these feeders: " + naming("idle_feeders", idle, 50) + ".")
    return sites, warnings


def _spacing_faults(scenario: Scenario, sites: Sequence[Site]) -> Iterator[Fault]:
    """A distance is needed between any two sites, whatever their feeders."""
    if not (scenario.service_radius_m and sites):
        return
    is_mapped = Counter(at.lat is not None for at in sites if is_placed(at)).most_common(1)
    model = next(
        (at for at in sites if is_placed(at) and (at.lat is not None) == is_mapped[0][0]), sites[0]
    )
    if odd := [site.name for site in sites if not are_comparable(site, model)]:
        cause = f"the distance from other sites is not known for {listed(odd)}"
        remedy = "Give those sites a place, or each feeder its crs, or set this to 0."
        yield scenario.fault(("service_radius_m",), cause, remedy)


def _priorities(scenario: Scenario, surveys: Sequence[Survey]) -> Iterator[Priorities]:
    """The weights, as they would be if all the feeders were in one file."""
    sizes = [len(each.places) for each in surveys]
    whole = Priorities(np.ones(sum(sizes)) / sum(sizes), None)
    if scenario.weighs_by_column:
        cells = np.array([at.sites[k].weight for at in surveys for k in at.places], dtype=float)
        whole = Priorities(cells / (cells.sum() or 1), None)
    elif any(each.impact for each in surveys):
        indices: list[Floats] = [
            np.array(each.impact[:2]) if each.impact else np.zeros((2, size))
            for each, size in zip(surveys, sizes, strict=True)
        ]
        whole = weigh_impacts(np.hstack(indices))
    for own in np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1]):
        impact = whole.impact and Impact(*(index[own] for index in whole.impact))
        yield Priorities(whole.weight[own], impact)
