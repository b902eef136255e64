"""The limits that depend on the plan: on what feeds its stations, and on what it replaces.

A replacement changes no impedance, and so no voltage or current. All arrays have a row for each
quantity, and may have a column for each hour.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from grideco.compiler.arrays import Flags, Floats, Integers
from grideco.compiler.feeders.feeder import Element
from grideco.compiler.model.decisions.assets import FIRST_OFFER, UNFED, Assets, Market, Purchases
from grideco.compiler.model.limits.kinds import KINDS
from grideco.compiler.network.monitored import Quantities

# How far one limit gives way under each choice for its asset, which is -1 if it has none. An offer
# of some size gives per_size·size + bought. inf waives the limit.
RELIEF = np.dtype(
    [("asset", np.int64), *((name, float) for name in ("kept", "unfed", "per_size", "bought"))]
)
Relief = NDArray[Any]
_ROWS: WeakKeyDictionary[Quantities, "AssetRows"] = WeakKeyDictionary()


def no_relief(limits: int) -> Relief:
    relief = np.zeros(limits, RELIEF)
    relief["asset"] = -1
    return relief


def gains(market: Market, relief: Relief) -> Floats:
    """(limits, choices). An item that is smaller than today's limit counts as no change."""
    bought = relief["per_size"][:, None] * market.sizes[relief["asset"], FIRST_OFFER:]
    bought = np.maximum(bought + relief["bought"][:, None], 0)
    return np.column_stack([relief["kept"], relief["unfed"], bought])


def worst_of_each_asset(relief: Relief, excess: Floats, floor: float = 0.0) -> Integers:
    """Each asset's own limit of the most excess, where that is above `floor`, and with it the same
    of its primary's. Lines in series are alike to the grid, but each has its own price.
    """
    asset, is_primary, rows = (
        relief["asset"],
        np.isinf(relief["kept"]),
        np.flatnonzero(excess > floor),
    )
    rows = rows[np.argsort(-excess[rows], kind="stable")]
    rows = rows[np.unique(2 * asset[rows] + is_primary[rows], return_index=True)[1]]
    return np.asarray(rows[np.isin(asset[rows], asset[rows[~is_primary[rows]]])])


class AssetRows:
    """Which asset each of some quantities belongs to: a current, or a voltage behind a service."""

    def __init__(self, assets: Assets, quantities: Quantities) -> None:
        feeder, limits, count = assets.feeder, assets.scenario.limits, len(quantities.labels)
        self.assets = assets
        self.asset, self.size = np.full(count, -1), np.ones(count)  # today's amperes or kVA
        self.limit = np.full(count, np.inf)  # the scenario's, on a loading
        size: dict[Element, float] = {}
        for label, probe in zip(feeder.lines.labels, feeder.addresses.lines, strict=True):
            size["line", label.element] = max(size.get(("line", label.element), 0), probe.amps)
        number: dict[Element, int] = {}
        for at in np.flatnonzero(~assets.is_service).tolist():
            own = assets.all[at]
            number |= dict.fromkeys(own.elements, at)
            size |= {
                one: of.rated_kva
                for one, of in zip(own.elements, own.plates, strict=False)
                if of.kva
            }
        for row, label in enumerate(quantities.labels):
            if (element := (label.kind, label.element)) in number:
                self.asset[row], self.size[row] = number[element], size.get(element, 1.0)
                self.limit[row] = KINDS[label.kind].asked(limits)[1]
        self.is_current: Flags = self.asset >= 0
        self.primary, self.primary_of = self._place_services(quantities)
        spec = assets.scenario.upgrades.replacements.customer_services
        self.primary_limit = limits.voltage_min + spec.drop if spec else 0.0

    @classmethod
    def of(cls, assets: Assets, quantities: Quantities) -> "AssetRows":
        if quantities not in _ROWS or _ROWS[quantities].assets is not assets:
            _ROWS[quantities] = cls(assets, quantities)
        return _ROWS[quantities]

    def _place_services(self, quantities: Quantities) -> tuple[Integers, Integers]:
        """Mark the voltages behind each service. Returns those of the primaries, and whose."""
        services, rows = np.flatnonzero(self.assets.is_service).tolist(), quantities.rows
        behind = {node: at for at in services for node in self.assets.all[at].behind}
        touching: dict[int, list[tuple[int, set[int]]]] = {}
        for row in np.flatnonzero(quantities.kinds == "voltage").tolist() if services else ():
            nodes = rows.indices[rows.indptr[row] : rows.indptr[row + 1]].tolist()
            self.asset[row] = behind.get(nodes[0], -1)
            for node in nodes:
                touching.setdefault(node, []).append((row, set(nodes)))
        pairs: list[tuple[int, int]] = []
        for at in services:
            own = set(self.assets.all[at].primary)
            near = dict(each for node in own for each in touching.get(node, ()))
            pairs += ((row, at) for row in [row for row in near if near[row] <= own] or near)
        primary, owner = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        return primary, owner

    def choices_of(self, choices: Integers) -> Integers:
        """For each quantity; -1 where it has no asset."""
        return np.asarray(np.append(choices, -1)[self.asset])

    def growth(self, choices: Integers) -> Floats:
        """Each current's new rating over today's, or 1 where it keeps today's."""
        own, growth = self.choices_of(choices), np.ones(len(self.asset))
        new = np.flatnonzero(self.is_current & (own >= FIRST_OFFER))
        growth[new] = self.assets.sizes[self.asset[new], own[new]] / self.size[new]
        return growth


