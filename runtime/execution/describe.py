"""The parts of a result that turn a study's numbers back into the user's names."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from grideco.compiler.model.decisions.options import Option, group_by
from grideco.compiler.model.limits.kinds import limit_keys
from grideco.compiler.model.operating_points.profile import Profile
from grideco.compiler.model.operating_points.snapshots import PlanChoices
from grideco.compiler.study.inputs import Wants
from grideco.compiler.study.needs import Need
from grideco.compiler.study.study import Study
from grideco.runtime.checks.hours.check import HourlyCheck
from grideco.runtime.checks.verification.grid import severity
from grideco.runtime.checks.verification.occupancies import Case
from grideco.runtime.checks.verification.siting import (
    by_station,
    costs_of,
    count_by_type,
    supply_of,
)
from grideco.runtime.result.models import (
    CostSplit,
    MovedLimit,
    Priority,
    SnapshotRecord,
    Station,
    Tally,
)
from grideco.runtime.result.profile import CriticalHour, ProfileCheck, RuleMargins
from grideco.runtime.search.state import Search
from grideco.spec import Scenario
from grideco.spec.io.timeseries.stamps import DAY, HOUR, MINUTE


def describe_stations(study: Study, stations: Mapping[Option, int]) -> Iterator[Station]:
    for station in by_station(stations):
        supply, costs = supply_of(station), costs_of(study, station)
        site, cap_kw, forgone_kwh = study.sites[supply.site], None, None
        if supply.is_flexible:
            kw = sum(count * at.charger.kw for at, count in station.items() if at.is_flexible)
            cap_kw, forgone_kwh = _turn_down(study, kw)
        yield Station(
            site=site.name,
            bus=site.bus,
            phases=supply.phases,
            chargers=sum(station.values()),
            kw=round(sum(count * option.charger.kw for option, count in station.items()), 9),
            cost=sum(costs),
            lat=site.lat,
            lon=site.lon,
            connection_m=site.connection_m,
            by_type=count_by_type(station),
            existing=count_by_type({at: count for at, count in station.items() if at.is_existing}),
            service=supply.service.spec.name if supply.service else None,
            **zone_and_area(study.needs, supply.site),
            costs=CostSplit(site=costs[0], chargers=costs[1], service=costs[2], flexible=costs[3]),
            flexible=supply.is_flexible,
            cap_kw=cap_kw,
            forgone_kwh=forgone_kwh,
        )


def zone_and_area(needs: Sequence[Need], site: int) -> dict[str, Any]:
    """Those keys of a station."""
    own = [need for need in needs if site in need.sites]
    return {
        "zone": next((at.name for at in own if at.unenforced is None or not at.is_area), None),
        "area": next((at.name for at in own if at.is_area), None),
    }


def _turn_down(study: Study, kw: float) -> tuple[float, float]:
    """The cap (kW) on flexible chargers of that power, and the most energy (kWh) it withholds."""
    profile = study.inputs.source.profile
    assert profile is not None and profile.flexible is not None
    withheld = (profile.charger_share - profile.flexible_share)[: profile.rows].sum()
    return round(kw * profile.flexible.share, 9), round(kw * withheld * profile.step / HOUR, 6)


def describe_needs(wants: Wants, stations: Mapping[Option, int], kind: str) -> Iterator[Tally]:
    for need in wants.needs:
        if need.kind == kind:
            yield Tally(
                name=need.name,
                need=need.wanted,
                chargers=need.placed(stations),
                enforced=need.unenforced is None,
                is_area=need.is_area,
            )


def describe_priorities(study: Study) -> Iterator[Priority]:
    """The weight of each site on each of its phases, which its types and services share."""
    impact = study.priorities.impact
    places = ((at.site, at.phases) for at in study.options if not at.phase_of)
    for (site, phases), (number, *_) in group_by(places).items():
        yield Priority(
            site=study.sites[site].name,
            phases=phases,
            weight=study.priorities.weight[number],
            voltage_impact=impact.voltage[number] if impact else None,
            current_impact=impact.current[number] if impact else None,
            grid_impact=impact.grid[number] if impact else None,
        )


def describe_moved_limits(study: Study, plan: PlanChoices | None) -> Iterator[MovedLimit]:
    for snapshot in study.snapshots:
        for moved in snapshot.for_plan(plan).own_moved:
            yield MovedLimit(snapshot=snapshot.spec.name, **vars(moved.quantity), **vars(moved))


def describe_overloads(study: Study, plan: PlanChoices | None) -> Iterator[MovedLimit]:
    """Under `repair`: those of today that the plan leaves, as they feed none of its stations."""
    for snapshot in study.snapshots if plan and plan.assets.is_repair else ():
        upper = snapshot.for_plan(plan).separate_limits[0].upper
        for over in (each for each in snapshot.overloads if np.isinf(upper[each.row])):
            yield MovedLimit(snapshot=snapshot.spec.name, **vars(over.quantity), **vars(over))


def describe_controls(study: Study) -> Iterator[SnapshotRecord]:
    for snapshot in study.snapshots:
        spec, feeder = snapshot.spec, snapshot.feeder
        yield SnapshotRecord(
            name=spec.name,
            load_scale=study.scenario.sole_feeder.load_scale * spec.load_scale,
            generation_scale=spec.generation_scale,
            charger_share=spec.charger_share,
            taps={name: dict(taps) for name, taps in feeder.taps.items()},
            capacitors=dict(feeder.capacitors),
        )


def describe_profile(study: Study, search: Search, cases: Sequence[Case]) -> ProfileCheck | None:
    """How the plan fares over the profile, given its worst corners as `cases`."""
    if study.hourly is None:
        return None
    check = search.best.hours if search.best and cases else None
    hourly = study.hourly.of(study.snapshots[0].feeder) if check else study.hourly
    profile = hourly.profile
    in_window = profile.is_in_window[: profile.rows].sum() * profile.step / HOUR
    return ProfileCheck(
        rows=profile.rows,
        distinct=int((hourly.hours < profile.rows).sum()),
        step_minutes=profile.step / MINUTE,
        control_states=hourly.states,
        broken_rows=int(check.is_broken.reshape(-1, profile.rows).any(axis=0).sum())
        if check
        else None,
        critical=_critical(study, profile, search, cases) if check else (),
        margins=tuple(_margins(profile, check)) if check else (),
        window_hours=in_window if profile.flexible else None,
        reading=profile.reading,
    )


def crossing_warnings(scenario: Scenario, profile: ProfileCheck | None) -> Iterator[str]:
    """A warning if the feeder crosses a limit, since some hour then has next to no room."""
    if profile and 0 < (profile.broken_rows or 0) < profile.rows:
        yield (
            f"with no chargers, the feeder breaks a limit in {profile.broken_rows:,} of the "
            f"profile's {profile.rows:,} rows. Each row's limits are its own, so one that finds "
            "the feeder just at a limit leaves next to no room, even under existing_violations: "
            f"{scenario.limits.existing_violations}. If such a row binds, widen that limit or "
            "offer a project that mends it"
        )


def _critical(
    study: Study, profile: Profile, search: Search, cases: Sequence[Case]
) -> tuple[CriticalHour, ...]:
    scenario, worth = study.scenario, study.problem.siting.objective
    binding = {
        at.pattern.snapshot for at in search.grid.rejections if worth(at.counts) > search.value
    }
    found = []
    source = study.inputs.source
    for number, row in enumerate(source.hours, start=len(source.snapshots)):
        readings = (
            measured
            for at in cases
            if at.snapshot.spec is study.snapshots[number].spec
            if study.problem.any_occupancy or at.usage.in_use is None
            for measured in at.measure(scenario)
        )
        worst = max(readings, key=severity)
        nearest = worst.against_limit(scenario, int(worst.excess.argmax()))
        hour = CriticalHour.model_validate(
            dict(nearest)
            | {
                "name": profile.names[row],
                "line": profile.lines[row] if profile.lines else None,
                "load": profile.load[row] / profile.load.max() if profile.load.max() > 0 else 1.0,
                "binds": number in binding,
                "kind": worst.kind,
            }
        )
        found.append((severity(worst), hour))
    return tuple(hour for _, hour in sorted(found, key=lambda pair: -pair[0]))


def _margins(profile: Profile, check: HourlyCheck) -> Iterator[RuleMargins]:
    for rule, room in zip(limit_keys(), np.maximum(check.margins, 0), strict=True):
        if np.isfinite(room).any():
            cells = np.full((12, DAY // HOUR), np.inf)
            np.minimum.at(cells, (profile.month - 1, profile.hour_of_day), room)
            yield RuleMargins(
                rule=rule,
                least=room.min(),
                hour=profile.names[int(room.argmin())],
                by_month=tuple(
                    tuple(float(f"{cell:.4g}") if cell < np.inf else None for cell in month)
                    for month in cells.tolist()
                ),
            )
