"""How far a forecast's readings are past the limits, and what replacements they would need."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from grideco.compiler.arrays import Flags, Floats, Integers
from grideco.compiler.model.decisions.assets import FIRST_OFFER, KEPT, Assets
from grideco.compiler.model.limits.conditional import AssetRows
from grideco.compiler.model.operating_points.snapshots import PlanChoices
from grideco.compiler.model.problem import Limits
from grideco.compiler.network.monitored import Quantity

PU_PER_OVERLOAD = 0.1  # 1 % of a rating counts like 0.001 pu
HIGH_WEIGHT = 5.0  # a high voltage rules out the feeder itself, and a low one only some load


class Watched(NamedTuple):
    """One case's readings in a state: some that have no limit, and then `rows` of its limits."""

    gauges: int
    rows: Integers
    limits: Limits
    owners: AssetRows | None

    @property
    def labels(self) -> list[Quantity]:
        return [self.limits.quantities.labels[row] for row in self.rows.tolist()]

    def padded(self, values: Floats | Flags | Integers, filler: float) -> Floats:
        return np.concatenate([np.full(self.gauges, filler), values[self.rows]])


class _Groups:
    """The largest value among each asset's readings."""

    def __init__(self, places: Integers, assets: Integers) -> None:
        order = np.argsort(assets, kind="stable")
        self.places = places[order]
        self.assets, self._starts = np.unique(assets[order], return_index=True)

    def most(self, values: Floats) -> Floats:
        own = values[:, self.places]
        return np.maximum.reduceat(own, self._starts, axis=1) if len(self.places) else own


class Shortfall:
    """All methods take one state in each row."""

    def __init__(
        self, watched: Sequence[Watched], assets: Assets | None, plan: PlanChoices | None
    ) -> None:
        def joined(name: str, filler: float) -> Floats:
            owners = (
                each.limits if hasattr(each.limits, name) else each.owners for each in watched
            )
            return np.concatenate(
                [
                    each.padded(getattr(of, name, np.full(len(each.limits.lower), filler)), filler)
                    for each, of in zip(watched, owners, strict=True)
                ]
            )

        self._lower, self._upper = joined("lower", 0), joined("upper", np.inf)
        self._lower[self._lower == 0] = -np.inf
        self._is_current = joined("is_loading", 0).astype(bool)
        asset = joined("asset", -1).astype(np.int64)
        self._size = joined("size", 1) / joined("limit", np.inf)  # for a reading of 1
        self._prices = self._sizes = np.zeros((0, 1))
        is_offered, self._primary_limit = np.zeros(len(asset), dtype=bool), 0.0
        primaries = [np.zeros((2, 0), dtype=np.int64)]
        if assets and plan and (first := watched[0].owners):
            self._prices, self._sizes = (
                at[:, FIRST_OFFER:] for at in (assets.prices, assets.sizes)
            )
            is_offered = np.append(np.isfinite(self._prices[:, 0]) & (plan.choices == KEPT), False)
            is_offered[:-1] &= ~(assets.is_service & _feeds_a_station(assets, plan))
            is_offered, self._primary_limit = is_offered[asset], first.primary_limit
            start = 0
            for each in watched:
                assert each.owners is not None
                rows, of = each.owners.primary, each.owners.primary_of
                is_kept = np.isin(rows, each.rows) & np.isin(of, asset[is_offered])
                place = start + each.gauges + np.searchsorted(each.rows, rows[is_kept])
                primaries.append(np.array([place, of[is_kept]]))
                start += each.gauges + len(each.rows)
        self._primaries = _Groups(*np.hstack(primaries))
        is_service = np.isin(asset, self._primaries.assets)
        self._services = _Groups(np.flatnonzero(is_service), asset[is_service])
        self._service_of = np.searchsorted(self._services.assets, asset[self._services.places])
        is_replaceable = is_offered & self._is_current
        self._replaceable = _Groups(np.flatnonzero(is_replaceable), asset[is_replaceable])

    def too_low(self, states: Floats) -> Floats:
        """How far (pu) each voltage must rise. Behind a service, a rebuild may do with less."""
        low, places = self._lower - states, self._services.places
        of_primary = self._primaries.most(self._primary_limit - states)
        low[:, places] = np.minimum(low[:, places], of_primary[:, self._service_of])
        return np.asarray(low)

    def breaks_a_voltage(self, state: Floats) -> bool:
        """With nothing replaced."""
        is_broken = (state < self._lower - 1e-9) | (state > self._upper + 1e-9)
        return bool((is_broken & ~self._is_current).any())

    def __call__(self, states: Floats) -> tuple[Floats, Floats]:
        """The shortfall (pu) that no replacement mends, and the price of those that help.

        Where no limit is broken, the shortfall is the least voltage margin, negated.
        """
        high, assets = states - self._upper, self._replaceable.assets
        need = self._replaceable.most(np.where(high > 0, states * self._size, 0))
        fits = self._sizes[assets] >= need[:, :, None]
        prices = np.where(fits, self._prices[assets], np.inf).min(axis=2, initial=np.inf)
        price = np.where(np.isfinite(prices) & (need > 0), prices, 0).sum(axis=1)
        rebuilt = self._services.most(self._lower - states) > 0
        price += rebuilt @ self._prices[self._services.assets, 0]
        too_large = need / self._sizes[assets].max(axis=1, initial=1e-9) - 1
        high[:, self._replaceable.places] = -np.inf
        overload = np.hstack([too_large, high[:, self._is_current]]).max(axis=1, initial=0)
        low = self.too_low(states)
        high = high[:, ~self._is_current].max(axis=1)
        # The mean shows progress where the worst voltage is on another lateral.
        broken = np.maximum(low.max(axis=1), 0) + np.maximum(low, 0).mean(axis=1)
        broken += HIGH_WEIGHT * np.maximum(high, 0) + PU_PER_OVERLOAD * overload
        return np.where(broken > 0, broken, np.maximum(low.max(axis=1), high)), price


def _feeds_a_station(assets: Assets, plan: PlanChoices) -> Flags:
    """For each customer's service, by its first transformer."""
    units = [assets.numbers_of(each.elements[0])[0] for each in assets.all]
    return np.asarray((plan.choices[units] == KEPT) & (np.arange(len(units)) != units))
