"""The grid's first-order expansion around one plan."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Complexes, Floats, Integers
from grideco.compiler.passes.project import ProjectedPoint
from grideco.runtime.checks.occupancy.linear import Linearisation


class PortResponse(NamedTuple):
    """What one charger does to the ports' voltages, each taken along and across its own phasor.

    An entry is one phase of one option.
    """

    at_chargers: Complexes  # (entries, entries)
    # (2·families, entries): the hull of each family's radial parts, and then of its tangential.
    middle: Floats
    half: Floats


class Expansion(Linearisation):
    """The linearisation that cuts are made from.

    A plan uses few options, but a cut needs them all. So this solves once for every option, on
    the network's core, and reads only the voltages and currents that are asked for.
    """

    point: ProjectedPoint
    centre: Integers

    def __init__(self, point: ProjectedPoint, centre: Integers, voltage: Complexes) -> None:
        is_base = not (point.charger_power @ centre).any()
        super().__init__(point, centre, voltage, point.impedances.base if is_base else None)
        self._influences: dict[int, Complexes] = {}

    @cached_property
    def port_response(self) -> tuple[PortResponse, PortResponse]:
        """P and Q. A charger whose power is multiplied by κ moves the ports by P·Re κ + Q·Im κ."""
        point = self.point
        frame = np.exp(-1j * np.angle(self.jacobian.port_voltage))[:, None]

        def summed_up(at_core: Complexes) -> PortResponse:
            response = frame * (point.network.core.incidence @ at_core)
            hulls = [point.port_families.hull(part) for part in (response.real, response.imag)]
            return PortResponse(response[point.charger_entries[0]], *np.concatenate(hulls, axis=1))

        across = self.jacobian.core_response(1j * point.entry_power)
        return summed_up(self._response), summed_up(across)

    def slopes(self, quantities: Integers) -> Complexes:
        """(quantities, options): the change of each of those phasors for one charger."""
        rows = self.point.network.core.reading(self.point.limits.quantities.rows[quantities])
        return np.asarray(rows @ self._response @ self.point.charger_entries[2])

    def predict(self, counts: Floats | Integers) -> Complexes:
        steps = self.point.charger_entries[2] @ (counts - self.centre)
        change = self.point.network.core.lifted(self._response @ steps)
        return np.asarray(self.phasor + self.point.limits.quantities.rows @ change)

    def influence(self, quantities: Integers, directions: Complexes) -> Complexes:
        """h such that port currents e move each quantity by Re(h·e) along its unit direction."""
        if missing := sorted(set(quantities.tolist()) - self._influences.keys()):
            rows = self.point.limits.quantities.rows[missing]
            both = self.jacobian.influence(sparse.vstack([rows, -1j * rows], format="csr"))
            pairs = both.reshape(2, len(missing), -1).swapaxes(0, 1).copy()
            self._influences.update(zip(missing, pairs, strict=True))
        parts = np.column_stack([directions.real, directions.imag])
        answer = np.empty((len(quantities), len(self.jacobian.port_voltage)), dtype=complex)
        for row, quantity in enumerate(quantities.tolist()):
            answer[row] = (parts[row] @ self._influences[quantity].view(float)).view(complex)
        return answer

    @cached_property
    def _response(self) -> Complexes:
        """(core, entries): the change of the core's voltages for one charger."""
        return self.jacobian.core_response(self.point.entry_power)
