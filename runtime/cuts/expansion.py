"""The grid's first-order expansion around one plan."""

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Complexes, Floats, Integers
from grideco.compiler.network.responses import PortResponse
from grideco.compiler.parallel import cached_unlocked
from grideco.compiler.passes.project import ProjectedPoint
from grideco.runtime.checks.occupancy.linear import Linearisation

MOST_PRESSING = 60  # limits at a time, where each has very many slopes


class Expansion(Linearisation):
    """The linearisation that cuts are made from.

    A plan uses few options, but a cut needs them all. So this solves once for every option, on
    the network's core, and reads only the voltages and currents that are asked for. With very
    many options, it solves for those voltages and currents instead.
    """

    point: ProjectedPoint
    centre: Integers

    def __init__(self, point: ProjectedPoint, centre: Integers, voltage: Complexes) -> None:
        is_base = not (point.charger_power @ centre).any()
        super().__init__(point, centre, voltage, point.impedances.base if is_base else None)
        self._influences: dict[int, Complexes] = {}

    @cached_unlocked
    def port_response(self) -> tuple[PortResponse, PortResponse]:
        """P and Q, for each entry. A charger whose power is multiplied by κ moves the ports by
        P·Re κ + Q·Im κ.
        """
        point, jacobian = self.point, self.jacobian
        if point.has_many_options:
            split = point.split_response(jacobian.factors, jacobian.port_voltage)
            currents = (jacobian.currents(turn * point.entry_power) for turn in (1, 1j))
            along, across = (split.to(each, point.port_families) for each in currents)
            return along, across
        frame = np.exp(-1j * np.angle(jacobian.port_voltage))[:, None]

        def summed_up(at_core: Complexes) -> PortResponse:
            response = frame * (point.network.core.incidence @ at_core)
            own = response[point.charger_entries[0]]
            return PortResponse.of(response, point.port_families)._replace(at_chargers=own)

        return summed_up(self._response), summed_up(jacobian.core_response(1j * point.entry_power))

    def slopes(self, quantities: Integers) -> Complexes:
        """(quantities, options): the change of each of those phasors for one charger."""
        point = self.point
        if point.has_many_options:
            return self.jacobian.response(
                point.charger_power, point.limits.quantities.rows[quantities]
            )
        return np.asarray(point.core_rows[quantities] @ self._response @ point.charger_entries[2])

    def pressing(self, excess: Floats, steps: Floats | Integers) -> tuple[Integers, Integers]:
        """The side and the quantity of each family's worst limit, as in `Families.worst`."""
        most = MOST_PRESSING if self.point.has_many_options else None
        return self.point.quantity_families.worst(excess, steps, most)

    def predict(self, counts: Floats | Integers) -> Complexes:
        power = self.point.charger_power @ (counts - self.centre)
        drop = self.jacobian.drop(np.conj(power / self.jacobian.port_voltage))
        return np.asarray(self.phasor - self.point.limits.quantities.rows @ drop)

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

    @cached_unlocked
    def _response(self) -> Complexes:
        """(core, entries): the change of the core's voltages for one charger."""
        return self.jacobian.core_response(self.point.entry_power)
