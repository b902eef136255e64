"""Voltages and currents as linear functions of the stations' power, and their worst over a box."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from grideco.compiler.arrays import Complexes, Flags, Floats, Integers
from grideco.compiler.model.problem import LOWER, UPPER, Limits, OperatingPoint
from grideco.compiler.network.jacobian import Jacobian
from grideco.compiler.network.load_model_bounds import PortModels


class Linearisation:
    """The power flow `voltage`, with `centre` chargers at each option, and its derivative.

    Pass that `jacobian` if it is already factorised.
    """

    def __init__(
        self,
        point: OperatingPoint,
        centre: Floats | Integers,
        voltage: Complexes,
        jacobian: Jacobian | None = None,
    ) -> None:
        self.point, self.centre, self._added = point, centre, point.charger_power @ centre
        self.phasor: Complexes = point.limits.quantities.rows @ voltage
        self.jacobian = jacobian or Jacobian(point.network, voltage, self._added)
        self._responses: dict[int, Complexes] = {}

    @cached_property
    def load_models(self) -> PortModels:
        """Bounds on how far the loads' currents can be from this linearisation."""
        return PortModels(self.point.network, np.abs(self.jacobian.port_voltage), self._added)

    def responses(self, options: Integers) -> Complexes:
        """(quantities, options): each phasor's change for one charger."""
        if missing := [option for option in options.tolist() if option not in self._responses]:
            power, rows = self.point.charger_power[:, missing], self.point.limits.quantities.rows
            self._responses.update(zip(missing, self.jacobian.response(power, rows).T, strict=True))
        columns = [self._responses[option] for option in options.tolist()]
        return np.array(columns, dtype=complex).reshape(len(options), len(self.phasor)).T

    def predict(self, counts: Floats | Integers) -> Complexes:
        """Each phasor with these counts of chargers, to first order."""
        moved = np.flatnonzero(counts != self.centre)
        return np.asarray(self.phasor + self.responses(moved) @ (counts - self.centre)[moved])


@dataclass(frozen=True, eq=False)
class WorstVertices:
    """Some limits, and the most by which each is passed in a linear model."""

    side: Integers
    quantity: Integers
    excess: Floats
    normal: Complexes  # at that worst vertex
    rises: Floats  # (limits, generators): Re(conj(normal)·generator)

    def __getitem__(self, rows: Flags | Integers) -> "WorstVertices":
        return WorstVertices(*(field[rows] for field in vars(self).values()))


def worst_vertices(
    limits: Limits, phasor: Complexes, generators: Complexes, floor: Floats | float
) -> WorstVertices:
    """The limits that phasor + generators·t can pass by more than `floor`, for |t| ≤ 1.

    `floor` broadcasts to (sides, quantities). Each excess is exact, but that of a lower limit is
    an upper bound, since -|q| ≤ Re(conj(n)·q) for every unit n.
    """
    room = np.maximum(floor, -1e9) - limits.excesses(phasor)
    side, quantity = np.nonzero(np.abs(generators).sum(axis=1) > room)
    centre, steps = phasor[quantity], generators[quantity]
    vertex = centre.copy()
    upper, lower = side == UPPER, side == LOWER
    vertex[upper] = _farthest(centre[upper], steps[upper])
    inward = -np.sign((np.conj(centre[lower, None]) * steps[lower]).real)
    vertex[lower] += (inward * steps[lower]).sum(axis=1)
    normal = limits.normals(side, quantity, vertex)
    rises = (np.conj(normal)[:, None] * steps).real
    excess = (np.conj(normal) * centre).real + np.abs(rises).sum(axis=1)
    found = WorstVertices(side, quantity, excess - limits.offsets[side, quantity], normal, rises)
    return found[found.excess > np.broadcast_to(floor, room.shape)[side, quantity]]


def _farthest(centre: Complexes, generators: Complexes) -> Complexes:
    """The vertex of each zonotope that is farthest from 0. Its edges follow in order of angle."""
    upward = np.where(generators.imag < 0, -generators, generators)
    edges = np.take_along_axis(upward, np.argsort(np.abs(np.angle(upward)), axis=1), axis=1)
    half = 2 * edges.cumsum(axis=1) - edges.sum(axis=1, keepdims=True)
    vertices = centre[:, None] + np.hstack([half, -half, np.zeros((len(centre), 1))])
    return np.asarray(vertices[np.arange(len(centre)), np.abs(vertices).argmax(axis=1)])
