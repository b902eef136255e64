"""The feeder's lines, transformers and customers' services, and what each could be replaced by."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from grideco.compiler.arrays import Flags, Floats, Integers
from grideco.compiler.feeders.feeder import Branch, Element, Feeder
from grideco.compiler.feeders.feeding import Feeding
from grideco.compiler.feeders.nameplates import Nameplate, read_nameplates
from grideco.compiler.feeders.services import without_services
from grideco.compiler.model.decisions.options import Option, group_by
from grideco.compiler.network.network import ROOT_3
from grideco.spec import Scenario
from grideco.spec.diagnostics import listed
from grideco.spec.scenario.upgrades import LOW_VOLTAGE_KV, ReplacementKind, UpgradesSpec, is_for

# What a plan does with an asset. From FIRST_OFFER on, it takes that offer.
KEPT, UNFED, FIRST_OFFER = range(3)
REBUILT = "rebuilt"  # the item of a customer's service
_NEEDS = {
    "lines": "a line with a rating and a unit of length, and of any `kv` that it names",
    "switches": "a switch with a rating, and of any `kv` that it names",
    "transformers": "a transformer with as many `phases`, and a primary of any `kv` that it names",
    "customer_services": "a transformer below 1 kV, with a primary of any `kv` that it names",
}

Purchases = tuple[tuple[int, int], ...]  # each asset that is replaced, in order, and its choice


class Offer(NamedTuple):
    """One item of the catalogue, for all the elements of an asset."""

    item: str
    size: float  # amperes or kVA; 0 for a customer's service
    prices: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Asset:
    """A line or a transformer with any in parallel, or a customer's service by its transformers."""

    elements: tuple[Element, ...]
    kind: ReplacementKind | None = None  # None where nothing could replace it
    plates: tuple[Nameplate, ...] = ()
    offers: tuple[Offer, ...] = ()  # the cheapest first
    behind: tuple[int, ...] = ()  # the nodes of a customer's service
    primary: tuple[int, ...] = ()  # and those that it is fed from


class Replaced(NamedTuple):
    """One element's part in a purchase."""

    element: Element
    plate: Nameplate
    kind: ReplacementKind
    offer: Offer
    cost: float


class Market(NamedTuple):
    """What the search needs of the assets. A choice that an asset lacks has an infinite price."""

    prices: Floats  # (assets, choices); also infinite where another is no dearer and no smaller
    sizes: Floats
    feeds: Flags  # (assets, options): whether it feeds that option's station, if that is open
    is_service: Flags

    def cost(self, bought: Purchases) -> float:
        return float(sum(self.prices[each] for each in bought))

    def fed_by(self, counts: Integers | Floats) -> Flags:
        return np.asarray(self.feeds[:, counts > 0].any(axis=1))


