"""A derived bound on how far any port voltage can be from a known operating point."""

import numpy as np

from grideco.compiler.arrays import Floats
from grideco.compiler.network.impedance import ImpedanceBound
from grideco.compiler.network.load_model_bounds import PortModels

ROUNDS = 60
SETTLED = 0.99
ROUNDING_PU = 1e-9  # covers the error of the known point and of the factors


def enclose(
    impedance: ImpedanceBound, models: PortModels, lower: Floats, upper: Floats, pushed: Floats
) -> Floats:
    """r (pu) with |ΔU| ≤ r for every solution whose port voltages keep lower ≤ |U| ≤ upper.

    `pushed` bounds |Z|·(|ΔS| / lower), ΔS being the change of the chargers' power. Since
    ΔU = -Z·ΔI, a valid r stays valid under r ← pushed + |Z|·(lipschitz·r + jump).
    """
    magnitude = models.magnitude
    radius = magnitude + upper
    for _ in range(ROUNDS):
        low = np.maximum(lower, magnitude - radius)
        high = np.minimum(upper, magnitude + radius)
        bounds = models.within(low, high)
        before = radius
        for _ in range(4):
            current = bounds.lipschitz * radius + bounds.jump
            radius = np.minimum(radius, pushed + impedance @ current + ROUNDING_PU)
        if np.all(radius > SETTLED * before):
            break
    return np.asarray(radius)
