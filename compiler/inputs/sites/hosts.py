"""The buses of a feeder where a station could connect."""

from collections.abc import Sequence
from dataclasses import dataclass

from grideco.compiler.feeders.feeder import Bus, Feeder

SERVICE_VOLTS = 1000.0  # a transformer whose secondary is below this, to ground, serves customers
_ONE_LEVEL = 1.1


@dataclass(frozen=True)
class Host:
    bus: Bus
    transformers: tuple[str, ...] = ()  # the service transformers whose secondary this is
    primaries: tuple[Bus, ...] = ()  # the buses on their other side, which stand at the same pole


def service_hosts(feeder: Feeder) -> list[Host]:
    """The secondary bus of each energised service transformer, or of each bank of them."""
    hosts: dict[str, Host] = {}
    for branch in feeder.branches:
        buses = [feeder.buses[name.casefold()] for name in branch.buses]
        if branch.kind != "transformer" or not all(bus.nodes for bus in buses):
            continue
        *primaries, secondary = sorted(buses, key=lambda bus: -_volts(feeder, bus))
        if secondary.connections and _volts(feeder, secondary) < SERVICE_VOLTS:
            bank = hosts.get(secondary.name, Host(secondary))
            hosts[secondary.name] = Host(
                secondary, (*bank.transformers, branch.name), (*bank.primaries, *primaries)
            )
    return list(hosts.values())


def load_hosts(feeder: Feeder, *, primary_only: bool) -> list[Host]:
    """The buses that carry load. On the primary, a load stands for a service that is not drawn."""
    network = feeder.network
    loaded = {network.ports[port].positive for port in network.loads.port}
    hosts = []
    for bus in feeder.buses.values():
        nodes = set(bus.nodes.values())
        if bus.connections and nodes & loaded:
            loaded -= nodes  # a child node shares its parent's
            if not primary_only or _volts(feeder, bus) >= SERVICE_VOLTS:
                hosts.append(Host(bus))
    return hosts


def spare_hosts(feeder: Feeder, services: Sequence[Host]) -> list[Host]:
    """Where to look last: the primaries of `services`, or else the buses of the lowest level."""
    if services:
        buses = {bus.name: bus for host in services for bus in host.primaries if bus.connections}
        return [Host(bus) for bus in buses.values()]
    live = [bus for bus in feeder.buses.values() if bus.connections]
    lowest = min((_volts(feeder, bus) for bus in live), default=0.0)
    return [Host(bus) for bus in live if _volts(feeder, bus) < _ONE_LEVEL * lowest]


def _volts(feeder: Feeder, bus: Bus) -> float:
    return float(feeder.network.base_volts[next(iter(bus.nodes.values()))])
