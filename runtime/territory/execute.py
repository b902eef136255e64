"""From a plan to a verified result, for one feeder or for a territory."""

import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from grideco.compiler.plan.compile import territory_of
from grideco.compiler.plan.hashes import check_inputs
from grideco.compiler.plan.models import Plan
from grideco.compiler.study.needs import unmet_warnings
from grideco.compiler.territory.sharing import share_out
from grideco.compiler.territory.territory import Territory, by_feeder
from grideco.runtime.checks.verification.people import coverage_of, need_met
from grideco.runtime.execution.alternatives import with_alternatives
from grideco.runtime.execution.conclude import VerificationError
from grideco.runtime.execution.describe import describe_needs
from grideco.runtime.execution.execute import execute_on_feeder, finite, moment_of, status_of
from grideco.runtime.execution.solve import Listener, StageClock, maybe_cheaper
from grideco.runtime.execution.view import describe_blocks, describe_homes, describe_sites
from grideco.runtime.result.explanation import Diagnosis, Placement
from grideco.runtime.result.models import FeederResult, NoticeRecord, Result, StageRun, Stop
from grideco.runtime.result.people import CensusAllocation
from grideco.runtime.result.verification import Verification
from grideco.runtime.result.view import BusRow, FeederView
from grideco.runtime.search.state import Progress, relative_gap
from grideco.runtime.territory.journal import Journal
from grideco.runtime.territory.merging import merged
from grideco.runtime.territory.search import TerritorySearch
from grideco.runtime.territory.solve import Solution, solve
from grideco.runtime.territory.what_if import counting_chargers, without_site
from grideco.runtime.territory.whole import (
    added_kw,
    chargers_of,
    substation_uses,
    territory_violations,
    with_zones,
)
from grideco.runtime.workers.feeders import FeederWorkers
from grideco.spec.diagnostics import Notice, coded, counted

_APART = (
    "Each feeder is solved apart, with the source that its own file gives it. One feeder's "
    "chargers move no voltage on another, and no load is switched between them. A substation "
    "transformer in a feeder's file carries only that file's load."
)
_SPARE = (
    "A substation with a spare_kw takes that much nameplate kW of new chargers, in any hour and "
    "whether or not they are flexible. Any other substation limits only what each file models."
)
_SHARED_BANK = (
    "No plan replaces a substation transformer that feeders share, or changes its voltage."
)


def execute_with(
    plan: Plan,
    workers: FeederWorkers,
    listener: Listener | None,
    interrupt: threading.Event,
    alternatives: bool,
    folder: Path | None = None,
) -> Result:
    """As `execute`. A territory keeps its progress in `folder`, and goes on from what is there."""
    if not plan.scenario.feeders:
        return execute_on_feeder(plan, listener, interrupt, alternatives)
    check_inputs(plan.inputs)  # they are read again, to be sent to the workers
    territory = territory_of(plan, workers)

    def without(site: str, words: str) -> Result:
        other = _Run(plan, workers, listener, interrupt, folder, words)
        return other.result(without_site(territory, site))

    result = _Run(plan, workers, listener, interrupt, folder).result(territory)
    return with_alternatives(result, without) if alternatives else result


