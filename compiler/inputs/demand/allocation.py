"""Sharing a city's ports between its blocks."""

import numpy as np

from grideco.compiler.arrays import Floats, Integers

TIE_DIGITS = 12  # values that agree to this many digits differ only by rounding


def port_values(demand_score: Floats, equity_score: Floats, alpha: float) -> Floats:
    """(1 - α)·μ + α·ε without its missing terms, and -inf where both are missing."""
    values = (1 - alpha) * np.nan_to_num(demand_score) + alpha * np.nan_to_num(equity_score)
    return np.where(np.isnan(demand_score) & np.isnan(equity_score), -np.inf, values)


def allocate(values: Floats, capacity: Integers, total: int, tie_order: Integers) -> Integers:
    """Maximise values · d with 0 ≤ d ≤ capacity and Σ d = total ≤ Σ capacity.

    Filling the best blocks first is exact: moving a port from a block to a better one that has
    room never loses. Among equal values, the lowest `tie_order` is filled first.
    """
    scale = np.abs(values[np.isfinite(values)]).max(initial=0.0) or 1.0
    order = np.lexsort((tie_order, -np.round(values / scale, TIE_DIGITS)))
    before = np.cumsum(capacity[order]) - capacity[order]
    ports = np.zeros_like(capacity)
    ports[order] = np.clip(total - before, 0, capacity[order])
    return ports
