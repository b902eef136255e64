"""Stations of one-phase chargers whose phases fill and empty independently.

Each phase becomes an option of its own, which draws in place of the station's chargers. Any phase
may get an odd charger, so each has ⌈chargers ÷ phases⌉.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from grideco.compiler.arrays import Complexes
from grideco.compiler.model.decisions.options import Option
from grideco.spec import Scenario


def with_phases(scenario: Scenario, options: Sequence[Option]) -> tuple[Option, ...]:
    """The options, and after them any phases that the scenario's occupancy asks for."""
    is_split = scenario.occupancy == "any_phase"
    phases = (each for option in options for each in option.each_phase) if is_split else ()
    return tuple(dict.fromkeys([*options, *phases]))


def power_drawn(options: Sequence[Option]) -> Complexes:
    """Of one charger of each option, pu. It is 0 where the option's phases draw in its place."""
    phases = {each for each in options if each.phase_of}
    draws = [not phases or phases.isdisjoint(each.each_phase) for each in options]
    return np.where(draws, [each.power_pu for each in options], 0j)


def by_phase(stations: Mapping[Option, int]) -> dict[Option, int]:
    """A plan with the phases of each such station in its place."""
    totals: dict[Option, int] = {}
    for option, count in stations.items():
        for each in option.each_phase or [option]:
            totals[each] = totals.get(each, 0) + count
    return {
        each: -(-total // len(each.phase_of.connections)) if each.phase_of else total
        for each, total in totals.items()
    }


def loads_of(scenario: Scenario, stations: Mapping[Option, int]) -> Mapping[Option, int]:
    """The options of a plan that draw power, and for how many chargers."""
    return by_phase(stations) if scenario.occupancy == "any_phase" else stations
