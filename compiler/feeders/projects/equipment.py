"""The OpenDSS commands for new voltage support, and the currents that stand in for each change.

To first order, a change to one element acts like the currents K·V injected at that element's
nodes, where V is their voltage before the change.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from grideco.compiler.arrays import Complexes, Floats, Integers
from grideco.compiler.feeders.opendss.engine.engine import Engine
from grideco.compiler.feeders.opendss.engine.scaling import edit
from grideco.compiler.feeders.opendss.script.syntax import quote
from grideco.spec.scenario.upgrades import ConductorItem

PT_VOLTS = 120.0  # what a control's potential transformer reads at the nominal voltage
REGULATOR_RANGE = 0.1  # pu, each way
REGULATOR_BAND = 0.0125  # pu: two taps
TAP_STEP = 0.00625  # pu
_CAPACITOR_DELAY = 120  # seconds, so that regulators act first


class Injection(NamedTuple):
    """The currents `matrix`·V into some nodes, in amperes and volts. Node -1 is the ground."""

    nodes: Integers
    matrix: Complexes


class Span(NamedTuple):
    """A line whose conductors are all live phases."""

    unit: str  # OpenDSS's "class.name"
    name: str  # the user's
    nodes: Integers  # (2, phases)
    far: int  # the terminal away from the source
    terminal: str  # that one, as "bus.1.2.3"
    admittance: Complexes  # siemens, over both terminals
    km: float  # 0 for a switch

    def boost(self, phases: Sequence[int]) -> Injection:
        """For a rise of 1 pu on those phases at its far end."""
        wanted = np.zeros(self.nodes.shape)
        wanted[self.far, list(phases)] = 1
        return Injection(self.nodes.ravel(), self.admittance * wanted.ravel())

    def with_conductor(self, item: ConductorItem) -> Injection:
        """A source in series gives back the part of the drop that the new conductor saves."""
        size = self.nodes.shape[1]
        series = -self.admittance[:size, size:]
        saved = series @ (np.eye(size) - self.km * _ohms_per_km(item, size) @ series)
        return Injection(self.nodes.ravel(), np.block([[-saved, saved], [saved, -saved]]))


def shunt(ends: Sequence[tuple[int, int]], volts: float, kvar: float) -> Injection:
    """For a capacitor bank with one can, of that rated voltage, across each pair of nodes."""
    can = -1e3j * kvar / len(ends) / volts**2 * np.array([[1, -1], [-1, 1]])
    return Injection(np.ravel(ends), np.kron(np.eye(len(ends)), can))


def free_name(engine: Engine, kinds: Sequence[str], stem: str) -> str:
    """A name that no bus and no object of those classes has."""
    name = "support_" + re.sub(r"\W", "_", stem, flags=re.ASCII).lower()
    while any(engine.has(f"{kind}.{name}") for kind in kinds):
        name += "_"
    return name


def new_capacitor(name: str, terminal: str, volts: float, kvar: float, *, is_delta: bool) -> str:
    """A three-phase bank. `volts` is across one can."""
    kv = volts * (1 if is_delta else np.sqrt(3)) / 1e3
    return (
        f"New Capacitor.{name} bus1={quote(terminal)} phases=3 kv={kv:.6g} kvar={kvar:g} "
        f"conn={'delta' if is_delta else 'wye'}"
    )


def capacitor_control(
    name: str, unit: str, volts: float, closes_pu: float, opens_pu: float, *, is_delta: bool
) -> str:
    """Switches the capacitor `unit` by its own voltage, whose nominal is `volts`."""
    return (
        f"New CapControl.{name} capacitor={quote(unit.partition('.')[2])} element={quote(unit)} "
        f"terminal=1 type=voltage ptphase={1 if is_delta else 'max'} "
        f"ptratio={volts / PT_VOLTS:.6g} onsetting={PT_VOLTS * closes_pu:.2f} "
        f"offsetting={PT_VOLTS * opens_pu:.2f} delay={_CAPACITOR_DELAY} "
        f"delayoff={_CAPACITOR_DELAY} deadtime=0"
    )


def new_regulator(
    name: str, span: Span, volts: float, kva: float, set_point_pu: float, *, is_delta: bool
) -> Iterator[str]:
    """A bank at the far end of a span, with a unit for each phase, or one in all for a delta.

    `volts` is across one winding, and `kva` is what three phases may carry.
    """
    bus, *conductors = span.terminal.split(".")
    yield edit(span.unit, f"bus{span.far + 1}={'.'.join([name, *conductors])}")
    for own in [conductors] if is_delta else [[each] for each in conductors]:
        unit, nodes = "_".join([name, *own]), ".".join(own)
        kv, rating, conn = volts / 1e3, kva * len(own) / 3, "delta" if is_delta else "wye"
        yield (
            f"New Transformer.{unit} phases={len(own)} windings=2 xhl=0.01 %loadloss=0.0001 "
            f"wdg=1 bus={name}.{nodes} conn={conn} kv={kv:.6g} kva={rating:.6g} "
            f"wdg=2 bus={quote(f'{bus}.{nodes}')} conn={conn} kv={kv:.6g} kva={rating:.6g} "
            f"normhkva={rating:.6g}"
        )
        yield (
            f"New RegControl.{unit} transformer={unit} winding=2 ptratio={volts / PT_VOLTS:.6g} "
            f"vreg={PT_VOLTS * set_point_pu:.2f} band={PT_VOLTS * REGULATOR_BAND:g}"
        )


def new_buses(edits: Sequence[str]) -> set[str]:
    """The inputs of the regulators that these commands build."""
    return set(re.findall(r" wdg=1 bus=(\w+)", "\n".join(edits)))


def new_conductor(
    code: str, item: ConductorItem, spans: Sequence[Span], hertz: float
) -> Iterator[str]:
    """A line code for each number of phases, and then each span's edit."""
    for size in sorted({span.nodes.shape[1] for span in spans}):
        ohms = _ohms_per_km(item, size)
        yield (
            f"New Linecode.{code}_{size} nphases={size} basefreq={hertz:g} units=km "
            f"rmatrix=[{triangle(ohms.real)}] xmatrix=[{triangle(ohms.imag)}] "
            f"normamps={item.amps:g} emergamps={item.amps:g}"
        )
    for span in spans:
        settings = f"linecode={code}_{span.nodes.shape[1]} length={span.km:.9g} units=km"
        yield edit(span.unit, f"{settings} normamps={item.amps:g} emergamps={item.amps:g}")


def _ohms_per_km(item: ConductorItem, phases: int) -> Complexes:
    """The phase impedance matrix, with an earth return however few phases there are."""
    positive, zero = complex(item.r1, item.x1), complex(item.r0, item.x0)
    return np.asarray(positive * np.eye(phases) + (zero - positive) / 3)


def triangle(matrix: Floats) -> str:
    """A symmetric matrix as OpenDSS takes it."""
    matrix = np.where(abs(matrix) < 1e-6 * abs(matrix).max(), 0, matrix)
    rows = (" ".join(f"{entry:.4g}" for entry in row[: at + 1]) for at, row in enumerate(matrix))
    return " | ".join(rows)
