"""What regulator and capacitor controls do next, in many power flows at once.

The rules are those of OpenDSS's static mode. Each column is one power flow. A *position* is a tap's
ratio, or 1 for a closed capacitor and 0 for an open one. A `doubt` (pu) gives two answers, one with
every reading that much lower and one with it that much higher.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from grideco.compiler.arrays import Complexes, Flags, Floats, Integers

STATIC_SHARE = 0.7  # of the taps that a regulator lacks, which it moves at once
_SIDES = np.array([-1.0, 1.0])


class Wishes(NamedTuple):
    """(2, controls, columns): where each control would go, and after how many seconds."""

    position: Floats
    delay: Floats


@dataclass(frozen=True, eq=False)
class Regulators:
    """Each field has a row for each regulator, to which the columns broadcast."""

    sensed: Complexes  # (regulators, phases, nodes): the control's volts, from pu voltages
    # (3, regulators, phases, nodes): the line drop compensator's volts, by powers of `change`.
    compensation: Complexes
    prefers: Floats  # 1 to follow the highest phase, and -1 the lowest
    target: Floats  # volts, like `band` and `ceiling`
    band: Floats
    ceiling: Floats  # of the voltage before compensation; inf if there is none
    volts_per_tap: Floats  # negative where raising the tap lowers the sensed voltage
    step: Floats
    lowest: Floats
    highest: Floats
    most_taps: Floats  # in one move
    delay: Floats

    def wishes(self, tap: Floats, change: Floats, voltage: Complexes, doubt: Floats) -> Wishes:
        """`change` is how far 1/tap is from where the compensation's rows were taken."""
        sensed, drops = self.sensed @ voltage, self.compensation @ voltage
        whole = sensed + drops[0] + change[:, None] * (drops[1] + change[:, None] * drops[2])
        phase = (np.abs(sensed) * self.prefers[:, None]).argmax(axis=1, keepdims=True)
        scale = 1 + _SIDES[:, None, None] * doubt
        local, seen = (
            np.abs(np.take_along_axis(each, phase, axis=1)[:, 0]) * scale
            for each in (sensed, whole)
        )
        is_over = local > self.ceiling
        lacking = np.where(is_over, self.ceiling - local, self.target - seen)
        taps = np.round(lacking / self.volts_per_tap) * (is_over | (abs(lacking) > self.band / 2))
        count = np.trunc(STATIC_SHARE * np.abs(taps * self.step) / self.step)
        moved = tap + np.sign(taps) * np.minimum(np.maximum(count, 1), self.most_taps) * self.step
        moved = np.where(taps == 0, tap, np.clip(moved, self.lowest, self.highest))
        return Wishes(moved, np.broadcast_to(self.delay, moved.shape))


class Sensor(NamedTuple):
    """A capacitor control's reading of some phases."""

    rows: Complexes  # (phases, nodes)
    combine: Callable[..., Floats]  # their mean, largest or least

    def read(self, voltage: Complexes, doubt: Floats) -> Floats:
        reading = self.combine(np.abs(self.rows @ voltage), axis=0)
        return np.asarray(reading * (1 + _SIDES[:, None] * doubt))


@dataclass(frozen=True, eq=False)
class CapacitorControl:
    """Switches one capacitor of one step."""

    kind: Literal["voltage", "current", "kvar"]
    volts: Sensor
    amps: Sensor
    terminal: Complexes  # (2, conductors, nodes): kV and amperes at the monitored terminal
    on: float
    off: float
    override: tuple[float, float]  # it closes below the first voltage, and opens above the second
    delay_on: float
    delay_off: float
    dead_time: float  # added to `delay_on` once it has opened

    def wishes(
        self, is_closed: Flags, has_opened: Flags, voltage: Complexes, doubt: Floats
    ) -> Wishes:
        volts = self.volts.read(voltage, doubt)
        if self.kind == "voltage":
            closes, opens = volts < self.on, volts > self.off
        else:
            reading = self.amps.read(voltage, 2 * doubt)
            if self.kind == "kvar":
                kv, amps = self.terminal @ voltage
                kva = kv * np.conj(amps)
                error = 3 * doubt * np.abs(kva).sum(axis=0)
                reading = kva.imag.sum(axis=0) + _SIDES[:, None] * error
            # More load lowers the voltage, so the two doubts are paired that way.
            closes = (reading > self.on) | (volts[::-1] < self.override[0])
            opens = (reading < self.off) | (volts[::-1] > self.override[1])
        delay = np.where(is_closed, self.delay_off, self.delay_on + self.dead_time * has_opened)
        position = 1.0 * np.where(is_closed, ~opens, closes)
        return Wishes(position[:, None], np.broadcast_to(delay, position.shape)[:, None])


@dataclass(frozen=True, eq=False)
class Bands:
    """A feeder's controls, the regulators first. They see and move only the network's `nodes`."""

    nodes: Integers
    frozen: Floats  # the positions that the network has
    # (2, controls, nodes, nodes): what each adds to the admittance (pu), times its `change` and
    # times the square of that.
    admittance: Complexes
    regulators: Regulators
    capacitors: tuple[CapacitorControl, ...]

    @property
    def taps(self) -> int:
        return len(self.regulators.step)

    def change(self, positions: Floats) -> Floats:
        """A winding's admittance follows 1/tap, and a capacitor's its position."""
        change = positions - self.frozen[:, None]
        change[: self.taps] = 1 / positions[: self.taps] - 1 / self.frozen[: self.taps, None]
        return change

    def added_admittance(self, positions: Floats) -> Complexes:
        """(columns, nodes, nodes)."""
        change = self.change(positions)
        return np.tensordot(np.array([change, change**2]), self.admittance, ([0, 1], [0, 1]))

    def next(
        self, positions: Floats, has_opened: Flags, voltage: Complexes, doubt: Floats
    ) -> tuple[Floats, Flags]:
        """The positions once the controls with the shortest delay have acted, and the columns in
        which the doubt changes no control's wish.
        """
        taps, change = positions[: self.taps], self.change(positions)[: self.taps]
        found = [self.regulators.wishes(taps, change, voltage, doubt)]
        for row, control in enumerate(self.capacitors, self.taps):
            found.append(control.wishes(positions[row] > 0, has_opened[row], voltage, doubt))
        wished, delay = (np.concatenate(parts, axis=1) for parts in zip(*found, strict=True))
        delay = np.where(np.abs(wished - positions) > 1e-9, delay, np.inf)
        # A control matters if it may be first, whichever way the others' doubts fall.
        matters = delay.min(axis=0) <= delay.max(axis=0).min(axis=0, initial=np.inf)
        is_sure = ~(matters & (wished[0] != wished[1])).any(axis=0)
        return np.where(matters & (delay[0] < np.inf), wished[0], positions), is_sure
