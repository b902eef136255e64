import numpy as np

from grideco.compiler.passes import project
from grideco.runtime.search.state import Search
from grideco.runtime.search.tree import solve
from grideco.spec.scenario.solving import SolverSpec


def projected(problem):
    return project.apply(problem)


def solved(problem, **settings):
    search = Search(problem, **settings)
    solve(projected(problem), SolverSpec(), search)
    return search


def in_box(box, plans):
    inside = (plans >= box.least) & (plans <= box.most)
    totals = np.hstack([plans, plans > 0]) @ box.summed.T
    adds_up = ((totals >= box.totals[0]) & (totals <= box.totals[1])).all(axis=1)
    return np.where(plans == 0, ~box.must_open, inside).all(axis=1) & adds_up


def cut_sides(cuts, plans):
    """(plans, cuts): the left side of each cut, less its allowance."""
    steps = plans[:, None] - cuts.centre
    return (np.where(steps > 0, cuts.rising, cuts.falling) * steps).sum(axis=2) - cuts.allowance


def in_sectors(sectors, port_voltages):
    size, angle = np.abs(port_voltages), np.angle(port_voltages / sectors.port_voltage)
    slack = [size - sectors.low, sectors.high - size, angle - sectors.behind, sectors.ahead - angle]
    return np.min(slack, initial=0) >= -1e-9
