"""Finding the site and the connection that each row of a plan means."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from grideco.compiler.feeders.primaries import Primaries
from grideco.compiler.feeders.services import without_services
from grideco.compiler.problem.options import Option, list_options
from grideco.compiler.problem.stations import allowed_connections, services_for
from grideco.compiler.study.study import Study
from grideco.runtime.verification.plan_file import PROJECT_SEPARATOR, Entry, PlanFile
from grideco.spec import Fault, InputError, Scenario
from grideco.spec.scenario.siting import SOLE_TYPE, ChargerTypeSpec
from grideco.spec.scenario.upgrades import ProjectSpec
from grideco.spec.sites import BALANCED, phase_letters
from grideco.spec.spelling import counted, listed, quoted, suggestion


class _UnclearError(Exception):
    """Its arguments are a cause and a remedy."""


def match_stations(study: Study, plan: PlanFile) -> dict[Option, int]:
    """The plan's stations, whether or not the rules allow them. Raises InputError.

    A plan's counts include the chargers that exist, and those that it leaves out stay.
    """
    stations = {
        option: dict(study.sites[option.site].existing)[option.charger.name]
        for option in study.options
        if option.is_existing
    }
    faults, listed_types = list(plan.faults), set()
    for entry in plan.entries:
        try:
            number = _site(study, entry)
            if not entry.chargers:
                continue
            site, charger = study.sites[number], _charger(study, entry.type)
            built = dict(site.existing).get(charger.name, 0)
            twice = f"the site {quoted(site.name)} is listed twice", "Give each station one row."
            if built and (number, charger) in listed_types:
                raise _UnclearError(*twice)
            listed_types.add((number, charger))
            if entry.chargers < built:
                cause = f"the site {quoted(site.name)} has {counted(built, 'such charger')} already"
                raise _UnclearError(cause, "Give the total, with the existing ones.")
            if entry.chargers > built:
                option = replace(_option(study, number, entry), charger=charger)
                if option in stations:
                    raise _UnclearError(*twice)
                stations[option] = entry.chargers - built
        except _UnclearError as error:
            faults.append(Fault(error.args[0], error.args[1], plan.path, entry.line))
    if faults:
        raise InputError(sorted(dict.fromkeys(faults), key=lambda fault: fault.line or 0))
    return stations


def match_projects(
    scenario: Scenario, texts: Iterable[tuple[str, int | None]], path: Path | None
) -> list[ProjectSpec]:
    """The projects that these texts name, each with its line in `path`. Raises InputError."""
    projects, taken, faults = scenario.upgrades.projects, set[str](), dict[str, Fault]()
    names, mark = [each.name for each in projects], PROJECT_SEPARATOR.strip()
    for text, line in texts:
        parts = text.split(mark)
        while parts:
            # A name may itself hold the separator, so the longest that is known comes first.
            for size in range(len(parts), 0, -1):
                name = mark.join(parts[:size]).strip()
                alike = [each for each in names if _loosely(each) == _loosely(name)]
                if alike := [name] if name in names else alike[: len(alike) == 1]:
                    break
            taken.update(alike)
            if name and not alike:
                remedy = f"{suggestion(name, names)}List it under upgrades.projects."
                cause = f"the scenario has no project {quoted(name)}"
                faults.setdefault(name, Fault(cause, remedy, path, line))
            del parts[:size]
    if faults:
        raise InputError(faults.values())
    return [each for each in projects if each.name in taken]


def _charger(study: Study, name: str) -> ChargerTypeSpec:
    types = {_loosely(each.name): each for each in study.scenario.charger_types}
    if name in ("", SOLE_TYPE) and len(types) == 1:
        return next(iter(types.values()))
    if _loosely(name) in types:
        return types[_loosely(name)]
    names = [each.name for each in study.scenario.chargers]
    cause = f"the scenario has no type {quoted(name)}" if name else "no type of charger is given"
    remedy = f"{suggestion(name, names)}Write one of {listed(names)} in a 'type' column."
    raise _UnclearError(cause, remedy if names else "List it under 'chargers' in the scenario.")


def _site(study: Study, entry: Entry) -> int:
    sites = study.sites
    at_bus = [k for k, site in enumerate(sites) if site.bus.casefold() == entry.bus.casefold()]
    if not entry.site:
        if len(at_bus) == 1:
            return at_bus[0]
        cause = "this row names no site"
        if entry.bus:
            cause += f", and the bus {quoted(entry.bus)} has {len(at_bus) or 'no'} candidate sites"
        raise _UnclearError(cause, "Write the site's name, as the scenario's candidates have it.")

    spellings: tuple[Callable[[str], str], ...] = (str.casefold, _loosely)
    for spelt in spellings:
        named = [k for k, site in enumerate(sites) if spelt(site.name) == spelt(entry.site)]
        if len(named) == 1:
            break
    else:
        hint = suggestion(entry.site, (site.name for site in sites))
        remedy = f"{hint}A plan can use only the scenario's candidates."
        raise _UnclearError(f"the scenario has no site {quoted(entry.site)}", remedy)
    if entry.bus and named[0] not in at_bus:
        site = sites[named[0]]
        raise _UnclearError(
            f"the site {quoted(site.name)} is at the bus {quoted(site.bus)} in the scenario, not "
            f"at {quoted(entry.bus)}",
            "Correct the bus in the plan, or in the scenario's candidates.",
        )
    return named[0]


def _loosely(name: str) -> str:
    return " ".join(name.casefold().split())


def _option(study: Study, site: int, entry: Entry) -> Option:
    name, text = quoted(study.sites[site].name), entry.phases
    offered, wholes = (_on_service if entry.service else _on_bus)(study, site, entry)
    if not text:
        if len(choices := offered or wholes) > 1:
            remedy = f"Write one of {listed(each.phases for each in choices)} in a 'phase' column."
            raise _UnclearError(f"the site {name} can be on several phases, and has none", remedy)
        return choices[0]

    letters = phase_letters(text)
    # Three phases at a bus with fewer are a mistake, unless the table of sites says the same.
    is_all = text.upper() in ("ALL", "BALANCED") or letters == study.sites[site].phase == BALANCED
    if is_all and len(wholes) == 1:
        return wholes[0]
    singles = [replace(at, connections=(each,)) for at in wholes for each in at.connections]
    some = tuple(each for each in wholes[0].connections if set(each.phase) <= set(letters))
    for option in (*offered, *singles, *wholes, replace(wholes[0], connections=some)):
        if letters and sorted(option.phases) == sorted(letters):
            return option
    supply = f"service {quoted(entry.service)}" if entry.service else f"bus {quoted(wholes[0].bus)}"
    raise _UnclearError(
        f"the site {name} is on {quoted(text)}, but its {supply} has no such phase",
        f"Write one of {listed(dict.fromkeys(each.phases for each in (*singles, *wholes)))}.",
    )


def _on_bus(study: Study, number: int, _: Entry) -> tuple[list[Option], list[Option]]:
    """The connections that the rules offer, and the one that takes all of the supply's."""
    site, feeder = study.sites[number], study.snapshots[0].feeder
    offered = [replace(at, site=number) for at in list_options(study.scenario, feeder, [site], [])]
    return offered, [replace(offered[0], connections=feeder.buses[site.bus.casefold()].connections)]


def _on_service(study: Study, number: int, entry: Entry) -> tuple[list[Option], list[Option]]:
    """The same for a service, which with one phase has a supply for each of its primary's."""
    scenario, site = study.scenario, study.sites[number]
    names = [each.name for each in scenario.upgrades.services]
    if _loosely(entry.service) not in map(_loosely, names):
        remedy = f"{suggestion(entry.service, names)}List it under upgrades.services."
        raise _UnclearError(f"the scenario has no service {quoted(entry.service)}", remedy)
    feeder, [direct] = without_services(study.snapshots[0].feeder), _on_bus(study, number, entry)[1]
    services = [
        each
        for each in services_for(scenario, feeder, Primaries(feeder), number, site)
        if _loosely(each.spec.name) == _loosely(entry.service)
    ]
    if not services:
        cause = f"the site {quoted(site.name)} has no primary for {quoted(entry.service)}"
        raise _UnclearError(cause, "Choose a service with the phases that its primary has.")
    offered = [
        replace(direct, service=each, connections=connections)
        for each in services
        for connections in allowed_connections(scenario, site, each)
    ]
    return offered, [replace(direct, service=at, connections=at.connections) for at in services]
