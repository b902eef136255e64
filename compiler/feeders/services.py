"""New service transformers, standing in a feeder's network.

A service has no magnetising branch, so each of its coils copies one primary voltage to a new node
through a series impedance: U_secondary = U_primary - z·I, per unit. With no load, it draws nothing
and its secondary reads what its primary does.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Complexes, Sparse
from grideco.compiler.feeders.feeder import Bus, Connection, Feeder, Probe, Windings
from grideco.compiler.feeders.opendss.script.syntax import quote
from grideco.compiler.network.monitored import Quantities, Quantity
from grideco.compiler.network.network import GROUND, POWER_BASE_VA, ROOT_3, Port
from grideco.spec.scenario.upgrades import ServiceSpec


@dataclass(frozen=True)
class Service:
    """One transformer that one site could buy."""

    name: str  # of the transformer and its secondary bus in results
    key: str  # of both in OpenDSS
    spec: ServiceSpec
    primary: str = field(compare=False)  # the terminal for OpenDSS, such as "bus.1.2.3.0"
    # The primary voltage that each secondary node follows: phases A, B and C, or legs 1 and 2.
    coils: tuple[Port, ...] = field(compare=False)
    phases: str  # "ABC", or the primary phase of a centre-tapped unit

    @property
    def primary_volts(self) -> float:
        """Across one coil."""
        return self.coils[0].base_volts

    @property
    def volts(self) -> float:
        """Of each secondary node."""
        return 1e3 * self.spec.kv / (ROOT_3 if self.spec.phases == 3 else 2)

    @property
    def is_delta(self) -> bool:
        """Whether its primary is a closed delta."""
        return self.spec.phases == 3 and self.primary.count(".") == 3

    @cached_property
    def connections(self) -> tuple[Connection, ...]:
        """Their ports count the service's own nodes from 0, until `port_in` places them."""
        if self.spec.phases == 1:
            return (Connection(self.phases, Port(0, 1, 2 * self.volts), f"{self.key}.1.2"),)
        return tuple(
            Connection(phase, Port(node, GROUND, self.volts), f"{self.key}.{node + 1}.0")
            for node, phase in enumerate("ABC")
        )

    def port_in(self, feeder: Feeder, connection: Connection) -> Port:
        """One of `connections` in a feeder that has this service."""
        assert isinstance(feeder, ServicedFeeder)
        return _shifted(connection.port, feeder.first_node[self])


@dataclass(frozen=True, eq=False, kw_only=True)
class ServicedFeeder(Feeder):
    """A feeder with services. Their nodes, voltages and windings follow its own, in order."""

    bare: Feeder
    first_node: Mapping[Service, int]
    turns: Sparse  # (new nodes, the feeder's nodes): their voltages with no load

    def unloaded(self, voltage: Complexes) -> Complexes:
        """The voltages of all nodes, given those of the bare feeder's and no load on a service."""
        return np.concatenate([voltage, self.turns @ voltage])


def without_services(feeder: Feeder) -> Feeder:
    return feeder.bare if isinstance(feeder, ServicedFeeder) else feeder


def services_of(feeder: Feeder) -> Mapping[Service, int]:
    """Each service that stands in the feeder, and its first node."""
    return feeder.first_node if isinstance(feeder, ServicedFeeder) else {}


