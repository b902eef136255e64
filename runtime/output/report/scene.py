"""A result made ready for drawing."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import median

from grideco.runtime.output.report.canvas import Point
from grideco.runtime.output.report.layout import Layout, Projection, lay_out
from grideco.runtime.output.report.markup import amount
from grideco.runtime.output.report.materials import mix_of
from grideco.runtime.output.report.sheet import Pin
from grideco.runtime.result.explanation import Placement
from grideco.runtime.result.models import Result, Station
from grideco.runtime.result.view import FeederView, SiteRow
from grideco.spec.diagnostics import counted

_SAME_GROUND_M = 500.0  # sites this near their buses show that both have one system of coordinates


@dataclass(frozen=True)
class Scene:
    """What the drawings share."""

    result: Result
    view: FeederView  # with the new transformers and their secondaries
    project: Projection
    layout: Layout
    # By site: the plan's stations or, where demand cannot be met, those of the nearest plan.
    stations: dict[str, Station | Placement]

    @classmethod
    def of(cls, result: Result) -> "Scene":
        project, view = Projection.of(result.view), result.view.with_secondaries()
        stations = result.diagnosis.plan.stations if result.diagnosis else result.stations
        by_site: dict[str, Station | Placement] = {each.site: each for each in stations}
        return cls(result, view, project, lay_out(view, project), by_site)

    def at_worst(self, in_use: Collection[str]) -> "Scene":
        """This scene with the worst occupancy for "after", and only its stations."""
        view = self.view
        buses = zip(view.buses, view.worst_voltages, strict=True)
        branches = zip(view.branches, view.worst_loadings, strict=True)
        changes = {
            "buses": tuple(
                bus._replace(low_after=low, high_after=high) for bus, (low, high) in buses
            ),
            "branches": tuple(branch._replace(after=loading) for branch, loading in branches),
        }
        stations = {site: each for site, each in self.stations.items() if site in in_use}
        return replace(self, view=view.model_copy(update=changes), stations=stations)

    @property
    def has_after(self) -> bool:
        return any(bus.low_after is not None for bus in self.view.buses)

    def pin(self, site: SiteRow, place: Point) -> Pin:
        station = self.stations.get(site.name)
        use = "Not used"
        if station:
            use = f"{counted(station.chargers, 'charger')} on phase {station.phases}"
            use += f"\n{mix_of(station.by_type)}" * bool(self.result.scenario.chargers)
            use += f"\nNew transformer {station.service}" * bool(station.service)
        facts = f"Room for {site.minimum} to {site.maximum}" if site.maximum else "No room"
        bus = self.view.buses[site.bus].name
        words = f"{site.name}\n{use}\n{facts}; site cost {amount(site.cost)}\nBus {bus}"
        if station is None:
            return Pin(place, site.name, 0, words)
        return Pin(place, site.name, station.chargers, words, bool(station.service))

    def pins_on_ground(self) -> list[Pin]:
        """The sites that have coordinates, in metres."""
        sites, unit = self.view.sites, self.view.site_unit
        return [self.pin(site, self.project(site.place, unit)) for site in sites if site.place]

    @cached_property
    def secondaries(self) -> dict[str, int]:
        """By site, the row of its new transformer's secondary."""
        rows = enumerate(self.view.secondaries, len(self.result.view.buses))
        return {unit.site: row for row, unit in rows}

    def bus_of(self, site: SiteRow) -> int:
        """Where its chargers are."""
        return self.secondaries.get(site.name, site.bus)

    def pins_on_feeder(self) -> list[Pin]:
        return [self.pin(site, self.layout.places[self.bus_of(site)]) for site in self.view.sites]

    def is_feeder_on_ground(self) -> bool:
        """Whether the feeder can be drawn under the sites."""
        view = self.view
        if self.layout.is_schematic or view.bus_unit != view.site_unit:
            return False
        apart = [
            math.dist(self.project(site.place, view.site_unit), self.layout.places[site.bus])
            for site in view.sites
            if site.place
        ]
        return bool(apart) and median(apart) < _SAME_GROUND_M