@dataclass
class _Run:
    """One search of a territory. An `aside` is named in its progress, and is not explained."""

    plan: Plan
    workers: FeederWorkers
    listener: Listener | None
    interrupt: threading.Event
    folder: Path | None
    aside: str = ""
    history: list[Progress] = field(default_factory=list)
    started: float = field(default_factory=time.monotonic)

    def result(self, territory: Territory) -> Result:
        scenario, wants, clock = territory.scenario, territory.wants, StageClock(self.listener)
        sign = -1 if scenario.objective == "least_cost" else 1

        def hear(now: Progress) -> None:
            incumbent = None if now.incumbent is None else 0 + sign * now.incumbent
            note = ": ".join(filter(None, [self.aside, now.note]))
            now = replace(now, incumbent=incumbent, bound=0 + sign * now.bound, note=note)
            last = self.history[-1] if self.history else None
            if not last or (last.incumbent, last.bound) != (now.incumbent, now.bound):
                self.history.append(now)
            clock(now)

        search, solution = self._solve(territory, hear)
        search.report()
        parts = {territory.members[k].name: part for k, part in solution.parts.items()}
        keys = merged(scenario, parts)
        keys["stations"] = stations = with_zones(territory, keys["stations"])
        cost, chargers = sum(part.cost for part in parts.values()), chargers_of(territory, stations)
        grid_cost = cost - sum(at.cost for at in stations)
        if parts and (broken := (*territory_violations(territory, stations, grid_cost),)):
            raise VerificationError(Verification(passed=False, violations=broken))
        is_proven = search.is_proven and not keys["occupancy"].is_uncertified
        outcome: dict[str, Any] = {
            "status": status_of(is_proven, keys["verification"]),
            "stopped_by": "proven" if is_proven else _halted_by(search),
        }
        diagnosis = None
        if outcome["status"] == "infeasible" and not self.aside:
            diagnosis = self._diagnosis(
                territory, lambda now: clock(replace(now, stage="diagnose"))
            )
        clock.stop()
        warnings = (
            *territory.warnings,
            *_later_warnings(territory, search, solution),
            *coded("demand", unmet_warnings(scenario, wants.needs, chargers) if parts else ()),
            *(Notice(at.message, at.name) for at in keys["stress_tests"] if not at.holds),
        )
        details: dict[str, Any] = {"backend": "highs", "rounds": search.rounds}
        details |= {"searches": sum(map(len, search.answers.values())), "recalled": search.recalled}
        if scenario.is_for_people and parts:
            details["cheapest"] = {
                "least_cost": solution.least_cost,
                "proven": solution.is_cheapest,
            }
        seconds = {"read": territory.seconds} | clock.seconds
        return Result(
            version=1,
            name=scenario.name,
            **outcome,
            objective=finite(0 + sign * search.value),
            bound=finite(0 + sign * search.bound),
            gap=relative_gap(search.value, search.bound) if parts else None,
            chargers=sum(chargers.values()),
            cost=cost,
            **keys,
            types=tuple(describe_needs(wants, chargers, "type")),
            zones=tuple(describe_needs(wants, chargers, "zone")),
            need=need_met(wants, chargers),
            coverage=coverage_of(wants, chargers),
            census=CensusAllocation(**vars(city)) if (city := wants.demand.city) else None,
            nodes=self.history[-1].nodes,
            seconds=territory.seconds + time.monotonic() - self.started,
            assumptions=tuple(_assumptions(territory, parts)),
            warnings=warnings,
            notices=tuple(NoticeRecord(message=each, **vars(each)) for each in warnings),
            history=tuple(map(moment_of, self.history)),
            stages=tuple(
                StageRun(**dict(at), seconds=seconds.get(at.name)) for at in self.plan.stages
            ),
            details=details,
            scope=self.plan.scope,
            grideco=version("grideco"),
            scenario=scenario,
            inputs=self.plan.inputs,
            diagnosis=diagnosis,
            view=_view(territory, sorted({option.site for option in chargers})),
            feeders=tuple(_feeders(territory, parts, outcome)),
            substations=tuple(substation_uses(scenario, stations)),
        )

    def _solve(self, territory: Territory, listener: Listener) -> tuple[TerritorySearch, Solution]:
        sharing, journal = share_out(territory), Journal(self.folder, territory, self.plan.inputs)
        search = TerritorySearch(
            territory, sharing, self.workers, journal, self.interrupt, listener
        )
        seconds = territory.scenario.solver.time_limit_s - (time.monotonic() - self.started)
        return search, solve(search, self.workers, seconds, explains=not self.aside)

    def _diagnosis(self, territory: Territory, listener: Listener) -> Diagnosis | None:
        """The most chargers that fit, with every demand dropped."""
        search, solution = self._solve(counting_chargers(territory), listener)
        parts = {territory.members[k].name: part for k, part in solution.parts.items()}
        if not parts:
            return None
        keys, demand = merged(territory.scenario, parts), territory.wants.demand.chargers
        most, bound = round(search.value), int(min(search.bound, 1e9) + 1e-6)
        message = f"At most {counted(most, 'charger')} can be placed. This is proven."
        if bound > most:
            message = f"The most chargers that can be placed is from {most:,} to {bound:,}."
        if most >= demand:
            message += " So the demand by type or zone, or a required site, is what cannot be met."
        for need in (each for each in territory.wants.needs if each.kind == "zone"):
            if (parking := sum(territory.sites[k].maximum for k in need.sites)) < need.chargers:
                message += (
                    f" The sites {need.scope} have parking for {parking:,} of {need.chargers:,}."
                )
        return Diagnosis(
            demand=demand,
            max_chargers=most,
            max_chargers_bound=max(bound, most),
            proven=bound <= most,
            message=message,
            stations=tuple(Placement(**dict(each)) for each in keys["stations"]),
            replacements=keys["replacements"],
            limited_by=keys["explanation"].stations if keys["explanation"] else (),
            projects=keys["projects"],
            cost=sum(part.cost for part in parts.values()),
            omitted=("Remedies are worked out only for a feeder that is planned by itself.",),
        )


