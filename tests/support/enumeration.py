"""Every feasible plan of a small problem, by exact power flow and nothing cleverer."""

import functools
import itertools
from dataclasses import replace

import numpy as np

from grideco.compiler.model.problem import LIMIT_TOLERANCE
from grideco.compiler.network.powerflow import PowerFlowError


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


def corners_of(counts):
    """The plan with each of its stations full or empty."""
    return map(np.array, itertools.product(*({0, count} for count in counts.tolist())))


def enumerate_plans(problem):
    """Every feasible plan, as an array of shape (plans, options).

    Under any occupancy, those are the plans that hold at all of their corners.
    """
    holds = functools.cache(lambda key: worst_excess(problem, np.array(key)) <= LIMIT_TOLERANCE)
    siting, has_jumps = problem.siting, any(at.network.loads.has_jumps for at in problem.points)

    def fails(counts):
        """A load that sits on the edge of its jump leaves no solution, and breaks no limit."""
        return not holds(tuple(counts)) and not (
            has_jumps and worst_excess(problem, counts) == np.inf
        )

    if problem.any_occupancy:  # a station passes through every count below its own
        alone = np.eye(len(siting), dtype=np.int64)
        most = [
            next((count - 1 for count in range(1, most + 1) if fails(count * one)), most)
            for one, most in zip(alone, siting.maximum, strict=True)
        ]
        siting = replace(siting, maximum=np.array(most))
    plans = [
        counts
        for counts in allowed_plans(siting)
        if all(
            holds(tuple(at)) for at in (corners_of(counts) if problem.any_occupancy else [counts])
        )
    ]
    return np.array(plans, dtype=np.int64).reshape(-1, len(siting))


def best_objective(problem):
    """The optimum, or None if no plan is feasible."""
    values = enumerate_plans(problem) @ problem.siting.weight
    return float(values.max()) if len(values) else None
