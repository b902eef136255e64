"""The bounds on load models hold at sampled voltages, whatever the pieces and jumps."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis.strategies import integers
from scipy import sparse

from grideco.compiler.network.jacobian import current_derivatives, port_current
from grideco.compiler.network.load_model_bounds import PortModels
from grideco.compiler.network.loads import Loads
from grideco.compiler.network.network import GROUND, Network, Port

PORTS = 40
seeds = integers(0, 2**32)


def random_network(random):
    count = PORTS + 10
    edges = np.sort(random.uniform(0.8, 1.2, (count, 2)), axis=1)
    edges[random.random(count) < 0.4] = np.inf
    exponents = np.column_stack([np.zeros(count), random.choice([0.8, 1, 2, 3, -0.5], (count, 2))])
    coefficients = random.normal(size=(count, 3, 3, 2)).view(complex)[..., 0]
    coefficients *= random.random((count, 1, 3)) < 0.5
    loads = Loads(np.arange(count) % PORTS, edges, coefficients, exponents, ("load",) * count)
    ports = tuple(Port(node, GROUND, 1.0) for node in range(PORTS))
    ones = np.ones(PORTS)
    return Network(("n",) * PORTS, ones, sparse.eye_array(PORTS), ones + 0j, ports, loads)


@settings(max_examples=60)
@given(seeds)
def test_currents_stay_within_their_bounds(seed):
    random = np.random.default_rng(seed)
    network = random_network(random)
    centre = random.uniform(0.85, 1.15, PORTS) * np.exp(6j * random.random(PORTS))
    added = random.normal(size=(PORTS, 2)).view(complex)[:, 0] * (random.random(PORTS) < 0.3)
    scale = 10 ** random.uniform(-2, -0.5)
    low, high = np.sort(abs(centre) + scale * random.uniform(-1, 1, (2, PORTS)), axis=0)
    models = PortModels(network, abs(centre), added)
    bounds = models.within(low, high)
    alpha, beta = current_derivatives(network, centre, added)
    for turn in scale * np.array([0, 0.3, 1, 10]).repeat(5):
        angle = np.angle(centre) + turn * random.uniform(-1, 1, PORTS)
        voltage = random.uniform(low, high) * np.exp(1j * angle)
        step = voltage - centre
        change = port_current(network, voltage, added) - port_current(network, centre, added)
        assert np.all(abs(change) <= bounds.lipschitz * abs(step) + bounds.jump + 1e-12)
        rest = change - alpha * step - beta * np.conj(step) - bounds.offset * np.exp(1j * angle)
        rest -= np.conj(models.constant_power * step**2 / (centre**2 * voltage))
        assert np.all(abs(rest) <= bounds.curvature * abs(step) ** 2 + bounds.departure + 1e-12)


@given(seeds)
def test_clipped_laws_are_the_same_inside_their_range(seed):
    random = np.random.default_rng(seed)
    loads = random_network(random).loads
    low, high = np.sort(random.uniform(0.75, 1.25, (2, len(loads))), axis=0)
    clipped = loads.between(low, high)
    for magnitude in np.linspace(low, high, 9):
        assert clipped.power(magnitude) == pytest.approx(loads.power(magnitude))
    inside = (clipped.edges >= low[:, None]) & (clipped.edges < high[:, None])
    assert np.all(inside | np.isinf(clipped.edges))
