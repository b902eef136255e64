"""Every feasible plan of a small problem, by exact power flow and nothing cleverer."""

import itertools

import numpy as np

from grideco.compiler.network.powerflow import PowerFlowError
from grideco.compiler.problem.problem import LIMIT_TOLERANCE


def allowed_plans(siting):
    """Every plan that keeps the siting rules, as counts for each option."""
    choices = []
    for site in np.unique(siting.site):
        openings = [
            (option, count)
            for option in np.flatnonzero(siting.site == site)
            for count in range(siting.minimum[option], siting.maximum[option] + 1)
        ]
        choices.append([None, *openings])
    for picks in itertools.product(*choices):
        counts = np.zeros(len(siting), dtype=np.int64)
        for option, count in filter(None, picks):
            counts[option] = count
        if siting.allows(counts):
            yield counts


def worst_excess(problem, counts):
    """How far a plan passes the limit that it breaks most; inf if the grid collapses."""
    try:
        return max(point.limits.excess(point.power_flow(counts)).max() for point in problem.points)
    except PowerFlowError:
        return np.inf


def enumerate_plans(problem):
    """Every feasible plan, as an array of shape (plans, options)."""
    plans = [
        counts
        for counts in allowed_plans(problem.siting)
        if worst_excess(problem, counts) <= LIMIT_TOLERANCE
    ]
    return np.array(plans, dtype=np.int64).reshape(-1, len(problem.siting))


def best_objective(problem):
    """The optimum, or None if no plan is feasible."""
    values = enumerate_plans(problem) @ problem.siting.weight
    return float(values.max()) if len(values) else None
