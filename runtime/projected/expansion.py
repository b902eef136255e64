"""The grid's first-order expansion around one plan."""

from functools import cached_property

import numpy as np

from grideco.compiler.arrays import Complexes, Floats, Integers
from grideco.compiler.network.law_bounds import PortLaws
from grideco.compiler.network.tangent import Tangent
from grideco.compiler.passes.project import ProjectedPoint


class Expansion:
    """Every gauge's phasor at the plan `centre`, and its slope in each option's count."""

    def __init__(self, point: ProjectedPoint, centre: Integers, voltage: Complexes) -> None:
        self.point = point
        self.centre = centre
        self._added = point.charger_power @ centre
        self.tangent = Tangent(point.network, voltage, self._added)
        rows = point.limits.gauges.rows
        self.phasor: Complexes = rows @ voltage
        self._response = self.tangent.response(point.entry_power)
        self.slope: Complexes = rows @ (self._response @ point.charger_entries[2])

    @cached_property
    def laws(self) -> PortLaws:
        return PortLaws(self.point.network, np.abs(self.tangent.port_voltage), self._added)

    @cached_property
    def port_response(self) -> tuple[Floats, Floats]:
        """(P, Q), each (2·ports, entries). One charger whose power is multiplied by the complex κ
        moves the ports' voltages by P·Re κ + Q·Im κ: first the radial parts, then the tangential.
        """
        point = self.point
        turn = np.exp(-1j * np.angle(self.tangent.port_voltage))[:, None]
        along, across = (
            turn * (point.network.incidence @ response)
            for response in (self._response, self.tangent.response(1j * point.entry_power))
        )
        return np.vstack([along.real, along.imag]), np.vstack([across.real, across.imag])

    def predict(self, counts: Floats | Integers) -> Complexes:
        return np.asarray(self.phasor + self.slope @ (counts - self.centre))

    def influence(self, gauges: Integers, directions: Complexes) -> Complexes:
        """h such that port currents e move each gauge by Re(h·e) along its unit direction."""
        rows = self.point.limits.gauges.rows[gauges].toarray()
        return self.tangent.influence(np.conj(directions)[:, None] * rows)
