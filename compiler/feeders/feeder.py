"""A feeder at one operating point, with its controls frozen."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Complexes, Floats, Integers, Sparse
from grideco.compiler.feeders.script import FeederScript
from grideco.compiler.network.loads import Loads, scale_parts
from grideco.compiler.network.monitored import Quantities, Quantity, QuantityKind
from grideco.compiler.network.network import Network, Port

BranchKind = Literal["line", "switch", "transformer", "regulator", "reactor", "capacitor"]
Element = tuple[QuantityKind, str]  # the `kind` and `element` of a line's or a winding's label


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
    no_unit: Mapping[str, Quantity] = field(default_factory=dict)


class Conductor(NamedTuple):
    """Two live nodes at different buses, joined by a wire or by the coils of one phase."""

    near: int
    far: int
    element: Element | None  # None for a reactor, a series capacitor, a fault or a source


@dataclass(frozen=True)
class Branch:
    """A series element, for maps and topology."""

    name: str
    kind: BranchKind
    buses: tuple[str, ...]  # in the user's spelling
    conductors: tuple[Conductor, ...] = field(compare=False, repr=False)  # that are closed


@dataclass(frozen=True, eq=False)
class Windings:
    """Currents of transformers, one for each phase, leg or coil."""

    labels: tuple[Quantity, ...]
    rows: Sparse  # (windings, nodes): current in pu on the common power base
    rating: Floats  # pu current; inf where the phase has no rating
    kva: Floats  # that phase's nameplate; 0 where it has no unit


class Probe(NamedTuple):
    """Where OpenDSS itself reports a quantity's current."""

    element: str  # "class.name"
    conductor: int  # counted from 0 over all terminals
    amps: float  # the current at which the quantity reads 1
    is_coil: bool = False  # inside a delta winding: the coil that starts at that conductor


class CutOff(NamedTuple):
    """A ZIP load that OpenDSS fades out where grideco's load model has a step."""

    load: str
    port: int
    exact_from: float  # pu of the port; the two agree above this


@dataclass(frozen=True)
class Addresses:
    """What OpenDSS calls the nodes and the measured currents."""

    nodes: tuple[str, ...] = ()  # "bus.conductor", case-folded
    windings: tuple[Probe, ...] = ()
    lines: tuple[Probe, ...] = ()
    unrated_lines: tuple[Probe, ...] = ()
    other_windings: tuple[Probe, ...] = ()


@dataclass(frozen=True, eq=False)
class Draws:
    """A network's load models for a power of 1 + j1, and what multiplies each."""

    # Its element's kW + j·kvar times the load multiplier m, or times 1 - m; a generator's VA; 1.
    SCALED, SPARED, OUTPUT, CONSTANT = range(4)

    unit: Loads  # named "class.name"
    role: Integers
    nominal: Complexes  # in this feeder, before the load multiplier
    output: Integers  # of each load in that role, its place among all the generators' phases
    is_whole: bool  # false if some load that the source reaches has no port

    def powers(self, nominal: Complexes, multiplier: Floats) -> Complexes:
        """(loads, hours), from each hour's nominal powers and load multiplier."""
        ones = np.ones_like(multiplier)
        return np.asarray(nominal * np.array([multiplier, 1 - multiplier, ones, ones])[self.role])

    def loads(self, powers: Complexes) -> Loads:
        """The load models in one hour."""
        scaled = scale_parts(self.unit.coefficients, powers[:, None, None])
        return replace(self.unit, coefficients=scaled)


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
    voltages: Quantities  # every voltage that the limits cover, each port's among them
    windings: Windings  # the secondaries of every transformer but the regulators
    # The fed windings, a delta's coils and rated regulators, unless the secondaries bound them.
    other_windings: Windings
    lines: Quantities  # conductor currents over their rating, where the file gives one
    taps: Mapping[str, Mapping[str, int]]
    capacitors: Mapping[str, str]  # the closed phases
    warnings: tuple[str, ...]
    addresses: Addresses = Addresses()
    cut_offs: tuple[CutOff, ...] = ()
    frozen: tuple[str, ...] = ()  # those of `setup` that hold the controls where they settled
    automatic: frozenset[str] = frozenset()  # "class.name" of its regulator and capacitor controls
    pinned: frozenset[str] = frozenset()  # those of them that the scenario overrides
    generation: Mapping[str, float] = field(default_factory=dict)  # kW delivered, by "class.name"
    # Each load's vminpu and vmaxpu, by the user's name for it.
    bands: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    capacitor_buses: Mapping[str, str] = field(default_factory=dict)  # by the user's names
    draws: Draws | None = None  # only if it was loaded as `separable`
    unrated_lines: Quantities | None = None  # currents (A) where the file gives no rating

    @cached_property
    def transformers(self) -> Quantities:
        """The current over its rating in each of `windings`, and then of `other_windings`."""
        both = self.windings, self.other_windings
        rows = [sparse.diags_array(1 / each.rating) @ each.rows for each in both]
        return Quantities(both[0].labels + both[1].labels, sparse.vstack(rows, format="csr"))

    def describe_jump(self, load: str) -> str:
        """Where a load changes its model, for a message."""
        low, high = self.bands[load]
        return f"{load} changes its model at vminpu={low:g} and vmaxpu={high:g}"

    def with_default_rating(self, amps: float | None) -> "Feeder":
        """The feeder with this rating on each line that has none. Add any services afterwards."""
        unrated, addresses = self.unrated_lines, self.addresses
        if amps is None or unrated is None:
            return self
        rows = sparse.vstack([self.lines.rows, unrated.rows / amps], format="csr")
        probes = (probe._replace(amps=amps) for probe in addresses.unrated_lines)
        return replace(
            self,
            lines=Quantities(self.lines.labels + unrated.labels, rows),
            unrated_lines=None,
            addresses=replace(addresses, lines=(*addresses.lines, *probes), unrated_lines=()),
        )
