"""Finding the site and the connection that each row of a plan means."""

from collections.abc import Callable

from grideco.compiler.problem.options import Option
from grideco.compiler.study.study import Study
from grideco.runtime.verification.plan_file import Entry, PlanFile
from grideco.spec import Fault, InputError
from grideco.spec.sites import BALANCED, phase_letters
from grideco.spec.spelling import listed, quoted, suggestion


class _UnclearError(Exception):
    """Its arguments are a cause and a remedy."""


def match_stations(study: Study, plan: PlanFile) -> dict[Option, int]:
    """The plan's stations, whether or not the rules allow them. Raises InputError."""
    stations: dict[Option, int] = {}
    faults = list(plan.faults)
    for entry in plan.entries:
        try:
            site = _site(study, entry)
            if entry.chargers:
                option = _option(study, site, entry.phases)
                if option in stations:
                    cause = f"the site {quoted(study.sites[site].name)} is listed twice"
                    raise _UnclearError(cause, "Give each station one row.")
                stations[option] = entry.chargers
        except _UnclearError as error:
            faults.append(Fault(error.args[0], error.args[1], plan.path, entry.line))
    if faults:
        raise InputError(sorted(faults, key=lambda fault: fault.line or 0))
    return stations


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


def _option(study: Study, site: int, text: str) -> Option:
    name = quoted(study.sites[site].name)
    offered = [option for option in study.options if option.site == site]
    if not text:
        if len(offered) > 1:
            remedy = f"Write one of {listed(each.phases for each in offered)} in a 'phase' column."
            raise _UnclearError(f"the site {name} can be on several phases, and has none", remedy)
        return offered[0]

    bus = study.snapshots[0].feeder.buses[study.sites[site].bus.casefold()]
    whole = Option(site, bus.name, bus.connections)
    letters = phase_letters(text)
    # Three phases at a bus with fewer are a mistake, unless the table of sites says the same.
    if text.upper() in ("ALL", "BALANCED") or letters == study.sites[site].phase == BALANCED:
        return whole
    singles = [Option(site, bus.name, (each,)) for each in bus.connections]
    some = tuple(each for each in bus.connections if set(each.phase) <= set(letters))
    for option in (*offered, *singles, whole, Option(site, bus.name, some)):
        if letters and sorted(option.phases) == sorted(letters):
            return option
    choices = dict.fromkeys(each.phases for each in (*singles, whole))
    raise _UnclearError(
        f"the site {name} is on {quoted(text)}, but its bus {quoted(bus.name)} has no such phase",
        f"Write one of {listed(choices)}.",
    )
