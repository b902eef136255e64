"""What a run says where its proof falls short."""

import math
from collections.abc import Iterator

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.study.study import Study
from grideco.runtime.checks.occupancy.corners import CornerSearch, solve_corner, worst_of_each_kind
from grideco.spec.diagnostics import Notice

UNCERTIFIED = Notice(
    "the plan keeps its limits at its worst corners, but it could not be certified between them, "
    "so it may not be safe; a narrower voltage range or a voltage_step helps, as does more time if "
    "solver.time_limit_s ran out",
    "uncertified",
)
HEADROOM = 1.25
WIDEST_DEGREES = 60


def angle_advice(study: Study, counts: Integers | None) -> Iterator[str]:
    """An angle limit that would narrow the proof's sectors, and that the plan in hand clears."""
    if counts is None or not counts.any():
        return
    shift = 0.0
    for snapshot in study.snapshots:
        point, rows = snapshot.point, snapshot.voltages.rows
        corners = [solve_corner(point, counts)]
        if study.problem.any_occupancy:
            limits = point.limits.with_angle(math.pi / 4, point.voltage)
            corners += CornerSearch(point, counts).corners(worst_of_each_kind, limits)
        for voltage in (each.voltage for each in corners if each.voltage is not None):
            turns = np.angle((rows @ voltage) * np.conj(rows @ point.voltage), deg=True)
            shift = max(shift, float(np.abs(turns).max()))
    limit = math.floor(HEADROOM * shift) + 1
    if limit < (study.scenario.limits.angle_shift_deg or WIDEST_DEGREES):
        yield Notice(
            "the proof has to allow for wide voltage angles, but this plan turns none by more "
            f"than {shift:.1f}°; limits.angle_shift_deg: {limit} would keep it, and may close the "
            "gap among the plans within that limit",
            "wide_angles",
        )
