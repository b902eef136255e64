"""Voltages and currents as linear functions of the stations' power, and their worst over a box."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from grideco.compiler.arrays import Complexes, Flags, Floats, Integers
from grideco.compiler.model.problem import LOWER, UPPER, Limits, OperatingPoint
from grideco.compiler.network.jacobian import Jacobian
from grideco.compiler.network.load_model_bounds import PortModels

KEPT_ENTRIES = 500_000  # quantities times options, beyond those last asked for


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
        self._responses: dict[int, tuple[Complexes, Floats]] = {}

    @cached_property
    def load_models(self) -> PortModels:
        """Bounds on how far the loads' currents can be from this linearisation."""
        return PortModels(self.point.network, np.abs(self.jacobian.port_voltage), self._added)

    def responses(self, options: Integers, quantities: Integers | slice = slice(None)) -> Complexes:
        """(quantities, options): each phasor's change for one charger."""
        columns = [response[quantities] for response, _ in self._columns(options)]
        shape = len(options), len(self.phasor[quantities])
        return np.array(columns, dtype=complex).reshape(shape).T

    def reach(self, options: Integers, steps: Floats) -> Floats:
        """Σ |response|·step over those options, for each quantity."""
        total = np.zeros(len(self.phasor))
        for (_, size), step in zip(self._columns(options), steps.tolist(), strict=True):
            total += size * step
        return total

    def _columns(self, options: Integers) -> list[tuple[Complexes, Floats]]:
        """Each option's response and its magnitude. The ones that were used last are kept."""
        kept, wanted = self._responses, options.tolist()
        if missing := [option for option in wanted if option not in kept]:
            at_core = self.jacobian.core_response(self.point.charger_power[:, missing])
            found = (each.copy() for each in (self.point.core_rows @ at_core).T)
            kept.update(zip(missing, ((each, np.abs(each)) for each in found), strict=True))
        kept.update({option: kept.pop(option) for option in wanted})
        for option in [*kept][: -len(wanted) - KEPT_ENTRIES // len(self.phasor) - 1]:
            del kept[option]
        return [kept[option] for option in wanted]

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
    reach = np.abs(generators).sum(axis=1)
    return worst_vertices_in_reach(limits, phasor, generators.__getitem__, reach, floor)


def worst_vertices_in_reach(
    limits: Limits,
    phasor: Complexes,
    generators_of: Callable[[Integers], Complexes],
    reach: Floats,
    floor: Floats | float,
) -> WorstVertices:
    """The same, given Σ |generator| for each quantity. Only those near a limit need generators."""
    room = np.maximum(floor, -1e9) - limits.excesses(phasor)
    side, quantity = np.nonzero(reach > room)
    centre, steps = phasor[quantity], generators_of(quantity)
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
