"""From a request to its answer."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from grideco.compiler.arrays import Floats
from grideco.compiler.feeders.progress import step
from grideco.compiler.hosting_capacity.capacity import Capacity
from grideco.compiler.model.decisions.assets import Purchases
from grideco.compiler.model.operating_points.snapshots import Snapshot
from grideco.compiler.parallel import using_workers
from grideco.compiler.study.build import with_hours
from grideco.compiler.study.study import Study
from grideco.runtime.checks.occupancy.patterns import GridCheck
from grideco.runtime.connection.models import Connection, HourlyLimit, Step, Upgrade
from grideco.runtime.connection.request import Request, read_request
from grideco.runtime.connection.schedule import HourlyCapacity
from grideco.runtime.connection.steps import Steps, rising
from grideco.runtime.connection.upgrade import find_upgrade
from grideco.runtime.execution.assumptions import grid_assumptions
from grideco.runtime.execution.view import describe_view
from grideco.runtime.hosting_capacity.caveats import (
    existing_chargers,
    generation_in_use,
    unrated_paths,
)
from grideco.runtime.hosting_capacity.survey import HOURS, at_any_occupancy, further_hours
from grideco.runtime.search.state import Search
from grideco.spec import Fault, InputError, Scenario
from grideco.spec.diagnostics import Notice, coded
from grideco.spec.io.timeseries.stamps import HOUR
from grideco.spec.scenario.layers import Overrides
from grideco.spec.scenario.load import is_scenario_file, load_grid_study

MOST_FEEDERS = 8  # on which steps are sought
PLACEHOLDERS = Notice(
    "all prices are placeholders, as `grideco init` lists them; for your own, write a scenario "
    "with `feeder` and `upgrades`",
    "placeholder_prices",
)
NO_CATALOGUE = "the scenario lists nothing that could be bought; `grideco init` writes a catalogue"


def connect(
    source: Scenario | str | os.PathLike[str],
    bus: str,
    kw: float,
    *,
    overrides: Overrides = (),
    feeder: str | None = None,
) -> Connection:
    """Answer a request for `kw` at a bus: what is firm today, and what the rest would cost.

    `source` is a scenario, its file or a feeder's, and `overrides` are as for `load_scenario`. A
    bare feeder gets placeholder prices, and `feeder` picks one of a territory's. Raises InputError,
    and VerificationError if OpenDSS rejects the upgrade.

    Example::

        answer = connect("feeder.dss", "n42", 1500)
        print(answer.firm_kw, answer.upgrade and answer.upgrade.cost)
    """
    if isinstance(source, Scenario):
        scenario, is_bare = source, False
    else:
        scenario = load_grid_study(source, overrides, for_request=True)
        is_bare = not is_scenario_file(Path(source)) and not scenario.upgrades.model_fields_set
    bank = scenario.substation_of(feeder) if feeder else None
    scenario = scenario.feeder_named(feeder) if feeder else scenario
    if bank and bank.spare_kw is not None and kw > bank.spare_kw:
        cause = (
            f"the substation has {bank.spare_kw:,g} kW to spare, and nothing is offered beyond that"
        )
        raise InputError(Fault(cause, "Ask for no more, or raise its spare_kw.", "--kw"))
    with using_workers(scenario.solver.workers):
        request = read_request(scenario, bus, kw, uses_placeholders=is_bare)
        answer = _answer(request)
    notes: list[str] = [PLACEHOLDERS] * (is_bare and answer.firm_kw < kw)
    notes += _caveats(scenario, request.study, answer)
    files = (*scenario.named_files, *request.study.files)
    return answer.model_copy(
        update={"warnings": tuple(coded("request", [*notes, *answer.warnings])), "files": files}
    )


def _answer(request: Request) -> Connection:
    today, kw, schedule, hourly = request.study, request.kw, list[HourlyLimit](), {}
    most_kw = None
    if today.hourly:
        schedule, by_row, worst = _schedule(today, kw)
        hours = today.hourly.profile.step / HOUR
        hourly = {"limited_hours": hours * (by_row < kw).sum(), "energy_share": by_row.mean() / kw}
        today, most_kw = with_hours(today, [worst]), float(by_row.min())
    own = Steps(request, today, GridCheck(today.problem))
    with step("finding the firm load"):
        firm = own.confirmed((), own.capacity(()))
        firm = firm.model_copy(update={"kw": min(firm.kw, kw if most_kw is None else most_kw)})
    found = find_upgrade(today) if firm.kw < kw else None
    bought: Purchases = ()
    study, steps, upgrade = today, [firm], None if found else firm
    if found and (best := found.search.best):
        study, bought = found.search.study, best.bought
        steps.append(
            upgrade := Steps(request, study, found.search.grid).described(bought, Capacity(kw))
        )
    if found:
        with step("finding the steps between"):
            _add_steps(request, found.search, steps)
    view = describe_view(study, request.counts(upgrade.kw if upgrade else firm.kw), None, bought)
    return Connection(
        version=1,
        name=today.scenario.name,
        feeder=today.scenario.sole_feeder.path,
        bus=today.options[0].bus,
        phases=today.options[0].phases,
        kw=kw,
        firm_kw=firm.kw,
        limited_by=firm.limited_by,
        element=firm.element,
        acting_kw=_acting_kw(today, kw),
        upgrade=upgrade and Upgrade(**{key: getattr(upgrade, key) for key in Upgrade.model_fields}),
        steps=rising(steps),
        proposed_projects=tuple(found.proposed if found else ()),
        schedule=tuple(schedule),
        assumptions=tuple(_assumptions(study)),
        warnings=tuple(dict.fromkeys([*study.warnings, *(found.warnings if found else ())])),
        view=view,
        **hourly,
    )


def _schedule(today: Study, kw: float) -> tuple[list[HourlyLimit], Floats, int]:
    """Also the limit in each of the user's rows, and the row that sets the lowest."""
    assert today.hourly is not None
    profile = today.hourly.profile
    cells, group = np.unique(24 * profile.month + profile.hour_of_day, return_inverse=True)
    capacity = HourlyCapacity(today, today.choices_of(today.options, ()))
    found = capacity.limits(group, kw)
    limits = capacity.confirmed(found)
    rows = [
        HourlyLimit(month=cell // 24, hour=cell % 24, kw=limit)
        for cell, limit in zip(cells.tolist(), limits.tolist(), strict=True)
    ]
    return rows, limits[group[: profile.rows]], int(found.row[limits.argmin()])


def _add_steps(request: Request, search: Search, steps: list[Step]) -> None:
    """On each feeder of the search that costs less than the upgrade.

    With a profile, each further feeder has its controls settled in every hour again. So only the
    upgrade's is tried besides today's, or else the dearest.
    """
    most, every = steps[-1].cost if search.best else math.inf, search.variants.all
    wanted = [each for each in every if each.cost < most and each.bound > -math.inf]
    if request.study.hourly:
        wanted = [
            at for at in wanted if at in (every[0], search.variant if search.best else wanted[-1])
        ]
    for variant in wanted[:MOST_FEEDERS]:
        with search.within(variant):
            if search.load() and variant.bound > -math.inf:
                more = Steps(request, search.study, search.grid).above(steps, most)
                steps += [each for each in more if each.kw < request.kw]


def _acting_kw(today: Study, kw: float) -> float:
    """In the hours that `capacity` tries."""
    scenario, found, options = today.scenario, [Capacity(kw)], today.options[:1]

    def snapshots() -> Iterator[Snapshot]:
        yield from today.snapshots
        for row in further_hours(today.inputs.source, HOURS)[0]:
            assert today.hourly is not None
            yield today.hourly.snapshot(row, today.options)

    plan = today.choices_of(options, ())
    for snapshot in snapshots():
        own = snapshot.for_plan(plan)
        found = at_any_occupancy(scenario, own, "free (simulated)", None, options, found)
        if not found[0].kw:
            break
    return found[0].kw


def _assumptions(study: Study) -> Iterator[str]:
    scenario, option = study.scenario, study.options[0]
    phases = "equally from its phases"
    if scenario.occupancy == "any_phase":
        phases = "with any of its phases drawing its equal share or nothing"
    yield (
        f"The load draws anything from nothing to its kW, {phases}, at a lagging power factor of "
        f"{option.charger.power_factor:g} and whatever the voltage. It sits on the bus itself: a "
        "service transformer for it is neither modelled nor priced."
    )
    yield "The upgrade is the cheapest that was found. It is not proven that none is cheaper."
    if study.hourly:
        yield "The hourly limits need nothing bought, and have the controls frozen in each hour."
    yield from grid_assumptions(study)


def _caveats(scenario: Scenario, today: Study, answer: Connection) -> Iterator[str]:
    feeder, upgrades = today.inputs.feeders[0], today.scenario.upgrades
    has_catalogue = upgrades.replacements.items or upgrades.voltage_support.items
    if not (answer.upgrade or has_catalogue or upgrades.projects):
        yield NO_CATALOGUE
    if today.hourly and not today.hourly.profile.has_dates:
        yield "the profile has no dates, so the schedule's months count from 1 January"
    yield from existing_chargers(scenario, feeder)
    yield from unrated_paths(scenario, today.snapshots[0].feeder, today.options[:1])
    if scenario.generation == "as_given":
        yield from generation_in_use(feeder)
