"""What the terminal shows of a plan's stations, what it buys, and what each zone gets."""

from collections.abc import Iterable, Sequence

from grideco.runtime.cli.terminal import fact, facts, metres, say, show_columns, show_table
from grideco.runtime.cli.why import stopped_by
from grideco.runtime.output.report.markup import amount
from grideco.runtime.output.report.materials import (
    area_heading,
    bill_of_materials,
    mix_of,
    neediest_first,
)
from grideco.runtime.output.report.people import objective_figure, site_changes
from grideco.runtime.result.explanation import Reason
from grideco.runtime.result.models import Result, Station, Tally
from grideco.runtime.result.people import Coverage, NeedMet
from grideco.spec import Scenario
from grideco.spec.diagnostics import counted, listed

_MOST_ZONES = 8
_MOST_CONNECTIONS = 30
_MOST_FEEDERS = 20


def show_stations(
    scenario: Scenario, stations: Sequence[Station], reasons: Sequence[Reason] = ()
) -> None:
    """Print the table of stations, without any column that would be empty."""
    causes = {reason.site: stopped_by(reason, scenario) for reason in reasons}
    prices = {at.site: f"{at.next_cost:,.0f}" for at in reasons if at.next_cost is not None}
    columns = {
        "Site": [at.site for at in stations],
        "Feeder": [at.feeder or "" for at in stations],
        "Bus": [at.bus for at in stations],
        area_heading(stations): [at.area or "" for at in stations],
        ">Connection": [metres(at.connection_m) for at in stations],
        "Phases": [at.phases for at in stations],
        ">Chargers": [str(at.chargers) for at in stations],
        "Types": [mix_of(at.by_type) for at in stations if scenario.chargers],
        ">Existing": [str(sum(at.existing.values()) or "") for at in stations],
        "Service": [at.service or "" for at in stations],
        ">kW": [f"{at.kw:,.1f}" for at in stations],
        ">Cap on new kW": ["" if at.cap_kw is None else f"{at.cap_kw:,.1f}" for at in stations],
        ">Cost": [f"{at.cost:,.0f}" for at in stations],
        ">One more costs": [prices.get(at.site, "") for at in stations],
        "One more is stopped by": [causes.get(at.site, "") for at in stations],
    }
    show_columns(columns)
    say()


def show_feeders(result: Result) -> None:
    """Of a territory: what the plan adds on each feeder, and at each substation."""
    if not (feeders := result.feeders):
        return
    shown = sorted(feeders, key=lambda each: -each.cost)[:_MOST_FEEDERS]
    shown = [each for each in feeders if each.name in {at.name for at in shown}]
    show_columns(
        {
            "Feeder": [at.name for at in shown],
            "Substation": [at.substation or "" for at in shown],
            ">Stations": [f"{len(at.result.stations) if at.result else 0:,}" for at in shown],
            ">Chargers": [f"{at.chargers:,}" for at in shown],
            ">New kW": [f"{at.new_kw:,.1f}" for at in shown],
            ">Cost": [f"{at.cost:,.0f}" for at in shown],
        }
    )
    if rest := len(feeders) - len(shown):
        say(f"and {counted(rest, 'more feeder')}, in the report and the result")
    say()
    limited = [each for each in result.substations if each.spare_kw is not None]
    limited.sort(key=lambda each: (each.spare_kw or 0) - each.new_kw)
    if words := [f"{at.name} takes {at.new_kw:,.1f} of {at.spare_kw:,.1f} kW" for at in limited]:
        fact("Substations", listed(words, _MOST_ZONES))
        say()


def show_connections(result: Result) -> None:
    """Of the sites that were connected by their place, those that got no station."""
    used, view = {station.site for station in result.stations}, result.view
    unused = [
        f"{site.name} ({metres(view.connections_m[site.name])} to {view.buses[site.bus].name})"
        for site in view.sites
        if site.name in view.connections_m and site.name not in used
    ]
    if unused:
        fact("Connections", f"Of the sites with no station: {listed(unused, _MOST_CONNECTIONS)}")


def show_materials(result: Result) -> None:
    """The bill, where there is more in it than one type of charger and its sites."""
    bill = bill_of_materials(result)
    if any(item.name for item in bill):
        columns = {
            "Bill of materials": [": ".join(filter(None, (at.kind, at.name))) for at in bill],
            ">Number": [f"{at.quantity:,}" for at in bill],
            ">Each": ["varies" if at.each is None else amount(at.each) for at in bill],
            ">Cost": [amount(at.cost) for at in bill],
        }
        total = ("Total", "", "", amount(sum(item.cost for item in bill)))
        show_table(list(columns), [*zip(*columns.values(), strict=True), total])
        say()


def show_demand(
    scenario: Scenario, types: Iterable[Tally], areas: Iterable[Tally], has_plan: bool = True
) -> None:
    """Each type that has a need, and the neediest zones."""
    zones, is_aim = neediest_first(areas), scenario.objective == "most_need_met"
    parts = [("type", each) for each in types if each.need]
    parts += [(each.noun, each) for each in zones[:_MOST_ZONES]]
    if not parts:
        return
    columns = {
        "Demand": [f"{kind} {each.name}" for kind, each in parts],
        ">Needs": [f"{each.need:,}" for _, each in parts],
        ">Gets": [f"{each.chargers:,}" if has_plan else "-" for _, each in parts],
        "": ["" if at.enforced or not at.need or is_aim else "not enforced" for _, at in parts],
    }
    show_columns(columns)
    if rest := zones[_MOST_ZONES:]:
        short = f" ({sum(each.chargers < each.need for each in rest):,} short)" * has_plan
        say(
            f"and {counted(len(rest), f'more {rest[0].noun}')}{short}, in the report and the result"
        )
    say()


def show_people(scenario: Scenario, need: NeedMet | None, coverage: Sequence[Coverage]) -> None:
    if need:
        fact("Need met", f"{need}, counting each zone's chargers up to its need")
    if scenario.coverage and coverage:
        everyone, *groups = coverage
        first = f"{everyone} within {scenario.coverage.walk_m:g} m of a station"
        facts("Covered", [first, *(f"{each.group}: {each}" for each in groups)])


def show_alternatives(result: Result) -> None:
    if rows := result.alternatives:
        say()
        columns: dict[str, list[str]] = {
            "Without": [at.without for at in rows],
            "Status": [at.status for at in rows],
            ">Objective": [objective_figure(result.scenario, at.objective) for at in rows],
            ">Chargers": [f"{at.chargers:,}" * (at.objective is not None) for at in rows],
            ">Cost": [f"{at.cost:,.0f}" * (at.objective is not None) for at in rows],
            "Sites": [site_changes(result, at) for at in rows],
        }
        show_columns(columns)
