"""What is said of snapshots that cannot be studied, or that break limits with no chargers."""

from collections.abc import Iterator, Sequence
from itertools import islice

from grideco.compiler.model.limits.cut_offs import cut_off_faults
from grideco.compiler.model.limits.in_force import limits_in_force
from grideco.compiler.model.limits.kinds import describe_reading
from grideco.compiler.model.operating_points.snapshots import Snapshot, during, monitor
from grideco.spec import InputError, Scenario
from grideco.spec.diagnostics import Notice, coded
from grideco.spec.spelling import counted


def refuse_cut_offs(scenario: Scenario, snapshots: Sequence[Snapshot]) -> None:
    if faults := list(cut_off_faults(scenario, snapshots)):
        raise InputError(faults)


def refuse_existing_violations(scenario: Scenario, snapshots: Sequence[Snapshot]) -> None:
    if scenario.limits.existing_violations != "error":
        return
    key = ("limits", "existing_violations")
    remedy = "Widen the limit, or set limits.existing_violations to ease, hold or ignore."
    causes = (
        f"with no chargers, {violation}{during(scenario, snapshot.spec.name)}"
        for snapshot in snapshots
        for violation in sorted(snapshot.existing, key=lambda each: -abs(each.value - each.limit))
    )
    if faults := [scenario.fault(key, cause, remedy) for cause in causes]:
        raise InputError(faults)


def violation_warnings(scenario: Scenario, snapshots: Sequence[Snapshot]) -> Iterator[str]:
    fate = "ignored" if scenario.limits.existing_violations == "ignore" else "held near its value"
    for snapshot in snapshots:
        if broken := snapshot.existing:
            worst = max(broken, key=lambda each: abs(each.value - each.limit))
            yield Notice(
                f"with no chargers, the feeder breaks {len(broken):,} of its limits"
                f"{during(scenario, snapshot.spec.name)}, and each is {fate}; at worst, {worst}",
                "existing_violations",
                dict.fromkeys(each.quantity.element for each in broken),
            )
    if scenario.limits.existing_violations == "ignore":
        yield from coded("ignore_is_tighter", islice(_tighter_than_eased(scenario, snapshots), 1))


def _tighter_than_eased(scenario: Scenario, snapshots: Sequence[Snapshot]) -> Iterator[str]:
    """A warning for each snapshot in which `ignore` keeps a limit that `ease` would move."""
    limits = scenario.limits.model_copy(update={"existing_violations": "ease"})
    eased = scenario.model_copy(update={"limits": limits})
    for snapshot in (each for each in snapshots if each.existing):
        _, moved = limits_in_force(eased, monitor(eased, snapshot.feeder, ()))
        if near := [each for each in moved if not each.is_broken]:
            nearest = min(near, key=lambda each: abs(each.value - each.limit))
            yield (
                "limits.existing_violations=ignore may allow less load than ease: it drops only "
                "the limits that are already broken, while ease also gives room to "
                f"{counted(len(near), 'nearly broken limit')}"
                f"{during(scenario, snapshot.spec.name)}, the nearest with "
                f"{describe_reading(nearest.quantity, nearest.value)}"
            )
