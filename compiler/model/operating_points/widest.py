"""An operating point as the search sees it, where its limits depend on the plan."""

from dataclasses import replace

import numpy as np

from grideco.compiler.arrays import Floats, Integers
from grideco.compiler.model.decisions.assets import UNFED, Assets, Market
from grideco.compiler.model.limits.conditional import PricedLimits
from grideco.compiler.model.operating_points.snapshots import Snapshot
from grideco.compiler.model.problem import LIMIT_TOLERANCE, OperatingPoint
from grideco.compiler.network.impedance import transfer

OUTWARD = 1 + 1e-6
BLOCK = 64  # ports at a time, for the sake of memory


def widest_point(
    snapshot: Snapshot, assets: Assets, market: Market, most: Integers
) -> OperatingPoint:
    """The snapshot with limits that every feasible plan of up to `most` chargers keeps."""
    own, point = snapshot.conditional(assets, snapshot.point.limits), snapshot.point
    fed, is_waived = market.fed_by(np.ones_like(most)), assets.is_repair & ~own.is_harmed
    choices = assets.widest_choices(fed & ~assets.is_service)
    lower, upper = own.sides(choices, is_lenient=True)
    upper = np.where((own.rows.choices_of(choices) == UNFED) & ~is_waived, own.upper, upper)
    if assets.scenario.any_occupancy:  # then every plan must also hold with no charger in use
        base = point.limits.quantities.read(point.voltage)
        lower = np.where(own.past_rebuilding(base, LIMIT_TOLERANCE), own.lower, lower)
    point = replace(point, limits=replace(point.limits, lower=lower, upper=upper), conditional=own)
    if assets.is_repair:
        unfed = _most_while_unfed(point, market, most)
        # What feeds every option is unfed only in the plan with no chargers at all.
        feeds_all = np.append(market.feeds.all(axis=1), False)[own.rows.asset]
        unfed = np.where(feeds_all, OUTWARD * point.limits.quantities.read(point.voltage), unfed)
        if_fed = np.where(np.isfinite(upper), upper, 0)
        upper = np.where(is_waived & own.rows.is_current, np.maximum(if_fed, unfed), upper)
    limits = replace(point.limits, upper=upper)
    return replace(point, limits=limits, priced=PricedLimits.of(own, lower, upper, fed))


def _most_while_unfed(point: OperatingPoint, market: Market, most: Integers) -> Floats:
    """A bound on each current while its element feeds no open station, from the voltage limits.

    With q = q₀ - H·I, |q| ≤ |q₀| + Σ |H|·|I| over the ports. A charger draws |I| ≤ |S| / lower.
    Where the bound is within the limit, that limit holds in every plan.
    """
    assert point.conditional is not None
    network, rows, asset = point.network, point.limits.quantities.rows, point.conditional.rows.asset
    bound, power = np.abs(rows @ network.unloaded), abs(point.charger_power)
    bound += point.impedances.quantities @ point.most_load_current
    anywhere = point.impedances.quantities @ (power @ most / point.port_lower)
    # Those that may feed a station need only the chargers that they do not feed.
    near = np.flatnonzero(
        point.conditional.rows.is_current & np.append(market.feeds.any(axis=1), False)[asset]
    )
    ports, slopes = np.flatnonzero(power.sum(axis=1)), np.zeros((len(near), len(most)))
    for block in np.array_split(ports, -(-len(ports) // BLOCK)) if len(near) and len(ports) else ():
        slopes += (np.abs(transfer(network, rows[near], block)) / point.port_lower[block]) @ power[
            block
        ]
    anywhere[near] = (slopes * ~market.feeds[asset[near]]) @ most
    return np.asarray(OUTWARD * (bound + anywhere) + 1e-6)