class Assets:
    """Every rated line and transformer of a feeder is in one asset. Its snapshots share them."""

    def __init__(self, scenario: Scenario, feeder: Feeder) -> None:
        self.scenario, self.is_repair = scenario, scenario.limits.existing_violations == "repair"
        self.feeder = without_services(feeder).with_default_rating(
            scenario.limits.default_line_amps
        )
        self._feeding, self._fed = Feeding(self.feeder), dict[Option, Integers]()
        labels = (*self.feeder.transformers.labels, *self.feeder.lines.labels)
        rated = dict.fromkeys((label.kind, label.element) for label in labels)
        if scenario.upgrades.replacements.items:
            plates = read_nameplates(self.feeder)
            self.all = (*self._replaceable(rated, plates), *self._services(plates))
        else:
            self.all = tuple(Asset((element,)) for element in rated)
        self.is_service: Flags = np.array([bool(each.behind) for each in self.all], dtype=bool)
        self._with_element: dict[Element, list[int]] = {}
        for number, asset in enumerate(self.all):
            for element in asset.elements:
                self._with_element.setdefault(element, []).append(number)

    @classmethod
    def of(cls, scenario: Scenario, feeder: Feeder) -> "Assets | None":
        """None where no limit depends on the plan."""
        is_repair = scenario.limits.existing_violations == "repair"
        return cls(scenario, feeder) if is_repair or scenario.upgrades.replacements.items else None

    @classmethod
    def as_built(cls, scenario: Scenario, feeder: Feeder) -> "Assets | None":
        """For a study that replaces nothing."""
        return cls.of(scenario.model_copy(update={"upgrades": UpgradesSpec()}), feeder)

    @classmethod
    def as_listed(cls, scenario: Scenario, feeder: Feeder, upgrades: UpgradesSpec) -> "Assets":
        return cls(scenario.model_copy(update={"upgrades": upgrades}), feeder)

    def fed_by(self, stations: Iterable[Option]) -> Flags:
        """Which assets feed any of these options. Existing chargers alone open no station."""
        fed = np.zeros(len(self.all), dtype=bool)
        for option in (each for each in stations if not (each.is_existing or each.phase_of)):
            if option not in self._fed:
                path = self._feeding.elements(*option.connections, service=option.service)
                numbers = [at for element in path for at in self.numbers_of(element)]
                self._fed[option] = np.array(numbers, dtype=np.int64)
            fed[self._fed[option]] = True
        return fed

    def numbers_of(self, element: Element) -> list[int]:
        """The asset of a line or a transformer, and then any customer's service that it heads."""
        return self._with_element.get(element, [])

    @property
    def line_kv(self) -> set[float]:
        """The nominal voltages of the feeder's lines."""
        lines = (nodes for (kind, _), nodes in self._nodes.items() if kind == "line")
        return {float(f"{self._source_kv(nodes):.4g}") for nodes in lines}

    def has_offers(self, element: Element) -> bool:
        return any(self.all[at].offers for at in self.numbers_of(element)[:1])

    def choices(self, fed: Flags, bought: Purchases = ()) -> Integers:
        """What a plan does with each asset."""
        choices = np.where(fed | self.is_service, KEPT, UNFED)
        for asset, choice in bought:
            choices[asset] = choice
        return choices

    def widest_choices(self, fed: Flags) -> Integers:
        """With the largest item for all that feeds a station, and every other service rebuilt."""
        is_offered = np.isfinite(self.prices[:, FIRST_OFFER:])
        largest = FIRST_OFFER + np.where(is_offered, self.sizes[:, FIRST_OFFER:], -1).argmax(axis=1)
        return np.where(
            is_offered.any(axis=1) & (fed != self.is_service), largest, self.choices(fed)
        )

    @cached_property
    def prices(self) -> Floats:
        """(assets, choices)."""
        return self._table(([sum(at.prices) for at in each.offers] for each in self.all), np.inf)

    @cached_property
    def sizes(self) -> Floats:
        return self._table(([at.size for at in each.offers] for each in self.all), 0.0)

    def market(self, options: Sequence[Option]) -> Market:
        largest_so_far = np.maximum.accumulate(self.sizes, axis=1)
        prices = self.prices.copy()
        after = slice(FIRST_OFFER + 1, None)
        prices[:, after][self.sizes[:, after] <= largest_so_far[:, FIRST_OFFER:-1]] = np.inf
        feeds = np.array([self.fed_by([option]) for option in options]).T
        return Market(
            prices, self.sizes, feeds.reshape(len(self.all), len(options)), self.is_service
        )

    def replaced(self, bought: Purchases) -> Iterator[Replaced]:
        for number, choice in bought:
            asset = self.all[number]
            assert asset.kind is not None
            offer = asset.offers[choice - FIRST_OFFER]
            for element, plate, cost in zip(
                asset.elements, asset.plates, offer.prices, strict=True
            ):
                yield Replaced(element, plate, asset.kind, offer, cost)

    def _table(self, rows: Iterable[list[float]], filler: float) -> Floats:
        width = max((len(each.offers) for each in self.all), default=0) or 1
        padded = [[0.0, 0.0, *row, *[filler] * (width - len(row))] for row in rows]
        return np.array(padded).reshape(len(self.all), FIRST_OFFER + width)

    def _replaceable(
        self, rated: Iterable[Element], plates: dict[Element, Nameplate]
    ) -> Iterator[Asset]:
        """Elements of one kind between the same nodes are in parallel. A regulator has no item,
        nor has a bank that other feeders share.
        """
        nodes, is_shared = self._nodes, self.scenario.sole_feeder.shares_bank
        bank = substation_transformers(self.feeder) if is_shared else ()
        offered = (nodes.keys() & plates.keys()) - {("transformer", name) for name in bank}
        known = [each for each in rated if each in offered]
        yield from (Asset((each,)) for each in rated if each not in offered)
        keys = ((plates[each].kind, plates[each].phases, nodes[each]) for each in known)
        for (kind, phases, ends), members in group_by(keys).items():
            elements = tuple(known[at] for at in members)
            own, kv = tuple(map(plates.__getitem__, elements)), self._source_kv(ends)
            offers = (
                Offer(item.name, item.size, tuple(item.price(plate.km) for plate in own))
                for item in getattr(self.scenario.upgrades.replacements, kind)
                if is_for(item.kv, kv) and (kind != "transformers" or item.phases == phases)
            )
            ordered = sorted(offers, key=lambda offer: (sum(offer.prices), -offer.size))
            yield Asset(elements, kind, own, tuple(ordered))

    def _services(self, plates: dict[Element, Nameplate]) -> Iterator[Asset]:
        """Low-voltage nodes are of one service if a conductor, a unit or a load joins them."""
        spec, feeder = self.scenario.upgrades.replacements.customer_services, self.feeder
        is_low = ROOT_3 * feeder.network.base_volts < 1e3 * LOW_VOLTAGE_KV
        joined = [[node for node in nodes if is_low[node]] for nodes in self._nodes.values()]
        joined = [own for own, (kind, _) in zip(joined, self._nodes, strict=True) if kind != "line"]
        joined += ([*each[:2]] for branch in feeder.branches for each in branch.conductors)
        joined += (
            row.tolist()
            for row in np.split(feeder.voltages.rows.indices, feeder.voltages.rows.indptr[1:-1])
        )
        pairs = [(own[0], node) for own in joined if all(is_low[own]) for node in own]
        graph = sparse.coo_array(
            (np.ones(len(pairs)), np.reshape(pairs, (-1, 2)).T), (len(is_low),) * 2
        )
        area, units = connected_components(graph, directed=False)[1], dict[int, list[Element]]()
        for element, nodes in self._nodes.items() if spec else ():
            low = [node for node in nodes if is_low[node]]
            if element[0] == "transformer" and element in plates and 0 < len(low) < len(nodes):
                units.setdefault(int(area[low[0]]), []).append(element)
        for number, elements in units.items():
            assert spec is not None
            primary = {node for each in elements for node in self._nodes[each] if not is_low[node]}
            if is_for(spec.kv, self._source_kv(primary)):
                yield Asset(
                    tuple(elements),
                    "customer_services",
                    tuple(map(plates.__getitem__, elements)),
                    (Offer(REBUILT, 0.0, (spec.cost,) * len(elements)),),
                    tuple(np.flatnonzero(area == number).tolist()),
                    tuple(sorted(primary)),
                )

    @cached_property
    def _nodes(self) -> dict[Element, frozenset[int]]:
        """The live nodes of each line and transformer, but the regulators."""
        found: dict[Element, frozenset[int]] = {}
        for branch in (each for each in self.feeder.branches if each.kind != "regulator"):
            for near, far, element in branch.conductors:
                if element:
                    found[element] = found.get(element, frozenset()) | {near, far}
        return found

    def _source_kv(self, nodes: Iterable[int]) -> float:
        """The highest nominal voltage, line to line."""
        volts = self.feeder.network.base_volts
        node = max(nodes, key=volts.__getitem__)
        return float(volts[node] * (2 if node in self._legs else ROOT_3) / 1e3)

    @cached_property
    def _legs(self) -> set[int]:
        """The nodes of split-phase services."""
        buses = (bus.nodes for bus in self.feeder.buses.values())
        return {node for nodes in buses for phase, node in nodes.items() if phase in "12"}


