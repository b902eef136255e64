"""The options of each site, once its types of charger and its services are counted."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from scipy import sparse

from grideco.compiler.arrays import Sparse
from grideco.compiler.feeders.feeder import Connection, Feeder
from grideco.compiler.feeders.primaries import Primaries
from grideco.compiler.feeders.services import Service
from grideco.compiler.model.decisions.options import Option, group_by, missing_phase, suits
from grideco.spec import Fault, Scenario
from grideco.spec.diagnostics import Notice, listed, quoted
from grideco.spec.scenario.upgrades import ServiceSpec
from grideco.spec.sites.table import BALANCED, Site


def station_options(
    scenario: Scenario,
    feeder: Feeder,
    sites: Sequence[Site],
    places: Sequence[Option],
    faults: list[Fault],
    today: Feeder | None = None,
) -> tuple[Option, ...]:
    """Every option, site by site and station by station, given the sites' direct connections.

    `today` is the feeder before any projects that `feeder` has.
    """
    primaries, options = Primaries(feeder), list[Option]()
    catalogue = _undominated(scenario.upgrades.services)
    for number, positions in group_by(place.site for place in places).items():
        site, own = sites[number], [places[k] for k in positions]
        if site.existing:
            options += _existing(scenario, site, own[0], feeder, today or feeder, faults)
        if site.existing and site.existing_total == site.maximum:
            continue
        stations = list(own)
        if catalogue:
            if primaries.needs_service(feeder.buses[site.bus.casefold()]):
                stations.clear()
            stations += (
                Option(number, own[0].bus, connections, own[0].charger, service)
                for service in services_for(scenario, feeder, primaries, number, site)
                if service.spec in catalogue
                for connections in allowed_connections(scenario, site, service)
            )
        options += (each for station in stations for each in options_on(scenario, station))
    return tuple(options)


def options_on(scenario: Scenario, supply: Option) -> Iterator[Option]:
    """Each type of charger that can use a supply: on a firm connection, and on any flexible one."""
    for is_flexible in (False, True) if scenario.flexible else (False,):
        for charger in scenario.charger_types:
            if len(supply.connections) == 3 or not charger.three_phase:
                yield replace(supply, charger=charger, is_flexible=is_flexible)


def worth_of(scenario: Scenario, option: Option) -> float:
    """Of one charger, before its site's weight."""
    flexible = scenario.flexible if option.is_flexible else None
    return option.charger.worth * (flexible.worth if flexible else 1.0)


def flexibility_cost(scenario: Scenario, option: Option) -> float:
    """What its station pays for a flexible connection."""
    return scenario.flexible.cost if scenario.flexible and option.is_flexible else 0.0


def services_for(
    scenario: Scenario, feeder: Feeder, primaries: Primaries, number: int, site: Site
) -> Iterator[Service]:
    """Each way in which a listed service can be connected for a site, whatever its pinned phase."""
    primary = primaries.primary_of(feeder.buses[site.bus.casefold()])
    if primary is None:
        return
    for index, spec in enumerate(scenario.upgrades.services):
        for terminal, coils, phases in primaries.fittings(primary, spec):
            name = f"{spec.name} at {site.name}" + (f" on {phases}" if spec.phases == 1 else "")
            while name.casefold() in feeder.buses:
                name += "'"
            key = f"grideco_service_{number}_{index}_{phases.lower()}"
            yield Service(name, key, spec, terminal, coils, phases)


def allowed_connections(
    scenario: Scenario, site: Site, service: Service
) -> list[tuple[Connection, ...]]:
    """A service's secondary is the station's bus, and `candidates.connection` applies to it."""
    is_balanced = scenario.candidates.connection == "balanced" or site.phase == BALANCED
    if is_balanced and service.spec.phases == 3:
        return [service.connections]
    return [(each,) for each in service.connections if suits(each, site)]


