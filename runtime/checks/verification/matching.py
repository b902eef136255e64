"""Finding the site and the connection that each row of a plan means."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain, pairwise
from pathlib import Path

from grideco.compiler.feeders.primaries import Primaries
from grideco.compiler.feeders.services import without_services
from grideco.compiler.model.decisions.assets import FIRST_OFFER, Purchases
from grideco.compiler.model.decisions.options import Option, group_by, list_options
from grideco.compiler.model.decisions.stations import allowed_connections, services_for
from grideco.compiler.study.study import Study
from grideco.runtime.checks.verification.plan_file import (
    PROJECT_SEPARATOR,
    PlanFile,
    PlanRow,
    spelt_alike,
)
from grideco.runtime.checks.verification.siting import describe_replacements
from grideco.spec import Fault, InputError, Scenario
from grideco.spec.diagnostics import counted, listed, quoted, raise_faults, suggestion
from grideco.spec.io.numbers import readings
from grideco.spec.scenario.fields import Refusal
from grideco.spec.scenario.siting import SOLE_TYPE, ChargerTypeSpec
from grideco.spec.scenario.upgrades import ProjectSpec
from grideco.spec.sites.table import BALANCED, Site, phase_letters

_WRONG_FIGURE = "Correct this figure, or remove it."


def match_stations(study: Study, plan: PlanFile) -> dict[Option, int]:
    """The plan's stations, whether or not the rules allow them. Raises InputError.

    A plan's counts include the chargers that exist, and those that it leaves out stay.
    """
    stations = {
        option: dict(study.sites[option.site].existing)[option.charger.name]
        for option in study.options
        if option.is_existing
    }
    rows: dict[int, list[PlanRow]] = {}
    for entry in plan.entries:
        try:
            number = site_of(study.sites, entry)
            rows.setdefault(number, []).append(entry)
            _add_row(study, number, rows[number], stations)
        except Refusal as error:
            plan.table.refuse(entry.row, None, error.cause, error.remedy)
    for number, entries in rows.items() if not plan.table.faults else ():
        for entry in entries:
            try:
                _check_supply(study, number, entry, stations)
            except Refusal as error:
                plan.table.refuse(entry.row, None, error.cause, error.remedy)
    raise_faults(sorted(dict.fromkeys(plan.table.faults), key=lambda fault: fault.line or 0))
    return stations


def _add_row(
    study: Study, number: int, rows: Sequence[PlanRow], stations: dict[Option, int]
) -> None:
    """Add the new chargers of the last of a site's rows."""
    (*earlier, entry), site = rows, study.sites[number]
    twice = f"the site {quoted(site.name)} is listed twice", "Give each station one row."
    counts = _by_type(study.scenario, entry.counts)
    if entry.type and counts:
        _charger(study.scenario, entry.type)
    for other in earlier:
        cells = ((other.type, entry.type), (other.phases, entry.phases))
        is_alike = all(not a or not b or spelt_alike(a) == spelt_alike(b) for a, b in cells)
        if is_alike and any(other.counts.values()) != bool(counts):  # shut here, and open there
            raise Refusal(*twice)
    for charger, count in counts.items():
        built = dict(site.existing).get(charger.name, 0)
        if built and any(charger in _by_type(study.scenario, other.counts) for other in earlier):
            raise Refusal(*twice)
        if count < built:
            cause = f"the site {quoted(site.name)} has {counted(built, 'such charger')} already"
            raise Refusal(cause, "Give the total, with the existing ones.")
        if count > built:
            option = replace(
                _option(study, number, entry), charger=charger, is_flexible=entry.is_flexible
            )
            if option in stations:
                raise Refusal(*twice)
            stations[option] = count - built


def _check_supply(study: Study, number: int, entry: PlanRow, stations: Iterable[Option]) -> None:
    """A row that adds no charger must not name a service or phase that the check would miss."""
    name, own = quoted(study.sites[number].name), [at for at in stations if at.site == number]
    if entry.is_flexible and not study.scenario.flexible:
        cause = f"the station at {name} is flexible, and the scenario does not say what that means"
        raise Refusal(cause, "Add 'flexible' to the scenario, or write no here.")
    if entry.is_flexible and own and not any(at.is_flexible for at in own):
        cause = f"the site {name} gets no new chargers on a flexible connection"
        raise Refusal(cause, "Existing chargers stay firm, so write no here.")
    if entry.service and not own:
        raise Refusal(f"the site {name} has a service but no chargers", "Remove one of them.")
    if entry.service or (entry.phases and any(entry.counts.values())):
        if not entry.service and entry.phases in {at.phases for at in own}:
            return
        said = _option(study, number, entry)
        if not any((at.phases, at.service) == (said.phases, said.service) for at in own):
            cause = f"the site {name} gets no new chargers on this row's phase and service"
            raise Refusal(cause, "Existing chargers stay as they are, so empty those cells.")


