"""A feeder at one operating point, with its controls frozen."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from grideco.compiler.arrays import Complexes, Floats, Sparse
from grideco.compiler.feeders.script import FeederScript
from grideco.compiler.network.gauges import Gauge, Gauges
from grideco.compiler.network.network import Network, Port

BranchKind = Literal["line", "switch", "transformer", "regulator", "reactor", "capacitor"]


@dataclass(frozen=True)
class Connection:
    """One place at a bus where a single-phase charger can sit."""

    phase: str  # "A", "B" or "C"; the primary phase on a split-phase service; "AB" if ungrounded
    port: Port
    terminal: str  # the same two nodes for OpenDSS, such as "bus.1.0" or "bus.1.2"


@dataclass(frozen=True)
class Bus:
    """A bus, or a child node that shares one."""

    name: str  # in the user's spelling
    nodes: Mapping[str, int]  # phase ("A", or the leg "1" or "2") -> node; empty when dead
    connections: tuple[Connection, ...]  # empty when dead
    xy: tuple[float, float] | None  # as the feeder file gives them
    # Its other conductors -> node: neutrals ("N") and dead phases, None where there is no node.
    idle: Mapping[str, int | None] = field(default_factory=dict)
    # Live phases that are not among the connections -> the winding rated 0 kVA that feeds each.
    no_unit: Mapping[str, Gauge] = field(default_factory=dict)


@dataclass(frozen=True)
class Branch:
    """A series element, for maps and topology."""

    name: str
    kind: BranchKind
    buses: tuple[str, ...]  # in the user's spelling


@dataclass(frozen=True, eq=False)
class Windings:
    """Secondary currents of every transformer but the regulators, one for each phase or leg."""

    labels: tuple[Gauge, ...]
    rows: Sparse  # (windings, nodes): current in pu on the common power base
    rating: Floats  # pu current; inf where the phase has no rating
    kva: Floats  # that phase's nameplate; 0 where it has no unit


class Probe(NamedTuple):
    """Where OpenDSS itself reports a gauge's current."""

    element: str  # "class.name"
    conductor: int  # counted from 0 over all terminals
    amps: float  # the current at which the gauge reads 1


class CutOff(NamedTuple):
    """A ZIP load that OpenDSS fades out where the network's law has a step."""

    load: str
    port: int
    exact_from: float  # pu of the port; the two agree above this


@dataclass(frozen=True)
class Addresses:
    """What OpenDSS calls the nodes and the measured currents."""

    nodes: tuple[str, ...] = ()  # "bus.conductor", case-folded
    windings: tuple[Probe, ...] = ()
    lines: tuple[Probe, ...] = ()


@dataclass(frozen=True, eq=False)
class Feeder:
    """Everything that the compiler and the verifier know about a feeder."""

    path: Path
    script: FeederScript
    setup: tuple[str, ...]  # OpenDSS commands that take `script` to this frozen operating point
    network: Network
    voltage: Complexes  # the base case, by grideco's own power flow
    buses: Mapping[str, Bus]  # by case-folded name
    branches: tuple[Branch, ...]
    voltages: Gauges  # every voltage that the limits cover, each port's among them
    windings: Windings
    lines: Gauges  # conductor currents over their rating, where the file gives one
    taps: Mapping[str, Mapping[str, int]]
    capacitors: Mapping[str, str]  # the closed phases
    warnings: tuple[str, ...]
    addresses: Addresses = Addresses()
    cut_offs: tuple[CutOff, ...] = ()
    frozen: tuple[str, ...] = ()  # those of `setup` that hold the controls where they settled
