"""One operating point inside a program: its data, and where its variables and rows are."""

from dataclasses import dataclass

import numpy as np

from grideco.compiler.algebra.program import Box
from grideco.compiler.arrays import Complexes, Floats, Integers, Sparse
from grideco.compiler.model.problem import Limits
from grideco.compiler.network.network import Network
from grideco.compiler.passes.equations.pieces import Pieces


@dataclass(frozen=True, eq=False)
class Positions:
    """Positions in the program. A complex quantity takes two: its real, then imaginary part."""

    voltage: Integers  # V at each node
    phasor: Integers  # U at each port, then each other limited voltage and current
    current: Integers  # I drawn at each port
    admittance: Integers  # G + jB of each port
    power: Integers  # P + jQ drawn at each port
    choice: Integers  # a binary for each piece that is a choice
    kcl: Integers  # rows of Kirchhoff's current law, as many as `voltage`
    reading: Integers  # rows that define `phasor`
    quotient: Integers  # rows that define `admittance`

    @property
    def port_voltage(self) -> Integers:
        return self.phasor[: len(self.current)]


@dataclass(frozen=True, eq=False)
class PointModel:
    """The grid at one operating point, as the passes carry it.

    Each phasor is measured from its base-case angle, so that its real part is close to its
    magnitude. A port's I, G, B, P and Q are per unit of that port's `scale`, so they are near 1.
    """

    name: str
    network: Network
    charger_power: Sparse  # (ports, options), complex
    limits: Limits
    nominal: Complexes  # the node voltages with no chargers
    quantity: Integers  # of each phasor
    phasor_limits: Box  # of each phasor's magnitude
    readings: Sparse  # (phasors, nodes), complex
    scale: Floats  # pu power of each port
    pieces: Pieces
    layout: Positions

    def write(self, point: Floats, counts: Integers | Floats, voltage: Complexes) -> None:
        """Fill in this point's variables of the MINLP, from counts and node voltages."""
        phasor = self.readings @ voltage
        port_voltage = phasor[: len(self.scale)]
        magnitude = np.abs(port_voltage)
        chosen = self.pieces.chosen(magnitude)
        power = np.array(self.charger_power @ counts, dtype=complex)
        np.add.at(power, self.pieces.port[chosen], self.pieces.power(magnitude)[chosen])
        power /= self.scale
        layout = self.layout
        point[layout.choice] = chosen[self.pieces.is_choice]
        for positions, values in (
            (layout.voltage, voltage),
            (layout.phasor, phasor),
            (layout.current, np.conj(power / port_voltage)),
            (layout.admittance, np.conj(power) / magnitude**2),
            (layout.power, power),
        ):
            point[positions] = parts(values)


def parts(values: Complexes) -> Floats:
    """Real and imaginary parts in turn."""
    return np.ascontiguousarray(values, dtype=complex).view(float)
