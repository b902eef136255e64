"""The siting rules as sparse rows·v ≤ limits, for the region of one node."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Flags, Floats, Sparse
from grideco.compiler.model.rules.siting import Siting
from grideco.runtime.cuts.box import CountBox


def rule_rows(
    siting: Siting, box: CountBox, target: float, *, in_part: bool
) -> tuple[Sparse, Floats]:
    """The rules with the box for parking, and an objective of at least `target`.

    `in_part` leaves out those that a part of a plan could break.
    """
    objective, options = siting.program.objective, len(siting)
    shared, limits = _kept_by_parts(siting) if in_part else _beyond_parking(siting)
    # z ≤ most·x, and then least·x ≤ z
    values = np.column_stack([np.repeat([1.0, -1.0], options), np.append(-box.most, box.least)])
    columns = np.tile(np.arange(options), 2)[:, None] + [0, options]
    entries = values.ravel(), columns.ravel(), np.arange(0, values.size + 1, 2)
    rows = [sparse.csr_array(entries, shape=(2 * options, len(objective))), shared]
    limits = np.append(np.zeros(2 * options), limits)
    # A part of a plan costs no more than the plan, but it is worth less.
    if not in_part or (target <= 0 and (objective <= 0).all()):
        unit = np.abs(objective).max() or 1.0
        rows.append(sparse.csr_array(objective[None] / -unit))
        limits = np.append(limits, -target / unit)
    return sparse.vstack(rows, format="csr"), limits


def money_rows(siting: Siting, target: float) -> tuple[Floats, Floats, Floats]:
    """The budgets and the target that replacements count in, and each row's entry for a price
    of 1.
    """
    paid = [*siting.purses]
    if (rate := siting.replacement_rate) and target > -np.inf:
        paid.append((siting.program.objective / -rate, -target / rate))
    rows = np.array([prices for prices, _ in paid]).reshape(len(paid), len(siting.prices))
    unit = np.abs(rows).max(axis=1, initial=siting.prices.max(initial=0.0) or 1.0)
    return rows / unit[:, None], np.array([limit for _, limit in paid]) / unit, 1 / unit


@lru_cache(maxsize=8)
def _beyond_parking(siting: Siting) -> tuple[Sparse, Floats]:
    program, parking = siting.program, 2 * len(siting)
    matrix, (lower, upper) = program.matrix[parking:], (side[parking:] for side in program.sides)
    below, above = np.isfinite(upper), np.isfinite(lower)
    rows = sparse.vstack([matrix[below], -matrix[above]], format="csr")
    rows.eliminate_zeros()
    return rows, np.append(upper[below], -lower[above])


@lru_cache(maxsize=8)
def _kept_by_parts(siting: Siting) -> tuple[Sparse, Floats]:
    rows, limits = _beyond_parking(siting)
    kept = (limits >= 0) & _shrinks_with_the_plan(rows, siting)
    return rows[kept], limits[kept]


def _shrinks_with_the_plan(rows: Sparse, siting: Siting) -> Flags:
    """The rows that stay true, given a limit of at least 0, as each option's z and x shrink
    together, each mix's y shrinks like its fullest option, and any other variable goes to 0.
    Chargers whose phases draw in their place shrink like the fullest of those phases.
    """
    entries, options = sparse.coo_array(rows), len(siting)
    option, is_own = entries.col % options, entries.col < 2 * options  # a z or an x
    is_falling = entries.data < 0

    def in_any(marked: Flags) -> Flags:
        return np.bincount(entries.row[marked], minlength=rows.shape[0]) > 0

    def of_row(values: Floats, marked: Flags) -> Floats:
        """For each entry, the value of one marked entry of its row."""
        found = np.full(rows.shape[0], -1)
        found[entries.row[marked]] = values[marked]
        return np.asarray(found[entries.row])

    holds = ~in_any(is_falling) | ~in_any(~is_own | (option != of_row(option, is_own)))
    # What only a mix's y bounds shrinks at least as fast as y does.
    bound = of_row(entries.col, ~is_own)
    is_under = np.where(
        is_own, (siting.station[option] == bound) & ~is_falling, entries.col == bound
    )
    holds |= ~in_any(~is_under) & in_any(is_own)
    spread = np.full(options, -1)
    for number, each in enumerate(siting.spreads):
        spread[[*each.options, *each.phases]] = number
    is_within = is_own & (spread[option] >= 0) & (spread[option] == of_row(spread[option], is_own))
    return np.asarray(holds | ~in_any(~is_within | (is_falling & siting.is_phase[option])))