def with_services(feeder: Feeder, services: Iterable[Service]) -> Feeder:
    """The feeder with these services and no others, both in its network and for OpenDSS."""
    feeder, units = without_services(feeder), tuple(dict.fromkeys(services))
    if not units:
        return feeder
    network, own = feeder.network, len(feeder.voltage)
    starts = own + np.cumsum([0, *(len(unit.coils) for unit in units)])
    first_node, size = dict(zip(units, starts.tolist(), strict=False)), int(starts[-1])
    coils = [(unit, at) for unit in units for at in range(len(unit.coils))]
    labels = [("ABC" if unit.spec.phases == 3 else "12")[at] for unit, at in coils]

    def widened(rows: Sparse, height: int | None = None) -> Sparse:
        rows = sparse.csr_array(rows, copy=True)
        rows.resize((height or rows.shape[0], size))
        return rows

    # The coils share the rating equally, and each has the unit's impedance on its own share. The
    # legs of a centre tap are coupled too, but that is all one while they carry the same current.
    kva = np.array([unit.spec.kva / len(unit.coils) for unit, _ in coils])
    rating = 1e3 * kva / POWER_BASE_VA
    admittance = rating / np.array([_impedance(unit.spec) for unit, _ in coils])
    turns = network.voltage_across([unit.coils[at] for unit, at in coils])
    drop = sparse.hstack([turns, -sparse.eye_array(len(coils))], format="csr")
    current = sparse.csr_array(sparse.diags_array(admittance) @ drop)
    network = replace(
        network,
        node_names=(*network.node_names, *(f"{unit.name}.{at + 1}" for unit, at in coils)),
        base_volts=np.append(network.base_volts, [unit.volts for unit, _ in coils]),
        admittance=sparse.csr_array(widened(network.admittance, size) + drop.T @ current),
        source_current=np.pad(network.source_current, (0, len(coils))),
    )
    monitored = {}
    for unit, first in first_node.items():
        for each in unit.connections:
            phase = each.phase if unit.spec.phases == 3 else "12"
            monitored[Quantity("voltage", unit.name, phase)] = _shifted(each.port, first)
    voltages = [widened(feeder.voltages.rows), network.voltage_across(list(monitored.values()))]
    buses = {
        unit.name.casefold(): Bus(
            unit.name, {labels[node - own]: node for node in range(first, end)}, (), None
        )
        for (unit, first), end in zip(first_node.items(), starts[1:], strict=True)
    }

    def metered(old: Windings, added: list[int], rows: list[Sparse], words: str = "") -> Windings:
        """`old`, and then the currents `rows` of the coils at the positions `added`."""
        new = (Quantity("transformer", coils[row][0].name, labels[row] + words) for row in added)
        return Windings(
            (*old.labels, *new),
            sparse.vstack([widened(old.rows), *rows], format="csr"),
            np.append(old.rating, rating[added]),
            np.append(old.kva, kva[added]),
        )

    probes = (
        Probe(f"transformer.{unit.key}", conductor, POWER_BASE_VA / unit.volts)
        for unit in units
        for conductor in ((4, 5, 6) if unit.spec.phases == 3 else (2, 5))
    )
    # The primary repeats the secondary's loading, or the mean of two legs. But a delta's line
    # current is the difference of two coils', which is larger where they are over 120° apart.
    in_lines, addresses = [], feeder.addresses
    deltas = [row for row, (unit, _) in enumerate(coils) if unit.is_delta]
    for row in deltas:
        unit, at = coils[row]
        own_coils = slice(row - at, row - at + 3)
        in_lines.append(turns[own_coils][:, [unit.coils[at].positive]].T @ current[own_coils])
    line_probes = (
        Probe(f"transformer.{unit.key}", at, POWER_BASE_VA * ROOT_3 / unit.primary_volts)
        for unit, at in coils
        if unit.is_delta
    )
    commands = (
        transformer_command(unit.key, unit.primary, unit.primary_volts, unit.spec) for unit in units
    )
    named = {f"transformer.{unit.key}": unit.name for unit in units}
    extended = replace(
        feeder,
        script=replace(feeder.script, elements={**feeder.script.elements, **named}),
        setup=(*feeder.setup, *commands),
        network=network,
        voltage=np.concatenate([feeder.voltage, turns @ feeder.voltage]),
        buses={**feeder.buses, **buses},
        voltages=Quantities(
            (*feeder.voltages.labels, *monitored), sparse.vstack(voltages, format="csr")
        ),
        windings=metered(feeder.windings, list(range(len(coils))), [current]),
        other_windings=metered(feeder.other_windings, deltas, in_lines, " (winding 1)"),
        lines=Quantities(feeder.lines.labels, widened(feeder.lines.rows)),
        addresses=replace(
            addresses,
            nodes=(*addresses.nodes, *(f"{unit.key}.{at + 1}" for unit, at in coils)),
            windings=(*addresses.windings, *probes),
            other_windings=(*addresses.other_windings, *line_probes),
        ),
    )
    parts = {each.name: getattr(extended, each.name) for each in fields(Feeder)}
    return ServicedFeeder(**parts, bare=feeder, first_node=first_node, turns=turns)


def transformer_command(name: str, primary: str, primary_volts: float, spec: ServiceSpec) -> str:
    """The OpenDSS command for a service whose secondary bus is called `name` too.

    Three phases on a `primary` of three conductors are delta-wye, with the secondary 30° behind.
    """
    percent, kv = 100 * _impedance(spec), primary_volts / 1e3
    r, x = percent.real, percent.imag
    if spec.phases == 3:
        is_delta = primary.count(".") == 3
        windings = [
            (primary, "delta" if is_delta else "wye", kv if is_delta else kv * ROOT_3, r / 2),
            (f"{name}.1.2.3.0", "wye", spec.kv, r / 2),
        ]
        reactances = f"xhl={x:.15g}"
    else:  # the usual split of an interlaced winding, which leaves z_percent across both legs
        legs = ((f"{name}.{ends}", "wye", spec.kv / 2, r) for ends in ("1.0", "0.2"))
        windings = [(primary, "wye", kv, r / 2), *legs]
        reactances = f"xhl={1.2 * x:.15g} xht={1.2 * x:.15g} xlt={0.8 * x:.15g}"
    each = (
        f"wdg={number} bus={quote(bus)} conn={conn} kv={volts:.15g} kva={spec.kva:.15g} "
        f"%r={resistance:.15g}"
        for number, (bus, conn, volts, resistance) in enumerate(windings, 1)
    )
    return (
        f"New Transformer.{name} phases={spec.phases} windings={len(windings)} {' '.join(each)} "
        f"{reactances} %noloadloss=0 %imag=0 ppm_antifloat=0"
    )


def _impedance(spec: ServiceSpec) -> complex:
    """Per unit of its own rating."""
    return spec.z_percent / 100 * complex(1, spec.x_r) / math.hypot(1, spec.x_r)


def _shifted(port: Port, first: int) -> Port:
    negative = GROUND if port.negative == GROUND else first + port.negative
    return Port(first + port.positive, negative, port.base_volts)
