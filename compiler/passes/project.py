"""project: eliminate the network, so that the charger counts are the only variables."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy import sparse

from grideco.compiler.algebra.program import ModelSize
from grideco.compiler.arrays import Complexes, Integers, Sparse
from grideco.compiler.model.problem import LIMIT_TOLERANCE, OperatingPoint, Problem
from grideco.compiler.model.rules.siting import Siting
from grideco.compiler.network.factors import Factors
from grideco.compiler.network.families import Families
from grideco.compiler.network.powerflow import mismatch
from grideco.compiler.network.responses import SplitResponse

MOST_FAMILY_ENTRIES = 1_000_000  # families times the chargers' phases, where the options are many


class ProjectedPoint(OperatingPoint):
    """An operating point seen from its ports, where ΔU = -Z·ΔI."""

    @classmethod
    def of(cls, point: OperatingPoint) -> "ProjectedPoint":
        within = point.within_limits
        return cls(**{each.name: getattr(within, each.name) for each in fields(within)})

    @cached_property
    def charger_entries(self) -> tuple[Integers, Complexes, Sparse]:
        """The port and power of each entry of `charger_power`, and what sums entries by option."""
        entries = sparse.coo_array(self.charger_power)
        positions = np.arange(entries.nnz), entries.col
        shape = entries.nnz, entries.shape[1]
        by_option = sparse.csr_array((np.ones(entries.nnz), positions), shape=shape)
        return entries.row.astype(np.int64), entries.data, by_option

    @cached_property
    def entry_power(self) -> Sparse:
        """(ports, entries): `charger_power` with a column for each entry."""
        port, power, _ = self.charger_entries
        shape = len(self.port_lower), len(port)
        return sparse.csr_array((power, (port, np.arange(len(port)))), shape=shape)

    @cached_property
    def port_families(self) -> Families:
        base, power = self.impedances.base, self.charger_power
        if not self.has_many_options:
            return Families.of(base, self.voltage, power, self.network.incidence, to_scale=True)
        split = self.split_response(base.factors, base.port_voltage)
        return split.families(MOST_FAMILY_ENTRIES // power.nnz + 1)

    def split_response(self, factors: Factors, port_voltage: Complexes) -> SplitResponse:
        return SplitResponse(self.network.core, factors, port_voltage, self.charger_entries[0])


@dataclass(frozen=True, eq=False)
class Projected:
    """The siting rules, and limits on quantities that are functions of the counts alone.

    A plan maps back to voltages through each point's `power_flow`.
    """

    siting: Siting
    points: tuple[ProjectedPoint, ...]

    @property
    def size(self) -> ModelSize:
        rules, variables = self.siting.program.matrix.shape
        limits = sum(len(point.limits.upper) for point in self.points)
        ports = sum(len(point.network.ports) for point in self.points)
        return ModelSize(variables, variables, rules + limits, ports)

    def residual(self, counts: Integers, voltages: Sequence[Complexes]) -> float:
        """How far (pu) a plan's node voltages are from this model's, or past a limit."""
        breaches = []
        for at, flow in zip(self.points, voltages, strict=True):
            breaches.append(mismatch(at.network, at.charger_power @ counts, flow))
            breaches.append(at.limits.excess(flow).max() - LIMIT_TOLERANCE)
        return float(np.max(breaches))


def apply(problem: Problem) -> Projected:
    return Projected(problem.siting, tuple(map(ProjectedPoint.of, problem.points)))
