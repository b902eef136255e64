"""The columns of a region that replace assets, made when an asset's first cut appears.

A binary u says that an asset takes one offer, or that it feeds no open station. A cut then reads
row·v ≤ limit + gain of being kept + Σ (gain of u's choice − that)·u.
"""

from typing import NamedTuple

import numpy as np

from grideco.compiler.arrays import Floats
from grideco.compiler.model.decisions.assets import FIRST_OFFER, KEPT, UNFED
from grideco.compiler.model.rules.siting import Siting


class Entries(NamedTuple):
    """A row, by column, and its limit."""

    values: dict[int, float]
    limit: float


class PurchaseColumns:
    """They follow the siting rules' `size` variables. `prices` has one entry for each so far."""

    def __init__(self, siting: Siting, size: int) -> None:
        assert siting.market is not None
        self._siting, self._market, self._size = siting, siting.market, size
        self.prices: list[float] = []
        self.rules: list[Entries] = []  # that tie the columns to the open stations
        self._offers: dict[int, dict[int, int]] = {}  # the column of each asset's choices
        self._unfed: dict[bytes, int] = {}  # assets that feed the same options share one

    def relieve(self, asset: int, gains: Floats) -> dict[int, float]:
        """The entries of a cut that gives way by `gains` under each choice for its asset."""
        relief = gains - gains[KEPT]
        entries = {column: -relief[choice] for choice, column in self._offers_of(asset).items()}
        if relief[UNFED] > 0:
            entries[self._unfed_of(asset)] = -relief[UNFED]
        return entries

    def _offers_of(self, asset: int) -> dict[int, int]:
        if asset not in self._offers:
            prices = self._market.prices[asset]
            choices = FIRST_OFFER + np.flatnonzero(np.isfinite(prices[FIRST_OFFER:]))
            own = {choice: self._add(prices[choice]) for choice in choices.tolist()}
            self._offers[asset], taken = own, dict.fromkeys(own.values(), 1.0)
            if own and self._market.is_service[asset]:
                self._only_if_unfed(asset, taken)
            elif own:
                stations = self._siting.station[self._market.feeds[asset]].tolist()
                self.rules += [Entries(taken, 1)] * (len(own) > 1)
                self.rules.append(Entries(taken | dict.fromkeys(stations, -1.0), 0))
        return self._offers[asset]

    def _unfed_of(self, asset: int) -> int:
        if (key := self._market.feeds[asset].tobytes()) not in self._unfed:
            self._unfed[key] = self._add(0.0)
            self._only_if_unfed(asset, {self._unfed[key]: 1.0})
        return self._unfed[key]

    def _only_if_unfed(self, asset: int, taken: dict[int, float]) -> None:
        """A site opens at most one new station, so one row serves all its options."""
        siting, fed = self._siting, self._market.feeds[asset]
        for site in np.unique(siting.site[fed]).tolist():
            stations = siting.station[fed & (siting.site == site)].tolist()
            self.rules.append(Entries(taken | dict.fromkeys(stations, 1.0), 1))

    def _add(self, price: float) -> int:
        self.prices.append(price)
        return self._size + len(self.prices) - 1