def wrong_figures(study: Study, plan: PlanFile) -> list[Fault]:
    """The figures that do not follow from a matched plan: kW, existing chargers and totals.

    Raises InputError if a table's total of chargers is wrong, since a row may then be missing.
    """
    table, remedy = plan.table, _WRONG_FIGURE
    for entry in plan.entries:
        counts = _by_type(study.scenario, entry.counts)
        site = study.sites[site_of(study.sites, entry)]
        kw = sum(charger.kw * count for charger, count in counts.items())
        of_one = [at.kw for at in counts or study.scenario.charger_types if len(counts) < 2]
        if entry.kw is not None and not _rounds_to(entry.kw, kw, *of_one):
            cause = f"kw is {entry.kw:,g}, but the scenario's chargers draw {kw:,g} kW here"
            table.refuse(entry.row, None, cause, remedy)
        if entry.cap_kw is not None and (flexible := study.scenario.flexible):
            built_kw = sum(at.kw * dict(site.existing).get(at.name, 0) for at in counts)
            cap = (kw - built_kw) * (flexible.share if entry.is_flexible else 1)
            if not _rounds_to(entry.cap_kw, cap):
                cause = f"cap_kw is {entry.cap_kw:,g}, but the scenario allows {cap:,g} kW here"
                table.refuse(entry.row, None, cause, remedy)
        for name, count in entry.existing.items():
            built = sum(n for kind, n in site.existing if _is_of(kind, name or entry.type))
            if count != built:
                cause = f"the scenario has {counted(built, 'such existing charger')}, not {count:,}"
                table.refuse(entry.row, None, cause, remedy)
    return wrong_totals(study.scenario, plan)


def wrong_totals(scenario: Scenario, plan: PlanFile) -> list[Fault]:
    """The table's faults so far, and those of its totals. It raises as `wrong_figures` does."""
    table, remedy = plan.table, _WRONG_FIGURE
    rows = {entry.row.line: _by_type(scenario, entry.counts) for entry in plan.entries}
    start, is_miscounted = -1, False
    for total in plan.totals:
        # A total is of the whole plan, or of the rows since the last total.
        since = [counts for line, counts in rows.items() if start < line < total.row.line]
        start, parts = total.row.line, [[*rows.values()], *[since] * bool(since)]
        if all(causes := [_wrong_count(total, part) for part in parts]):
            table.refuse(total.row, None, causes[0], remedy)
            is_miscounted |= total.row.line > 0
        elif total.kw is not None:
            counted_in = parts[causes.index("")]
            pairs = (pair for counts in counted_in for pair in counts.items())
            kw = sum(at.kw * count for at, count in pairs if _is_of(at.name, total.type))
            if not _rounds_to(total.kw, kw):
                cause = f"the stations add up to {kw:,g} kW, not {total.kw:,g}"
                table.refuse(total.row, None, cause, remedy)
    if is_miscounted:
        raise InputError(table.faults)
    return table.faults


def _wrong_count(total: PlanRow, rows: Sequence[Mapping[ChargerTypeSpec, int]]) -> str:
    for name, stated in total.counts.items():
        found = sum(count for row in rows for at, count in row.items() if _is_of(at.name, name))
        if found != stated:
            chargers = counted(found, f"{name} charger".strip())
            return f"the stations add up to {chargers}, not {stated:,}"
    return ""


def _is_of(name: str, kind: str) -> bool:
    """Whether the type `name` counts under `kind`, which is empty for all types."""
    return spelt_alike(kind) in ("", spelt_alike(name))


def _rounds_to(stated: float, *values: float) -> bool:
    return any(abs(stated - at) <= (0.501 if stated.is_integer() else 0.051) for at in values)


