"""How far the existing loads can move each port's voltage in each direction."""

from collections.abc import Callable

import numpy as np

from grideco.compiler.arrays import Complexes, Floats
from grideco.compiler.network.impedance import ImpedanceBound, neighbourhoods, voltage_drop
from grideco.compiler.network.law_bounds import PortLaws
from grideco.compiler.passes.project import ProjectedPoint
from grideco.runtime.projected.sectors import Sectors, sector_support

SAMPLES = 33  # of each port's law between its limits


class LoadDropBound:
    """Bounds what the existing loads' change of current does to each port.

    A port draws I = I₀·ρ·e^{jφ} + d, where I₀ is its base current, (ρ, φ) lies in a sector, and
    |d| is at most `slack`. Over one neighbourhood of ports, the terms -Z·I₀ nearly share a
    direction: they are their parts along it, which add up to `aligned`, plus at most `misaligned`.
    """

    def __init__(
        self, point: ProjectedPoint, impedance: ImpedanceBound, checkpoint: Callable[[], None]
    ) -> None:
        voltage = point.network.incidence @ point.voltage
        network, lower, upper = point.network, point.port_lower, point.port_upper
        samples = np.linspace(lower, upper, SAMPLES)
        drawn = np.array([np.conj(network.port_power(at)) / at for at in samples])
        base = np.conj(network.port_power(np.abs(voltage))) / np.abs(voltage)
        is_steady = np.abs(drawn - base).max(axis=0) < np.abs(base) / 2
        ratio = np.where(is_steady, drawn / np.where(is_steady, base, 1), 1)
        law = PortLaws(network, lower, np.zeros(len(lower), complex)).within(lower, upper)
        slack = law.lipschitz * (upper - lower) / (2 * SAMPLES - 2) + law.jump
        slack += ~is_steady * (np.abs(drawn).max(axis=0) + np.abs(base))
        self._slack = impedance @ slack
        self._groups = neighbourhoods(network, point.voltage)
        self._angles = np.array([np.angle(ratio).min(axis=0), np.angle(ratio).max(axis=0)])
        self._sizes = self._hull(np.array([np.abs(ratio).min(axis=0), np.abs(ratio).max(axis=0)]))

        phase = voltage / np.abs(voltage)
        current = base * is_steady * phase
        self._aligned = np.zeros((len(lower), len(self._groups)), dtype=complex)
        self._misaligned = np.zeros(self._aligned.shape)
        for index, members in enumerate(self._groups):
            checkpoint()
            terms = (network.incidence @ voltage_drop(network, members)) * current[members]
            terms *= -np.conj(phase)[:, None]
            direction = np.exp(1j * np.angle(terms.sum(axis=1)))
            terms *= np.conj(direction)[:, None]
            along = np.maximum(terms.real, 0)
            self._aligned[:, index] = along.sum(axis=1) * direction
            self._misaligned[:, index] = np.abs(terms - along).sum(axis=1)

    def reach(self, known: Sectors, turns: Complexes) -> Floats:
        """(turns, ports): upper bounds on Re(turn·ΔU), in each port's own frame."""
        angles = self._hull(self._angles + np.array([known.behind, known.ahead]))
        widest = np.minimum(np.abs(angles).max(axis=0), np.pi)
        change = np.abs(self._sizes * np.exp(1j * widest) - 1).max(axis=0)
        turned = (self._aligned * turn for turn in turns)
        reach = [(sector_support(t, angles, self._sizes) - t.real).sum(axis=1) for t in turned]
        return np.asarray(np.array(reach) + self._misaligned @ change + self._slack)

    def _hull(self, ranges: Floats) -> Floats:
        """(2, neighbourhoods): the range that holds those of each neighbourhood's ports."""
        return np.array([(ranges[0, g].min(), ranges[1, g].max()) for g in self._groups]).T
