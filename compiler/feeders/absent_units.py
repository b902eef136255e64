"""Keeping chargers off the phases of a transformer bank that have no unit."""

from dataclasses import replace

import numpy as np

from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.network.monitored import Quantity
from grideco.compiler.network.network import Port
from grideco.spec.diagnostics import naming

_DRAWS = 0.02  # a charger draws through a winding that carries this share of its power


def without_absent_units(feeder: Feeder) -> Feeder:
    """The feeder with no connection that would draw through a phase rated 0 kVA."""
    windings, network = feeder.windings, feeder.network
    absent = np.flatnonzero(windings.kva == 0).tolist()
    if not absent:
        return feeder
    ports = list({each.port for bus in feeder.buses.values() for each in bus.connections})
    across = network.voltage_across(ports)
    barred: dict[Port, Quantity] = {}
    for row in absent:
        # The winding's current for a unit current at each port, by reciprocity.
        shares = across @ network.factors.solve(windings.rows[[row]].toarray()[0], "T")
        barred |= {ports[at]: windings.labels[row] for at in np.flatnonzero(abs(shares) > _DRAWS)}
    buses = dict(feeder.buses)
    for key, bus in feeder.buses.items():
        lost = {each.phase: barred[each.port] for each in bus.connections if each.port in barred}
        if lost:
            kept = tuple(each for each in bus.connections if each.phase not in lost)
            buses[key] = replace(bus, connections=kept, no_unit=lost)
    phases = (f"{windings.labels[row].element} {windings.labels[row].phase}" for row in absent)
    warning = "a phase rated 0 kVA has no unit, so no charger draws through it: "
    warning += naming("phase_with_no_unit", phases)
    return replace(feeder, buses=buses, warnings=(*feeder.warnings, warning))