def _undominated(catalogue: Sequence[ServiceSpec]) -> list[ServiceSpec]:
    """Without each size that a no smaller and no dearer one matches in kV and ohms.

    A plan has the same power flow on either. Nothing less will do: a lower impedance draws less
    reactive power, and that can raise a voltage past its limit.
    """
    kept: list[ServiceSpec] = []
    for spec in sorted(catalogue, key=lambda spec: (spec.cost, -spec.kva)):
        if not any(
            (other.phases, other.kv, other.x_r) == (spec.phases, spec.kv, spec.x_r)
            and math.isclose(other.z_percent / other.kva, spec.z_percent / spec.kva, rel_tol=1e-14)
            and other.kva >= spec.kva
            for other in kept
        ):
            kept.append(spec)
    return kept


def _existing(
    scenario: Scenario,
    site: Site,
    place: Option,
    feeder: Feeder,
    today: Feeder,
    faults: list[Fault],
) -> Iterator[Option]:
    """Chargers that are built stay on their own bus and phase, whatever is done for new ones."""
    bus = today.buses[site.bus.casefold()]
    wired = [each for each in bus.connections if site.phase == BALANCED or suits(each, site)]
    if not wired:
        faults.append(missing_phase(site, bus))
        return
    if len(wired) > 1 and site.phase is None and scenario.candidates.connection != "balanced":
        phases = listed(each.phase for each in wired)
        remedy = f"Write one of {phases} in a 'phase' column, or ABC if they are spread evenly."
        faults.append(site.fault("the phase of its existing chargers is not given", remedy))
        return
    now = {(at.phase, at.terminal): at for at in feeder.buses[site.bus.casefold()].connections}
    place = replace(place, connections=tuple(now[at.phase, at.terminal] for at in wired))
    for charger in scenario.charger_types:
        if charger.name not in dict(site.existing):
            continue
        if charger.three_phase and len(wired) < 3:
            cause = (
                f"its existing {quoted(charger.name)} chargers need three phases, but it is on "
                f"{place.phases}"
            )
            faults.append(site.fault(cause, "Write ABC as its phase, or correct its bus."))
        yield replace(place, charger=charger, is_existing=True)


def _place(site: Site) -> str:
    return f"{site.file}{f':{site.line}' if site.line else ''}: " if site.file else ""


def unusable_warnings(
    scenario: Scenario, sites: Sequence[Site], options: Sequence[Option]
) -> Iterator[str]:
    """The sites and types that no option is left for."""
    new = [option for option in options if not option.is_existing]
    opening = {option.site for option in new}
    today = " without a project" * bool(scenario.upgrades.projects)
    served = {option.site for option in new if option.service}
    unserved: dict[str, list[Site]] = {}  # by their fate
    for number, site in enumerate(sites):
        if site.maximum == site.existing_total:
            continue
        if scenario.upgrades.services and number not in served:
            fate = "keeps its present supply" if number in opening else "can get no new chargers"
            unserved.setdefault(fate, []).append(site)
        elif number not in opening:
            name = quoted(site.name)
            yield f"{_place(site)}every type needs three phases, which the site {name} lacks{today}"
    for fate, (first, *others) in unserved.items():
        names = [each.name for each in (first, *others)]
        yield Notice(
            f"{_place(first)}no listed service fits the site{'s' * bool(others)} "
            f"{listed(map(quoted, names))}, so {'each' if others else 'it'} {fate}{today}; a "
            "service needs a primary with its phases, and the rating for the smallest station",
            "no_service_fits",
            names,
        )
    used = {option.charger for option in new}
    for index, charger in enumerate(scenario.chargers):
        if charger not in used and new:
            needs = (
                "three phases (a balanced connection, or the phase ABC) and " * charger.three_phase
            )
            cause = (
                f"no site can take a {quoted(charger.name)} charger{today}, which needs {needs}a "
                "supply of its size"
            )
            yield scenario.fault(("chargers", index), cause, "").headline


def weights_from(places: Sequence[Option], options: Sequence[Option]) -> Sparse:
    """(options, places): an option weighs what its site does on its phases in today's feeder, or
    the mean over the site where a service gives it other phases.
    """
    at_site = group_by(place.site for place in places)
    shares = sparse.lil_array((len(options), len(places)))
    for row, option in enumerate(options):
        own = at_site[option.site]
        own = [k for k in own if places[k].phases == option.phases] or own
        shares.rows[row], shares.data[row] = own, [1 / len(own)] * len(own)
    return sparse.csr_array(shares)
