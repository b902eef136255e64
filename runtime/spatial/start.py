"""Where the paper's strategies start: a first plan, and the first box."""

from dataclasses import replace

import numpy as np

from grideco.compiler.algebra.program import Box
from grideco.compiler.arrays import Integers
from grideco.compiler.passes import project
from grideco.compiler.passes.decompose import Deviation
from grideco.runtime.cuts.box import CountBox
from grideco.runtime.search.continuity import most_alone, safe_sectors
from grideco.runtime.search.start import find_first_plan
from grideco.runtime.search.state import Search


def offer_first_plans(search: Search) -> Integers:
    """Find good plans as the default strategy does. Returns the most chargers of each option."""
    siting = search.problem.siting
    box = CountBox.whole(siting).settled(siting)
    if search.problem.any_occupancy and box.width.any():
        box = replace(box, most=most_alone(search, box.most)).settled(siting)
    if box.width.any():
        find_first_plan(box, search)
    return box.most


def continuity_box(model: Deviation, most: Integers, search: Search) -> Box:
    """A box that holds every plan that is safe at any occupancy, under each of the patterns.

    The continuity argument gives low ≤ |U| ≤ high and behind ≤ φ ≤ ahead at each port, with φ
    measured from the base case as U is. Since behind ≤ 0 ≤ ahead, with θ = max(ahead, −behind):
    min(low·cos θ, high·cos θ) ≤ Re U ≤ high, and high·sin(behind) ≤ Im U ≤ high·sin(ahead).
    """
    problem = search.problem
    box = model.program.box.within(model.counts, Box(np.zeros(len(most)), most.astype(float)))
    # With no incumbent to beat, the sectors hold the incumbent itself too.
    plain = Search(problem, search.gap, search.seconds_left, None, search.interrupt, search.grid)
    found = [
        safe_sectors(point.under((most > 0).astype(float)), problem.siting, most, plain)
        for point in project.apply(problem).points
    ]
    # The model has the snapshots first, and then every pattern but the first of each snapshot.
    snapshots, others = range(len(found)), [each.snapshot for each in search.grid.patterns]
    for snapshot in snapshots:
        others.remove(snapshot)
    for at, snapshot in zip(model.points, [*snapshots, *others], strict=True):
        assert at.network is problem.points[snapshot].network
        if (safe := found[snapshot]) is None:
            continue
        low, high, angles = safe[0].low, safe[0].high, np.array([safe[0].behind, safe[0].ahead])
        real, cosine = at.layout.port_voltage[::2], np.cos(np.abs(angles).max(axis=0))
        nearest = np.minimum(low * cosine, high * cosine)
        box = box.within(real, Box(nearest - model.offset[real], high - model.offset[real]))
        box = box.within(real + 1, Box(*high * np.sin(np.clip(angles, -np.pi / 2, np.pi / 2))))
        box = box.within(model.source.square_of(real), Box(low**2, high**2))
    return box