def substation_transformers(feeder: Feeder) -> set[str]:
    """The names of those with a secondary of 1 kV or more."""

    def lowest_kv(branch: Branch) -> float:
        nodes = [node for each in branch.conductors for node in each[:2]]
        return float(ROOT_3 * feeder.network.base_volts[nodes].min(initial=np.inf) / 1e3)

    units = (each for each in feeder.branches if each.kind == "transformer")
    return {each.name for each in units if lowest_kv(each) >= LOW_VOLTAGE_KV}


def unused_items(assets: Assets) -> Iterator[str]:
    """A warning for each item of the catalogue that fits no element of the feeder."""
    scenario, catalogue = assets.scenario, assets.scenario.upgrades.replacements
    offered = {(asset.kind, offer.item) for asset in assets.all for offer in asset.offers}
    places: dict[tuple[str, str], tuple[str | int, ...]] = {
        (kind, item.name): (kind, index)
        for kind in _NEEDS.keys() - {"customer_services"}
        for index, item in enumerate(getattr(catalogue, kind))
    }
    if catalogue.customer_services:
        places["customer_services", REBUILT] = ("customer_services",)
    for kind, name in sorted(places.keys() - offered):
        cause = f"this fits nothing on today's feeder, as it needs {_NEEDS[kind]}"
        yield scenario.fault(("upgrades", "replacements", *places[kind, name]), cause, "").headline


def unused_support(scenario: Scenario, feeder: Feeder) -> Iterator[str]:
    """Likewise, for each item of voltage support that is for another voltage."""
    catalogue, volts = scenario.upgrades.voltage_support, feeder.network.base_volts
    lines = (
        at for at in feeder.branches if at.kind == "line" and at.conductors and catalogue.items
    )
    levels = {float(f"{ROOT_3 * volts[at.conductors[0].near] / 1e3:.4g}") for at in lines}
    for kind in ("capacitors", "regulators", "conductors"):
        for index, item in enumerate(getattr(catalogue, kind)):
            if item.kv and not any(is_for(item.kv, kv) for kv in levels):
                own = listed(f"{kv:g}" for kv in sorted(levels, reverse=True)) or "no"
                cause = f"this is for {item.kv:g} kV and is not used, as the lines are at {own} kV"
                key = ("upgrades", "voltage_support", kind, index)
                yield scenario.fault(key, cause, "").headline