def match_projects(
    scenario: Scenario, texts: Iterable[tuple[str, int | None]], path: Path | None
) -> list[ProjectSpec]:
    """The projects that these texts name, each with its line in `path`. Raises InputError."""
    projects = scenario.upgrades.projects
    refusal = "the scenario has no project", "List it under upgrades.projects."
    taken = _listed_in(texts, [each.name for each in projects], path, *refusal)
    return [each for each in projects if each.name in taken]


def match_replacements(
    study: Study, texts: Sequence[tuple[str, int | None]], path: Path
) -> Purchases:
    """Likewise, of texts such as "Line.main (light)". Raises InputError."""
    assets = study.assets.all if study.assets and any(text for text, _ in texts) else ()
    names = {
        (number, choice): [*map(str, describe_replacements(study, ((number, choice),)))]
        for number, asset in enumerate(assets)
        for choice, _ in enumerate(asset.offers, FIRST_OFFER)
    }
    remedy = (
        "Write it like 'Line.main (ITEM)', with an item of upgrades.replacements that fits the "
        "element, or like 'the service of Transformer.pole'."
    )
    taken = _listed_in(texts, [*chain(*names.values())], path, "there is no replacement", remedy)
    bought = tuple(each for each, own in names.items() if taken.intersection(own))
    faults = [
        Fault(f"{quoted(name)} is missing, and such units are replaced together", "Add it.", path)
        for each in bought
        for name in names[each]
        if name not in taken
    ]
    faults += (
        Fault(
            f"{quoted(names[first][0])} contradicts {quoted(names[second][0])}", "Keep one.", path
        )
        for first, second in pairwise(bought)
        if first[0] == second[0]
    )
    raise_faults(faults)
    return bought


def _listed_in(
    texts: Iterable[tuple[str, int | None]],
    names: Sequence[str],
    path: Path | None,
    cause: str,
    remedy: str,
) -> set[str]:
    """Those of `names` that the texts list."""
    taken, faults, mark = set[str](), dict[str, Fault](), PROJECT_SEPARATOR.strip()
    spelt, longest = (
        group_by(map(_loosely, names)),
        max((at.count(mark) for at in names), default=0),
    )
    for text, line in texts:
        parts = text.split(mark)
        while parts:
            # A name may itself hold the separator, so the longest that is known comes first.
            for size in range(min(len(parts), longest + 1), 0, -1):
                name = mark.join(parts[:size]).strip()
                alike = [names[at] for at in spelt.get(_loosely(name), ())]
                if alike := [name] if name in alike else alike[: len(alike) == 1]:
                    break
            taken.update(alike)
            if name and not alike and name not in faults:
                faults[name] = Fault(
                    f"{cause} {quoted(name)}", suggestion(name, names) + remedy, path, line
                )
            del parts[:size]
    raise_faults(faults.values())
    return taken


def _by_type(scenario: Scenario, counts: Mapping[str, int]) -> dict[ChargerTypeSpec, int]:
    found = dict[ChargerTypeSpec, int]()
    for name, count in counts.items():
        if count and (charger := _charger(scenario, name)) in found:
            raise Refusal(f"two columns count {quoted(charger.name)}", "Remove one of them.")
        if count:
            found[charger] = count
    return found


def _named(text: str, names: Sequence[str], loosely: Callable[[str], str]) -> int | None:
    """The one name that `text` means, by the strictest spelling that finds just one."""
    spellings: tuple[Callable[[str], object], ...] = (str, str.casefold, loosely, _as_number)
    for spelt in spellings:
        named = [k for k, name in enumerate(names) if spelt(name) == spelt(text)]
        if len(named) == 1:
            return named[0]
    return None


def _as_number(name: str) -> object:
    """A spreadsheet saves the name 007 as 7, and 1.10 as 1.1."""
    found = readings(name) if re.fullmatch(r"[\d.,eE+-]+", name) else {}
    return found.get(".", found.get(",", name.casefold()))


def _charger(scenario: Scenario, name: str) -> ChargerTypeSpec:
    types = scenario.charger_types
    if name in ("", SOLE_TYPE) and len(types) == 1:
        return types[0]
    if (found := _named(name, [each.name for each in types], spelt_alike)) is not None:
        return types[found]
    names = [each.name for each in scenario.chargers]
    cause = f"the scenario has no type {quoted(name)}" if name else "no type of charger is given"
    remedy = f"{suggestion(name, names)}Write one of {listed(names)} in a 'type' column."
    raise Refusal(cause, remedy if names else "List it under 'chargers' in the scenario.")


