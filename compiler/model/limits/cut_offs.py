"""Keeping a proof away from the voltages at which our model of a ZIP load is not OpenDSS's."""

import math
from collections.abc import Iterator, Sequence

from grideco.compiler.feeders.opendss.extract.load_models import CUT_OFF_WIDTH
from grideco.compiler.model.operating_points.snapshots import Snapshot
from grideco.spec import Fault, Scenario
from grideco.spec.spelling import listed, quoted

ROUNDING_PU = 1e-9
_LOWER_THE_CUT_OFF = (
    f"put the cut-off (the seventh value of ZIPV) at least {CUT_OFF_WIDTH:g} below the limit, in "
    "per unit of the load's own kV; 0 turns it off."
)


def cut_off_faults(scenario: Scenario, snapshots: Sequence[Snapshot]) -> Iterator[Fault]:
    """A fault for the loads whose lower limit in force reaches down to their cut-off."""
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
