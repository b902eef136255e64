"""A territory under other rules than its own."""

from dataclasses import replace

import numpy as np

from grideco.compiler.model.priorities import Priorities
from grideco.compiler.study.inputs import NO_DEMAND, Wants
from grideco.compiler.territory.territory import Member, Territory
from grideco.runtime.execution.alternatives import excluding
from grideco.spec import Scenario


def without_site(territory: Territory, site: str) -> Territory:
    def changed(member: Member) -> Member:
        survey = member.survey
        own = [k for k, at in enumerate(survey.sites) if at.name == site]
        survey = replace(survey, siting=survey.siting and survey.siting.without(own))
        return replace(member, scenario=excluding(member.scenario, site), survey=survey)

    members = tuple(map(changed, territory.members))
    return replace(territory, scenario=excluding(territory.scenario, site), members=members)


def counting_chargers(territory: Territory) -> Territory:
    """With no demand and no required site, and with each charger worth 1."""

    def changed(member: Member) -> Member:
        survey, siting = member.survey, member.survey.siting
        siting = siting and replace(siting, weight=siting.is_charger, least_cost=False)
        return replace(
            member,
            scenario=_counting(member.scenario),
            survey=replace(survey, siting=siting, impact=None),
            priorities=Priorities(np.ones(len(survey.places)), None),
        )

    return replace(
        territory,
        scenario=_counting(territory.scenario),
        members=tuple(map(changed, territory.members)),
        wants=Wants(NO_DEMAND, (), None, None),
    )


def _counting(scenario: Scenario) -> Scenario:
    alike = {"worth": 1.0}
    return scenario.model_copy(
        update={
            "objective": "most_chargers",
            "chargers": tuple(each.model_copy(update=alike) for each in scenario.chargers),
            "flexible": scenario.flexible and scenario.flexible.model_copy(update=alike),
            "candidates": scenario.candidates.model_copy(update={"require": ()}),
        }
    )