def _halted_by(search: TerritorySearch) -> Stop:
    if search.interrupt.is_set():
        return "interrupted"
    return "time_limit" if search.ran_out_of_time else "solver"


def _later_warnings(
    territory: Territory, search: TerritorySearch, solution: Solution
) -> Iterator[Notice]:
    """Those of the search and of the checks. The stress tests' are given once for all feeders."""
    said = []
    for k, answers in search.answers.items():
        member, part = territory.members[k], solution.parts.get(k)
        texts: list[str] = [text for each in answers for text in each.warnings]
        texts += (text for each in answers for text in each.obstacles if not search.is_proven)
        if part:
            known = {*member.survey.warnings, *(at.message for at in part.stress_tests or ())}
            own = (at for at in part.notices if at.message not in known)
            texts += (Notice(at.message, at.code, at.offenders) for at in own)
        said.append((member.name, coded("search", texts)))
    yield from by_feeder(said)
    if territory.scenario.is_for_people and solution.parts and not solution.is_cheapest:
        yield maybe_cheaper(solution.least_cost)


def _assumptions(territory: Territory, parts: dict[str, Result]) -> Iterator[str]:
    yield _APART
    if any(each.spare_kw is not None for each in territory.scenario.substations):
        yield _SPARE
    if any(each.scenario.sole_feeder.shares_bank for each in territory.members):
        yield _SHARED_BANK
    yield from by_feeder([(name, part.assumptions) for name, part in parts.items()])


def _feeders(
    territory: Territory, parts: dict[str, Result], outcome: dict[str, Any]
) -> Iterator[FeederResult]:
    """A feeder's own search has only confirmed its plan, so its bound says nothing."""
    blank = {"objective": None, "bound": None, "gap": None, "history": (), "nodes": 0}
    for member in territory.members:
        part = parts.get(member.name)
        yield FeederResult(
            name=member.name,
            substation=member.substation,
            sites=len(member.survey.sites),
            chargers=part.chargers if part else 0,
            new_kw=round(added_kw(territory.scenario, part.stations), 9) if part else 0,
            cost=part.cost if part else 0,
            result=part and part.model_copy(update=outcome | blank),
        )


def _view(territory: Territory, opened: list[int]) -> FeederView:
    sites, wants = territory.sites, territory.wants
    return FeederView(
        buses=tuple(BusRow(site.bus, None, None, None, None, None) for site in sites),
        bus_unit="unknown",
        sources=(),
        branches=(),
        **describe_sites(sites, range(len(sites))),
        blocks=tuple(describe_blocks(wants.demand.blocks)),
        **describe_homes(wants.residents, opened),
        loads=(),
    )
