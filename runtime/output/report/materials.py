"""What a plan buys, and what each type and zone gets."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from grideco.compiler.model.decisions.options import group_by
from grideco.runtime.result.explanation import Replacement
from grideco.runtime.result.models import Result, Station, Tally
from grideco.spec import Scenario
from grideco.spec.diagnostics import counted, listed
from grideco.spec.io.tables.ids import area_noun

_REPLACED = {
    "lines": "Replaced lines",
    "switches": "Replaced switches",
    "transformers": "Replaced transformers",
    "customer_services": "Customers' services",
}


class BillLine(NamedTuple):
    """A line of the bill of materials. Sites that differ in price have no `each`."""

    kind: str
    name: str
    detail: str
    quantity: int
    each: float | None
    cost: float
    is_grid_work: bool = False  # which a utility budget pays for


def bill_of_materials(result: Result) -> list[BillLine]:
    """All that the plan buys. The costs add up to the result's."""
    return [item for item in _items(result) if item.quantity]


def _items(result: Result) -> Iterator[BillLine]:
    scenario, stations = result.scenario, result.stations
    for charger in scenario.charger_types:
        name, power = charger.name if scenario.chargers else "", f"{charger.kw:g} kW"
        built = sum(at.existing.get(charger.name, 0) for at in stations)
        # A result of an earlier release has one type, and does not name it.
        new = sum(at.by_type.get(charger.name, 0) if at.by_type else at.chargers for at in stations)
        new -= built
        yield BillLine("Chargers", name, power, new, charger.cost, new * charger.cost)
        yield BillLine("Existing chargers", name, power, built, 0.0, 0.0)
    price = scenario.charger_types[0].cost
    paid = [
        at.costs.site if at.costs else at.cost - price * at.chargers
        for at in stations
        if at.chargers != sum(at.existing.values())
    ]
    yield BillLine("Sites", "", "", len(paid), paid[0] if len(set(paid)) == 1 else None, sum(paid))
    bought = Counter(at.service for at in stations)
    for service in scenario.upgrades.services:
        count = bought[service.name]
        rating = f"{service.kva:,g} kVA, {service.phases}-phase, {service.kv:g} kV"
        yield BillLine(
            "Transformers", service.name, rating, count, service.cost, count * service.cost
        )
    if flexible := scenario.flexible:
        count, cap = sum(at.flexible for at in stations), f"to {100 * flexible.share:g}%"
        yield BillLine("Connections", "flexible", cap, count, flexible.cost, count * flexible.cost)
    for project in result.offered_projects:
        if project.name in result.projects:
            work = f"{project.transformer} to {project.kva:,g} kVA" if project.kva else ""
            yield BillLine("Project", project.name, work, 1, project.cost, project.cost, True)
    yield from replacement_lines(result.replacements)


def replacement_lines(replaced: Sequence[Replacement]) -> Iterator[BillLine]:
    for (kind, item), rows in group_by((each.kind, each.item) for each in replaced).items():
        costs = [replaced[k].cost for k in rows]
        names = (replaced[k].element + replaced[k].on_feeder for k in rows)
        each = costs[0] if len(set(costs)) == 1 else None
        yield BillLine(_REPLACED[kind], item, listed(names, 12), len(rows), each, sum(costs), True)


def cost_words(scenario: Scenario, cost: float, of_grid_work: float) -> str:
    """How a plan's cost stands to its budgets. It is empty if there is none."""
    budget, of_utility = scenario.costs.budget, scenario.costs.utility_budget
    limit = "" if budget is None else f" of a budget of {budget:,.0f}"
    if of_utility is None:
        return limit.lstrip()
    return (
        f"with {cost - of_grid_work:,.0f}{limit} for the stations, and {of_grid_work:,.0f} of a "
        f"utility budget of {of_utility:,.0f} for the grid"
    )


def grid_work_of(result: Result) -> float:
    return sum(item.cost for item in _items(result) if item.is_grid_work)


def flexible_summary(result: Result) -> str:
    """When the flexible stations turn down, and the energy that they may forgo."""
    flexible, stations = result.scenario.flexible, [at for at in result.stations if at.flexible]
    if not (flexible and (result.profile or result.feeders) and stations):
        return "No station is flexible, as this plan does as well with firm ones."
    hours = "Over their feeders' profiles"
    if result.profile:
        hours = f"That is {result.profile.window_hours:,g} hours of the profile, in which"
    kwh = sum(each.forgone_kwh or 0 for each in stations)
    return (
        f"At {counted(len(stations), 'station')}, the new chargers turn down to "
        f"{100 * flexible.share:g}% of their power in the window, which is {flexible.window}. "
        f"{hours} they forgo at most {kwh:,.0f} kWh."
    )


def mix_of(by_type: dict[str, int]) -> str:
    """Such as "8 level2, 4 fast"."""
    return ", ".join(f"{count:,} {name}" for name, count in by_type.items() if count)


def area_heading(stations: Iterable[Station]) -> str:
    """What the stations' census areas are, such as "Tract"."""
    return area_noun(next((at.area for at in stations if at.area), "")).capitalize()


def binding_needs(result: Result) -> list[Tally]:
    """The types and zones that a plan must serve."""
    return [each for each in (*result.types, *result.zones) if each.need and each.enforced]


def neediest_first(zones: Iterable[Tally]) -> list[Tally]:
    """By shortfall, and then by need."""
    return sorted(zones, key=lambda zone: (min(zone.chargers - zone.need, 0), -zone.need))