def site_of(sites: Sequence[Site], entry: PlanRow) -> int:
    """The position of the site that a row means. Raises Refusal."""
    at_bus = [k for k, site in enumerate(sites) if site.bus.casefold() == entry.bus.casefold()]
    at_bus = at_bus or [
        k for k, at in enumerate(sites) if _as_number(at.bus) == _as_number(entry.bus)
    ]
    if not entry.site:
        if len(at_bus) == 1:
            return at_bus[0]
        cause = "this row names no site"
        if entry.bus:
            cause += f", and the bus {quoted(entry.bus)} has {len(at_bus) or 'no'} candidate sites"
        raise Refusal(cause, "Write the site's name, as the scenario's candidates have it.")

    named = _named(entry.site, [site.name for site in sites], _loosely)
    if named is None:
        hint = suggestion(entry.site, (site.name for site in sites))
        remedy = f"{hint}A plan can use only the scenario's candidates."
        raise Refusal(f"the scenario has no site {quoted(entry.site)}", remedy)
    if entry.bus and _as_number(sites[named].bus) != _as_number(entry.bus):
        site = sites[named]
        raise Refusal(
            f"the site {quoted(site.name)} is at the bus {quoted(site.bus)} in the scenario, not "
            f"at {quoted(entry.bus)}",
            "Correct the bus in the plan, or in the scenario's candidates.",
        )
    return named


def _loosely(name: str) -> str:
    return " ".join(name.casefold().split())


def _option(study: Study, site: int, entry: PlanRow) -> Option:
    name, text = quoted(study.sites[site].name), entry.phases
    offered, wholes = (_on_service if entry.service else _on_bus)(study, site, entry)
    if not text:
        if len(choices := offered or wholes) > 1:
            remedy = f"Write one of {listed(each.phases for each in choices)} in a 'phase' column."
            raise Refusal(f"the site {name} can be on several phases, and has none", remedy)
        return choices[0]

    # OpenDSS numbers the phases. A spreadsheet may write 1 as 1.0, and '3 phase' means all three.
    digits = re.fullmatch(r"(?:phases?\s*)?([123](?:[\s,./+&-]*[123])*)(?:[.,]0+)?", text, re.I)
    letters = phase_letters(digits[1].translate(str.maketrans("123.", "ABC,")) if digits else text)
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
    raise Refusal(
        f"the site {name} is on {quoted(text)}, but its {supply} has no such phase",
        f"Write one of {listed(dict.fromkeys(each.phases for each in (*singles, *wholes)))}.",
    )


def _on_bus(study: Study, number: int, _: PlanRow) -> tuple[list[Option], list[Option]]:
    """The connections that the rules offer, and the one that takes all of the supply's."""
    site, feeder = study.sites[number], study.snapshots[0].feeder
    offered = [replace(at, site=number) for at in list_options(study.scenario, feeder, [site], [])]
    return offered, [replace(offered[0], connections=feeder.buses[site.bus.casefold()].connections)]


def _on_service(study: Study, number: int, entry: PlanRow) -> tuple[list[Option], list[Option]]:
    """As `_on_bus`, on the row's service. A one-phase service can be on any primary phase."""
    scenario, site = study.scenario, study.sites[number]
    names = [each.name for each in scenario.upgrades.services]
    if (found := _named(entry.service, names, spelt_alike)) is None:
        remedy = f"{suggestion(entry.service, names)}List it under upgrades.services."
        raise Refusal(f"the scenario has no service {quoted(entry.service)}", remedy)
    feeder, [direct] = without_services(study.snapshots[0].feeder), _on_bus(study, number, entry)[1]
    services = [
        each
        for each in services_for(scenario, feeder, Primaries(feeder), number, site)
        if each.spec.name == names[found]
    ]
    if not services:
        cause = f"the site {quoted(site.name)} has no primary for {quoted(entry.service)}"
        raise Refusal(cause, "Choose a service with the phases that its primary has.")
    offered = [
        replace(direct, service=each, connections=connections)
        for each in services
        for connections in allowed_connections(scenario, site, each)
    ]
    return offered, [replace(direct, service=at, connections=at.connections) for at in services]
