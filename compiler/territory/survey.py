"""Reading one feeder of a territory, and finding which of the sites it can supply."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from grideco.compiler.arrays import Sparse
from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.inputs.sites.connections import NO_PLACES, NO_SITE
from grideco.compiler.inputs.sites.sites import SiteList, load_sites
from grideco.compiler.model.decisions.assets import substation_transformers
from grideco.compiler.model.decisions.stations import weights_from, worth_of
from grideco.compiler.model.operating_points.feeders import Feeders
from grideco.compiler.model.priorities import Impact, Priorities
from grideco.compiler.model.rules.siting import Siting
from grideco.compiler.study.build import build_problem
from grideco.compiler.study.inputs import Inputs, options_at, raise_in_order
from grideco.compiler.study.rules import rules_on_any_feeder
from grideco.compiler.study.study import Study
from grideco.spec import Fault, InputError, Scenario
from grideco.spec.diagnostics import Notice, coded, quoted
from grideco.spec.sites.table import Site, SiteTable


@dataclass(frozen=True, eq=False)
class Survey:
    """What a territory needs to know of a feeder before any search. It holds no network."""

    nodes: int
    files: tuple[Path, ...]
    warnings: tuple[str, ...]
    sites: tuple[Site, ...] = ()  # each with its bus on this feeder
    places: tuple[int, ...] = ()  # the site of each connection that has a weight
    impact: Impact | None = None  # of those
    # Rules that allow every plan, whatever projects it takes, with each weight 1. None if no
    # charger can be connected.
    siting: Siting | None = None
    # (options, places): what each option weighs. None where projects may change the options.
    weighing: Sparse | None = None
    has_grid_work: bool = False  # whether a plan can pay for replacements or projects
    sizes: dict[str, int] = field(default_factory=dict)  # for the plan's scope


def survey_feeder(scenario: Scenario, *, offered: Sequence[Site], prefix: str) -> Survey:
    """`scenario` is that of one feeder. Raises InputError.

    `offered` has the table's sites that name this feeder or none. Sites that are picked from the
    feeder get the `prefix`, since two feeders may have a bus of the same name.
    """
    started, source = time.monotonic(), Feeders(scenario)
    feeder = source.today[0]
    faults = [*_projects_on_shared_bank(scenario, feeder)]
    sites = sites_on(scenario, feeder, offered, prefix, faults)
    places, options = options_at(scenario, feeder, sites.sites, faults)
    raise_in_order(faults)
    warnings = (*coded("feeder", source.warnings()), *sites.warnings)
    bare = Survey(len(feeder.voltage), (*feeder.script.files, *sites.files), warnings)
    if not sites.sites:
        return bare
    inputs = Inputs(source.today, sites, places, options, source, time.monotonic() - started)
    try:
        return _of_study(build_problem(scenario, inputs))
    except InputError as error:
        if error.faults[0].code != NO_SITE:
            raise
        warning = Notice(f"no charger can be connected: {error.faults[0].headline}", "no_option")
        at = tuple(place.site for place in places)
        return replace(bare, warnings=(*warnings, warning), sites=sites.sites, places=at)


def sites_on(
    scenario: Scenario, feeder: Feeder, offered: Sequence[Site], prefix: str, faults: list[Fault]
) -> SiteList:
    """Those that this feeder can supply, which may be none. What is wrong adds to `faults`."""
    spec, found = scenario.candidates, list[Fault]()
    # A row that names no feeder and has a bus belongs to whichever feeder has that bus.
    own = [at for at in offered if at.feeder or not at.bus or at.bus.casefold() in feeder.buses]
    listing = load_sites(scenario, feeder, found, SiteTable(tuple(own), (), ()))
    certain = [site for site in own if site.feeder or site.bus]
    if any(at.code == NO_PLACES for at in found) and certain and all(at.bus for at in certain):
        found = []
        listing = load_sites(scenario, feeder, found, SiteTable(tuple(certain), (), ()))
        words = "its buses have no known places, so no site without a bus can be connected to it"
        listing = replace(listing, warnings=(*listing.warnings, Notice(words, NO_PLACES)))
    faults += (each for each in found if each.code != NO_SITE)
    warnings = tuple(coded("sites", listing.warnings))
    if spec.path:  # only the territory knows which sites no feeder takes
        warnings = tuple(each for each in warnings if each.code != "sites_left_out")
    prefix *= not (spec.path or spec.poles)
    named = tuple(replace(site, name=prefix + site.name) for site in listing.sites)
    return SiteList(named, listing.files, warnings)


def _projects_on_shared_bank(scenario: Scenario, feeder: Feeder) -> list[Fault]:
    bank = substation_transformers(feeder) if scenario.sole_feeder.shares_bank else set()
    return [
        scenario.fault(
            ("upgrades", "projects", index, "transformer"),
            f"other feeders share {quoted(each.transformer)}, so no plan replaces it",
            "Remove the project. For a larger bank, edit each feeder's file and raise spare_kw.",
        )
        for index, each in enumerate(scenario.upgrades.projects)
        if (each.transformer or "").casefold().removeprefix("transformer.")
        in map(str.casefold, bank)
    ]


def _of_study(study: Study) -> Survey:
    upgrades, places = study.scenario.upgrades, study.inputs.places
    may_change = bool(upgrades.projects or upgrades.voltage_support.items)
    unweighted = replace(study, place_priorities=Priorities(np.ones(len(places)), None))
    siting, weighing = study.problem.siting, None
    if may_change:
        siting = rules_on_any_feeder(unweighted)
    else:
        weighing = weights_from(places, study.options)
        worth = [worth_of(study.scenario, at) * (not at.phase_of) for at in study.options]
        siting = replace(siting, weight=np.array(worth))
    return Survey(
        nodes=study.sizes["nodes"],
        files=study.files,
        warnings=study.warnings,
        sites=study.sites,
        places=tuple(place.site for place in places),
        impact=study.place_priorities.impact,
        siting=replace(siting, market=None),
        weighing=weighing,
        has_grid_work=may_change or bool(upgrades.replacements.items),
        sizes=study.sizes,
    )