@dataclass(frozen=True, eq=False)
class ConditionalLimits:
    """`lower` and `upper` hold where all feeds a station and nothing is replaced."""

    rows: AssetRows
    lower: Floats
    upper: Floats
    floor: Floats  # of a voltage behind a rebuilt service, whose loads still need a range
    is_harmed: Flags  # the currents that a project takes too high, which keep their limit

    def sides(self, choices: Integers, *, is_lenient: bool = False) -> tuple[Floats, Floats]:
        """A plan's lower and upper limits, with currents over today's ratings.

        `is_lenient` leaves out all that a plan with more stations might not have to keep.
        """
        rows, own = self.rows, self.rows.choices_of(choices)
        lower, upper = self.lower.copy(), self.upper.copy()
        if rows.assets.is_repair or is_lenient:
            unfed = own == UNFED
            upper[unfed] = np.where(self.is_harmed[unfed] & (not is_lenient), upper[unfed], np.inf)
        new, rebuilt = ((own >= FIRST_OFFER) & at for at in (rows.is_current, ~rows.is_current))
        raised = (rows.limit * rows.growth(choices))[new]
        upper[new] = np.maximum(upper[new].T if is_lenient else 0 * lower[new].T, raised).T
        lower[rebuilt] = np.minimum(lower, self.floor)[rebuilt]
        if not is_lenient:
            primary = rows.primary[choices[rows.primary_of] >= FIRST_OFFER]
            lower[primary] = np.maximum(lower[primary], rows.primary_limit)
        return lower, upper

    def past_rebuilding(self, readings: Floats, tolerance: float) -> Flags:
        """The voltages behind each service whose primary is too low for a rebuild at these."""
        rows = self.rows
        is_low = readings[rows.primary] < rows.primary_limit - tolerance
        return np.isin(rows.asset, rows.primary_of[is_low])


@dataclass(frozen=True, eq=False)
class PricedLimits:
    """The limits of one operating point that are stricter than its widest, under some choice."""

    is_lower: Flags
    quantity: Integers
    offset: Floats  # the limit, negated if it is a lower one
    relief: Relief

    @classmethod
    def of(cls, own: ConditionalLimits, lower: Floats, upper: Floats, fed: Flags) -> "PricedLimits":
        """`lower` and `upper` are the widest, and `fed` has the assets that may feed a station."""
        rows, is_waived = own.rows, own.rows.assets.is_repair & ~own.is_harmed
        currents = np.flatnonzero((own.upper < upper) & np.append(fed, False)[rows.asset])
        voltages = np.flatnonzero(own.lower > lower)
        can_rebuild = np.isin(rows.primary_of, rows.asset[voltages])
        quantity = np.concatenate([currents, voltages, rows.primary[can_rebuild]])
        relief = no_relief(len(quantity))
        current, voltage, primary = np.split(relief, np.cumsum([len(currents), len(voltages)]))
        current["asset"], voltage["asset"] = rows.asset[currents], rows.asset[voltages]
        current["unfed"] = np.where(is_waived[currents], np.inf, 0)
        current["per_size"] = rows.limit[currents] / rows.size[currents]
        current["bought"], voltage["bought"] = -own.upper[currents], np.inf
        primary["asset"], primary["kept"] = rows.primary_of[can_rebuild], np.inf
        offsets = own.upper[currents], -own.lower[voltages], [-rows.primary_limit] * len(primary)
        return cls(
            np.arange(len(quantity)) >= len(currents), quantity, np.concatenate(offsets), relief
        )

    def excess(self, readings: Floats) -> Floats:
        """Of each of these limits, given its quantity's reading."""
        return np.asarray(np.where(self.is_lower, -1, 1) * readings - self.offset)


@dataclass(frozen=True, eq=False)
class Needs:
    """What a plan's power flows so far have shown that it must replace.

    The assets are independent, so the cheapest item for each is the cheapest that holds in all.
    """

    assets: Assets
    fed: Flags
    size: Floats  # that each asset's item must have; NaN where it needs none

    @classmethod
    def none(cls, assets: Assets, fed: Flags) -> "Needs":
        return cls(assets, fed, np.full(len(fed), np.nan))

    def after(self, rows: AssetRows, broken: Iterable[tuple[int, float]]) -> "Needs":
        """With those quantities past a loading or a lower voltage limit, at those readings."""
        size, assets = self.size.copy(), self.assets
        for row, reading in broken:
            # Only what feeds a station is replaced, and only a service that feeds none is rebuilt.
            if (at := rows.asset[row]) >= 0 and self.fed[at] != assets.is_service[at]:
                needed = reading * rows.size[row] / rows.limit[row] if rows.is_current[row] else 0.0
                size[at] = np.fmax(size[at], needed)
        return replace(self, size=size)

    @cached_property
    def bought(self) -> Purchases:
        """Where no item is large enough, the largest."""
        assets, wanted = self.assets, np.flatnonzero(~np.isnan(self.size))
        wanted = wanted[np.isfinite(assets.prices[wanted, FIRST_OFFER])]
        sizes = assets.sizes[wanted, FIRST_OFFER:]
        fits = sizes >= self.size[wanted, None]
        chosen = np.where(fits.any(axis=1), fits.argmax(axis=1), sizes.argmax(axis=1))
        return tuple(zip(wanted.tolist(), (FIRST_OFFER + chosen).tolist(), strict=True))

    @cached_property
    def choices(self) -> Integers:
        return self.assets.choices(self.fed, self.bought)
