"""The part of a result that describes its profile."""

from collections.abc import Iterator, Sequence

import numpy as np

from grideco.compiler.model.limits.kinds import limit_keys
from grideco.compiler.model.operating_points.profile import Profile
from grideco.compiler.study.study import Study
from grideco.runtime.checks.hours.check import HourlyCheck
from grideco.runtime.checks.verification.occupancies import Case, severity
from grideco.runtime.result.profile import CriticalHour, ProfileCheck, RuleMargins
from grideco.runtime.search.state import Search
from grideco.spec import Scenario
from grideco.spec.io.timeseries.stamps import DAY, HOUR, MINUTE


def describe_profile(study: Study, search: Search, cases: Sequence[Case]) -> ProfileCheck | None:
    """How the plan fares over the profile, given its worst corners as `cases`."""
    if study.hourly is None:
        return None
    check = search.best.hours if search.best and cases else None
    hourly = study.hourly.of(study.snapshots[0].feeder) if check else study.hourly
    return ProfileCheck(
        rows=len(hourly.profile),
        distinct=len(hourly.hours),
        step_minutes=hourly.profile.step / MINUTE,
        control_states=hourly.states,
        broken_rows=int(check.is_broken.sum()) if check else None,
        critical=_critical(study, hourly.profile, search, cases) if check else (),
        margins=tuple(_margins(hourly.profile, check)) if check else (),
        reading=hourly.profile.reading,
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
    for number, row in enumerate(study.inputs.source.hours, start=len(scenario.snapshots)):
        readings = (
            measured
            for at in cases
            if at.snapshot is study.snapshots[number]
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
    months = profile.starts.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64) % 12
    for rule, room in zip(limit_keys(), np.maximum(check.margins, 0), strict=True):
        if np.isfinite(room).any():
            cells = np.full((12, DAY // HOUR), np.inf)
            np.minimum.at(cells, (months, profile.starts % DAY // HOUR), room)
            yield RuleMargins(
                rule=rule,
                least=room.min(),
                hour=profile.names[int(room.argmin())],
                by_month=tuple(
                    tuple(float(f"{cell:.4g}") if cell < np.inf else None for cell in month)
                    for month in cells.tolist()
                ),
            )
