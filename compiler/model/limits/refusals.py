"""What is said of snapshots that cannot be studied, or that break limits with no chargers."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice

from grideco.compiler.feeders.opendss.extract.load_models import CUT_OFF_WIDTH
from grideco.compiler.model.limits.in_force import RelaxedLimit, limits_in_force
from grideco.compiler.model.limits.kinds import describe_reading
from grideco.compiler.model.operating_points.conditions import during
from grideco.compiler.model.operating_points.snapshots import Snapshot, monitor
from grideco.spec import Fault, InputError, Scenario
from grideco.spec.diagnostics import Notice, coded, counted, listed, quoted

ROUNDING_PU = 1e-9
_LOWER_THE_CUT_OFF = (
    f"put the cut-off (the seventh value of ZIPV) at least {CUT_OFF_WIDTH:g} below the limit, in "
    "per unit of the load's own kV; 0 turns it off."
)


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
    if scenario.limits.existing_violations == "repair":
        yield from _overloads(snapshots)
    if scenario.limits.existing_violations == "ignore":
        yield from coded("ignore_is_tighter", islice(_tighter_than_eased(scenario, snapshots), 1))


def _overloads(snapshots: Sequence[Snapshot]) -> Iterator[str]:
    """A warning of the elements that `repair` does not ease, with each at its worst."""
    worst: dict[str, RelaxedLimit] = {}
    for each in sorted((one for at in snapshots for one in at.overloads), key=lambda at: -at.value):
        worst.setdefault(f"{each.quantity.kind} {each.quantity.element}", each)
    if worst:
        yield Notice(
            f"with no chargers, the feeder overloads {len(worst):,} of its lines and transformers; "
            f"at worst, {next(iter(worst.values()))}. A station can be fed through one of those "
            "only if it is replaced, and the others are left as they are",
            "overloaded_today",
            worst,
        )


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


def cut_off_faults(scenario: Scenario, snapshots: Sequence[Snapshot]) -> Iterator[Fault]:
    """A fault for the ZIP loads whose lower limit in force reaches down to their cut-off.

    Our model of such a load is not OpenDSS's there, so a proof must keep away from it.
    """
    wanted = scenario.limits.voltage_min
    exposed: dict[str, dict[str, float]] = {"voltage_min": {}, "existing_violations": {}}
    for snapshot in snapshots:
        limits = snapshot.point.limits
        for load, port, exact_from in snapshot.feeder.cut_offs:
            if limits.lower[limits.port_quantity[port]] < exact_from - ROUNDING_PU:
                key = "voltage_min" if wanted < exact_from - ROUNDING_PU else "existing_violations"
                exposed[key][load] = max(exposed[key].get(load, 0.0), exact_from)
    for key, loads in exposed.items():
        if not loads:
            continue
        needed = math.ceil((max(loads.values()) - ROUNDING_PU) * 1e4) / 1e4
        cause = (
            f"OpenDSS fades a ZIP load out near its cut-off, so no proof holds below {needed:g} pu "
            f"at {listed(map(quoted, loads))}, but "
        )
        if key == "voltage_min":
            cause += f"the lower limit is {wanted:g} pu"
            remedy = f"Raise limits.voltage_min to {needed:g} or more, or {_LOWER_THE_CUT_OFF}"
        else:
            cause += "the limit there is broken with no chargers, and has moved below that"
            ignoring = scenario.limits.existing_violations == "ignore"
            first = (
                "Set limits.existing_violations to hold" if ignoring else "Lighten the base case"
            )
            remedy = f"{first}, or {_LOWER_THE_CUT_OFF}"
        yield scenario.fault(("limits", key), cause, remedy)
