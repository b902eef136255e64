"""A second bound on the chargers' part of the remainder, which keeps its convexity.

Moving chargers between sites mostly adds losses, and that can only bring a limit nearer.
Bounding each port by itself cannot see this. With δ = ΔU/Uᶜ,

    κ - 1 = -δ + δ²/(1 + δ),     δ = (slope·Δz + w) / |Uᶜ|,

so the ΔS terms are a quadratic form Δzᵀ·Q·Δz plus terms of third order. Write Q = Q⁺ - Q⁻, both
positive semidefinite. Then Q⁺ can be dropped, and Δzᵀ·Q⁻·Δz = Σ Δz_k·(Q⁻·Δz)_k is bounded by the
range of Q⁻·Δz over the region.
"""

import numpy as np

from grideco.compiler.arrays import Complexes, Floats
from grideco.compiler.network.jacobian import largest_response
from grideco.runtime.cuts.expansion import Expansion
from grideco.runtime.cuts.ranges import bound_kinks, bound_steps
from grideco.runtime.cuts.region import Region
from grideco.runtime.cuts.sectors import Sectors

SOLVES = 6
MOST_ROWS = 6  # at a time, since each costs an eigendecomposition
FEWEST_SHARERS = 2  # a limit that only one option affects gains nothing
EIGEN_ERROR = 1e-9  # relative to the largest entry of Q


class Convexity:
    """Holds while the plan stays in `region` and the port voltages in `sectors`.

    `load_error` bounds, at each port, what the loads' remainders add to |ΔU| (pu).
    """

    def __init__(
        self, expansion: Expansion, region: Region, sectors: Sectors, load_error: Floats
    ) -> None:
        self._region, self._centre = region, expansion.centre
        port, _, self._by_option = expansion.point.charger_entries
        magnitude = sectors.magnitude[port]
        along, across = (part.at_chargers for part in expansion.port_response)
        self._moving = np.flatnonzero((region.box.width > 0) | (region.box.low != self._centre))
        self._slope = (along @ self._by_option)[:, self._moving] / magnitude[:, None]
        # The norm of the real-linear map from κ - 1 to the voltage, times the bound on |κ - 1|.
        norm = largest_response(along, across)
        error = (norm * (sectors.radius / sectors.low)[port]) @ self._by_option
        unexplained = bound_kinks(region, error, -error, self._centre, SOLVES) + load_error[port]
        self._third_order = unexplained / magnitude + sectors.bend_radius[port]

    def narrow(self, factor: Complexes, least: Floats, most: Floats) -> tuple[Floats, Floats]:
        """The slopes `least` and `most` of the terms Re(factor·(κ - 1))·Δz, replaced in those
        rows where convexity gives a narrower pair.
        """
        width = (most - least)[:, self._moving]
        sharers = width.sum(axis=1) / width.max(axis=1, initial=1e-300)
        rows = np.argsort(-sharers, kind="stable")[:MOST_ROWS]
        rows = rows[sharers[rows] > FEWEST_SHARERS]
        if not len(rows):
            return least, most
        below, above = self._reach(factor[rows])
        is_better = (below + above)[:, self._moving].sum(axis=1) < width[rows].sum(axis=1)
        least, most = least.copy(), most.copy()
        least[rows[is_better]], most[rows[is_better]] = -below[is_better], above[is_better]
        return least, most

    def _reach(self, factor: Complexes) -> Floats:
        """(2, rows, options): how far below and above zero each option's coefficient can lie."""
        moving, options = self._moving, len(self._centre)
        gather = self._by_option[:, moving].T
        forms = np.array([gather @ -(row[:, None] * self._slope).real for row in factor])
        values, vectors = np.linalg.eigh((forms + forms.swapaxes(1, 2)) / 2)
        concave = np.zeros((len(factor), len(moving), options))
        concave[..., moving] = (vectors * np.minimum(values, 0)[:, None]) @ vectors.swapaxes(1, 2)
        rows = concave.reshape(-1, options)
        ends = bound_steps(self._region, np.vstack([-rows, rows]), self._centre, SOLVES)
        reach = np.zeros((2, len(factor), options))
        reach[..., moving] = np.maximum(ends.reshape(2, len(factor), -1), 0)
        reach += (np.abs(factor) * self._third_order) @ self._by_option
        furthest = np.maximum(self._region.box.most, self._centre).sum()
        reach += EIGEN_ERROR * np.abs(forms).max(axis=(1, 2), initial=0)[:, None] * furthest
        return reach
