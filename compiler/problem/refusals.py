"""What is said of snapshots that cannot be studied, or that break limits with no chargers."""

from collections.abc import Iterator, Sequence

from grideco.compiler.problem.cut_offs import cut_off_faults
from grideco.compiler.problem.snapshots import Snapshot, during
from grideco.spec import Fault, InputError, Scenario

_MOST_LISTED_VIOLATIONS = 50


def refuse_cut_offs(scenario: Scenario, snapshots: Sequence[Snapshot]) -> None:
    if faults := list(cut_off_faults(scenario, snapshots)):
        raise InputError(faults)


def refuse_existing_violations(scenario: Scenario, snapshots: Sequence[Snapshot]) -> None:
    if scenario.limits.existing_violations != "error":
        return
    causes = [
        f"with no chargers, {violation}{during(scenario, snapshot.spec.name)}"
        for snapshot in snapshots
        for violation in sorted(snapshot.existing, key=lambda each: -abs(each.value - each.limit))
    ]
    if len(causes) > _MOST_LISTED_VIOLATIONS:
        rest = len(causes) - _MOST_LISTED_VIOLATIONS
        causes[_MOST_LISTED_VIOLATIONS:] = [f"{rest:,} more limits are broken with no chargers"]
    remedy = "Widen the limit, or set limits.existing_violations to ease, hold or ignore."
    faults: list[Fault] = [
        scenario.fault(("limits", "existing_violations"), cause, remedy) for cause in causes
    ]
    if faults:
        raise InputError(faults)


def violation_warnings(scenario: Scenario, snapshots: Sequence[Snapshot]) -> Iterator[str]:
    fate = "ignored" if scenario.limits.existing_violations == "ignore" else "held near its value"
    for snapshot in snapshots:
        if broken := snapshot.existing:
            worst = max(broken, key=lambda each: abs(each.value - each.limit))
            yield (
                f"with no chargers, the feeder breaks {len(broken):,} of its limits"
                f"{during(scenario, snapshot.spec.name)}, and each is {fate}; at worst, {worst}"
            )
