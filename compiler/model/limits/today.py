"""Today's readings on a feeder that projects have changed. Limits move by these alone."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from grideco.compiler.arrays import Complexes, Integers
from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.feeders.services import ServicedFeeder, without_services
from grideco.compiler.network.monitored import Quantity


def voltage_today(feeder: Feeder, today: Feeder) -> Complexes:
    """Today's voltage at each node of `feeder`, with NaN where the node is new."""
    bare = without_services(feeder)
    known = {name: node for node, name in enumerate(today.network.node_names)}
    nodes_today = np.array([known.get(name, -1) for name in bare.network.node_names])
    voltage = today.voltage[nodes_today]  # with a column for each hour, if today's has
    voltage[nodes_today < 0] = np.nan
    for key, bus in today.buses.items():  # a node that several buses share has only one name
        nodes = bare.buses[key].nodes if key in bare.buses else {}
        for phase in bus.nodes.keys() & nodes.keys():
            voltage[nodes[phase]] = today.voltage[bus.nodes[phase]]
    return feeder.unloaded(voltage) if isinstance(feeder, ServicedFeeder) else voltage


def rows_today(labels: Sequence[Quantity], today: Sequence[Quantity]) -> Integers:
    """Each quantity's row among today's, or -1 if it is new."""
    known = {key: row for row, key in enumerate(_numbered(today))}
    return np.array([known.get(key, -1) for key in _numbered(labels)], dtype=np.int64)


def _numbered(labels: Sequence[Quantity]) -> Iterator[tuple[Quantity, int]]:
    seen = Counter[Quantity]()
    for label in labels:
        seen[label] += 1
        yield label, seen[label]
