"""A request as a siting problem: one station, whose only cost is what the grid needs for it."""

import math
import time
from dataclasses import dataclass

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.hosting_capacity.capacity import MOST_KW
from grideco.compiler.inputs.demand.blocks import Demand
from grideco.compiler.inputs.sites.sites import SiteList
from grideco.compiler.model.decisions.options import Option, smallest_charger
from grideco.compiler.model.operating_points.feeders import Feeders
from grideco.compiler.starter.catalogue import placeholder_upgrades
from grideco.compiler.study.build import build_problem
from grideco.compiler.study.inputs import Inputs
from grideco.compiler.study.study import Study
from grideco.runtime.hosting_capacity.buses import one_bus
from grideco.spec import Fault, Scenario
from grideco.spec.diagnostics import Collecting, raise_faults
from grideco.spec.scenario.demand import DemandSpec
from grideco.spec.scenario.siting import ChargerSpec, CostsSpec
from grideco.spec.sites.table import Site

UNITS = 60_000  # the load is this many equal chargers, which any number of phases share evenly
LEAST_KW = 0.1


@dataclass(frozen=True, eq=False)
class Request:
    study: Study
    kw: float

    def counts(self, kw: float) -> Integers:
        """The plan with at most that load. It is the same on a feeder with any projects."""
        counts = np.zeros(len(self.study.options), dtype=np.int64)
        counts[0] = math.floor(UNITS * min(kw / self.kw, 1))
        return self.study.problem.siting.completed(counts)


def read_request(scenario: Scenario, bus: str, kw: float, *, uses_placeholders: bool) -> Request:
    """Raises InputError with every fault."""
    started, faults = time.monotonic(), list[Fault]()
    if not LEAST_KW <= kw <= MOST_KW:
        remedy = f"Give the load in kW, from {LEAST_KW:g} to {MOST_KW:,.0f}: 1.5 MW is 1500."
        remedy += " Generation is not studied." * (kw < 0)
        faults.append(Fault(f"a load of {kw:g} kW cannot be studied", remedy, "--kw"))
    scenario = _as_one_station(scenario, LEAST_KW if faults else kw)
    with Collecting(faults):
        source = Feeders(scenario, is_always_full=True)
        place = one_bus(feeder := source.today[0], bus)
    raise_faults(faults)
    if uses_placeholders:
        scenario = scenario.model_copy(update={"upgrades": placeholder_upgrades(scenario, feeder)})
    options = (Option(0, place.name, place.connections, smallest_charger(scenario)),)
    sites = SiteList((Site("request", place.name, None, UNITS, UNITS, 0.0),), (), ())
    seconds = time.monotonic() - started
    inputs = Inputs(source.today, sites, options, options, source, seconds, Demand(UNITS))
    return Request(build_problem(scenario, inputs), kw)


def _as_one_station(scenario: Scenario, kw: float) -> Scenario:
    """With its grid and its catalogue, and nothing else of its plan."""
    power_factor = smallest_charger(scenario).power_factor
    changes = {
        "candidates": scenario.candidates.model_copy(
            update={"connection": "balanced", "require": (), "exclude": ()}
        ),
        "coverage": None,
        "charger": ChargerSpec(kw=kw / UNITS, power_factor=power_factor),
        "chargers": (),
        "costs": CostsSpec(per_charger=0),
        "demand": DemandSpec(chargers=UNITS),
        "flexible": None,
        "objective": "least_cost",
        "occupancy": scenario.occupancy if scenario.any_occupancy else "any",
        "service_radius_m": 0,
        "upgrades": scenario.upgrades.model_copy(update={"services": ()}),
    }
    return scenario.model_copy(update=changes)
