"""What a plan does for people, worked out from its stations and not from the optimiser's rows."""

from collections.abc import Mapping

from grideco.compiler.model.decisions.options import Option
from grideco.compiler.study.inputs import Wants
from grideco.compiler.study.needs import needy_zones
from grideco.runtime.result.people import Coverage, NeedMet
from grideco.spec import Scenario


def people_served(scenario: Scenario, wants: Wants, stations: Mapping[Option, int]) -> float:
    """The objective under `most_covered` or `most_need_met`."""
    if scenario.objective == "most_covered":
        return sum(each.covered for each in coverage_of(wants, stations)[:1])
    return need.met if (need := need_met(wants, stations)) else 0


def need_met(wants: Wants, stations: Mapping[Option, int]) -> NeedMet | None:
    """None if no zone has a need."""
    if not (zones := needy_zones(wants.needs)):
        return None
    met = sum(min(zone.placed(stations), zone.wanted) for zone in zones)
    return NeedMet(need=sum(zone.wanted for zone in zones), met=met)


def coverage_of(wants: Wants, stations: Mapping[Option, int]) -> tuple[Coverage, ...]:
    """Everyone, and then each group. Empty if the scenario has no `coverage`."""
    if (residents := wants.residents) is None:
        return ()
    share = residents.covered(sorted({option.site for option in stations}))
    return tuple(
        Coverage(
            group=group, people=round(people.sum(), 6), covered=round(float(people @ share), 6)
        )
        for group, people in residents.people.items()
    )
