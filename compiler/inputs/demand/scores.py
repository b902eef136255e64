"""The demand score μ and the equity score ε of each block."""

import itertools

import numpy as np

from grideco.compiler.arrays import Floats
from grideco.compiler.inputs.demand.joined import JoinedTables
from grideco.spec.diagnostics import naming
from grideco.spec.scenario.demand import SCORE_INDICATORS


def block_scores(tables: JoinedTables, score: str) -> Floats:
    """The `score` as given, or the mean of its indicators once each is scaled to 0..1.

    Whatever is missing is left out, with a warning. A block with nothing to go on has NaN.
    """
    spec = tables.scenario.demand
    if (formula := getattr(spec, score)) is not None:
        values = tables.evaluate(("demand", score), formula, signed=True)
        warn_of_gaps(tables, score, values, "it is left out for them")
        return values
    formulas = {name: getattr(spec.indicators, name) for name in SCORE_INDICATORS[score]}
    if absent := [name for name, formula in formulas.items() if formula is None]:
        tables.warnings.append(f"Not given, and so left out of {score}: {', '.join(absent)}.")
    total, count = np.zeros(len(tables.ids)), np.zeros(len(tables.ids))
    for name in (name for name in formulas if name not in absent):
        values = tables.evaluate(("demand", "indicators", name), formulas[name])
        warn_of_gaps(tables, name, values, f"it is left out of their {score}")
        known = ~np.isnan(values)
        if known.any() and (spread := np.ptp(values[known])) > 0:
            total[known] += (values[known] - values[known].min()) / spread
            count += known
        elif known.any():
            tables.warnings.append(f"{name} is the same everywhere, and is left out of {score}.")
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)


def warn_of_gaps(tables: JoinedTables, name: str, values: Floats, effect: str) -> None:
    if gaps := list(itertools.compress(tables.ids, np.isnan(values))):
        tables.warnings.append(
            f"{name} has no value in {len(gaps):,} of {len(values):,} blocks ("
            + naming("missing_values", gaps, 3)
            + f"), so {effect}."
        )
