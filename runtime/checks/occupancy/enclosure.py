"""How far the power flow and its derivative are from their linear model, over a box of powers.

With ΔU = D + η, where D is the linear part, η = -Z·(reaction·η + e) and e is the currents'
remainder. Take any w that this maps strictly inside itself. η is 0 at the centre and moves
continuously, so it can never reach w. The load models must be continuous.
All quantities are per unit.
"""

from collections.abc import Callable

import numpy as np

from grideco.compiler.arrays import Complexes, Floats, Integers
from grideco.compiler.network.load_model_bounds import ROUNDING_PU
from grideco.runtime.checks.occupancy.linear import Linearisation

STEPS = 30
INFLATION = 1.1
LOWEST_SHARE = 0.5  # of a port's voltage; a box that may go below it is split instead


class Enclosure:
    """The box in which each option has up to `half` chargers more or fewer than the centre.

    Each voltage and current lies within `error` of phasor + generators·t, for some |t| ≤ 1.
    `error` is None if the box is too large for that to be shown.
    """

    def __init__(self, linear: Linearisation, half: Floats) -> None:
        point, jacobian = linear.point, linear.jacobian
        self.stations = options = np.flatnonzero(half)
        self.phasor, half = linear.phasor, half[options]
        self.generators: Complexes = linear.responses(options) * half
        self._feedback = point.impedances.feedback(jacobian)
        self._quantities = point.impedances.quantities
        self._gain = self._feedback.gain(jacobian)
        self._reaction = np.abs(jacobian.alpha) + np.abs(jacobian.beta)
        self._power = np.abs(point.charger_power[:, options].toarray()) * half
        self._models = linear.load_models
        ports = point.limits.port_quantity
        self._steps = self.generators[ports] * np.exp(-1j * np.angle(linear.phasor[ports]))[:, None]
        self._radial = np.abs(self._steps.real).sum(axis=1)
        self._across = np.abs(self._steps.imag).sum(axis=1)
        self.largest = int(options[np.abs(self._steps).max(axis=0).argmax()])  # in its effect

        self.error: Floats | None = None
        zero = np.zeros(len(self._gain))
        found = _contained(lambda w: self._feedback @ (self._gain * w + self._spread(w)), zero)
        if found is not None:
            self.port_error, self.port_range = found, self._range(found)
            current = self._reaction * found + self._spread(found)
            self.error = self._quantities @ current + ROUNDING_PU

    def slope_errors(self, quantities: Integers) -> Floats | None:
        """Bounds how far the true derivatives of these quantities are from their generators,
        anywhere in the box. None if no bound is found.
        """
        low, high, radius = self.port_range
        change = self._models.linear_change(low, high, radius, self._power.sum(axis=1))[:, None]
        turned = self._power * (radius / (self._models.magnitude * low))[:, None]
        source, gain = change * np.abs(self._steps) + turned, self._gain[:, None] + change
        found = _contained(lambda w: self._feedback @ (gain * w + source), 0 * source)
        if found is None:
            return None
        return self._quantities.at(quantities, (self._reaction[:, None] + change) * found + source)

    def _range(self, error: Floats) -> tuple[Floats, Floats, Floats]:
        """low ≤ |U| ≤ high and |ΔU| ≤ radius at each port."""
        magnitude = self._models.magnitude
        return (
            magnitude - self._radial - error,
            np.hypot(magnitude + self._radial, self._across) + error,
            np.hypot(self._radial, self._across) + error,
        )

    def _spread(self, error: Floats) -> Floats:
        """Bounds |e| = |(ΔS·(κ - 1) + S·(κ + 1/κ - 2)) / Uᶜ + e_load|, where κ = Uᶜ/U."""
        low, high, radius = self._range(error)
        a = self._models.magnitude
        if np.any(low < LOWEST_SHARE * a):
            return np.full(len(a), np.inf)
        bounds = self._models.within(low, high)
        power = self._power.sum(axis=1) + np.abs(self._models.constant_power) * radius / a
        off_piece = bounds.departure + np.abs(bounds.offset)
        return np.asarray(power * radius / (a * low) + bounds.curvature * radius**2 + off_piece)


def _contained(step: Callable[[Floats], Floats], bound: Floats) -> Floats | None:
    """A w ≥ `bound` with step(w) < w, found by inflating. None if there seems to be none."""
    with np.errstate(invalid="ignore"):
        for _ in range(STEPS):
            image = step(bound)
            if not np.all(image < 1):
                break
            if np.all(image < bound):
                return bound
            bound = INFLATION * image + ROUNDING_PU
    return None
