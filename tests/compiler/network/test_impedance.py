"""The sweeps, the core and the bounds on |Z|, against dense inverses."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from grideco.compiler.network.factors import Factors
from grideco.compiler.network.impedance import ImpedanceBound
from grideco.compiler.network.jacobian import Jacobian
from grideco.compiler.network.ordering import Ordering
from tests.support.large import as_if_large
from tests.support.random_cases import cases


def grid_of_buses(side):
    """The admittance of a square mesh, earthed at each bus."""
    chain = sparse.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sparse.csr_array(sparse.kronsum(chain, chain) * (1 - 2j))


def meshed(network):
    """With a tie between each of some pairs of far nodes."""
    nodes = np.arange(len(network.base_volts))
    ends = sparse.eye_array(len(nodes), format="csr")
    ties = ends[nodes[:3]] - ends[nodes[-3:]]
    return replace(network, admittance=network.admittance + (2 - 5j) * ties.T @ ties)


def dense_drops(network, jacobian):
    """The fall of the node voltages for currents of 1 and of j at each port, by real algebra."""
    admittance, incidence = network.admittance.toarray(), network.incidence.toarray()
    alpha, beta = (0, 0) if jacobian is None else (jacobian.alpha, jacobian.beta)
    direct = admittance + (incidence.T * alpha) @ incidence
    mirrored = (incidence.T * beta) @ incidence
    plus, minus = direct + mirrored, direct - mirrored
    inverse = np.linalg.inv(np.block([[plus.real, -minus.imag], [plus.imag, minus.real]]))
    size = len(admittance)
    drops = inverse[:size] + 1j * inverse[size:]
    return drops[:, :size] @ incidence.T, drops[:, size:] @ incidence.T


def test_a_long_chain_takes_few_rounds():
    chain = sparse.diags_array([1.0, 1.0, 1.0], offsets=[-1, 0, 1], shape=(4096, 4096))
    assert len(Ordering.of(chain, np.arange(4096)).starts) <= 20


@pytest.mark.parametrize("trans", ["N", "T"])
def test_sweeps_solve_a_mesh_that_needs_pivoting(trans):
    random = np.random.default_rng(0)
    matrix = grid_of_buses(9).tolil()
    matrix.setdiag(matrix.diagonal() * (random.random(81) > 0.3))
    matrix = sparse.csr_array(matrix) * random.uniform(0.5, 2, 81)
    columns = sparse.random_array((81, 11), density=0.2, rng=random, dtype=complex)
    with as_if_large():
        factors = Factors(matrix, Ordering.of(matrix, np.arange(81) // 2))
        solved = factors.between(None, columns, trans)
        left, right = factors.split_inverse(columns.T, columns, 1)
    dense = matrix.toarray()
    assert solved == pytest.approx(
        np.linalg.solve(dense if trans == "N" else dense.T, columns.toarray())
    )
    assert (left.T @ right).toarray() == pytest.approx(columns.T @ np.linalg.inv(dense) @ columns)


@settings(max_examples=25)
@given(cases(), st.booleans(), st.booleans())
def test_the_swept_bound_holds_the_dense_impedance(case, is_loaded, is_meshed):
    point = case.study().problem.points[0]
    with as_if_large():
        network = meshed(point.network) if is_meshed else replace(point.network)
        added = point.charger_power @ np.ones(point.charger_power.shape[1])
        jacobian = Jacobian(network, point.voltage, added) if is_loaded else None
        along, across = dense_drops(network, jacobian)
        turns = np.exp(1j * np.linspace(0, np.pi, 16))[:, None, None]
        for rows in (network.incidence, point.limits.quantities.rows):
            exact = np.abs(turns.real * (rows @ along) + turns.imag * (rows @ across)).max(axis=0)
            bound = ImpedanceBound(network, jacobian, rows) @ np.eye(len(network.ports))
            assert np.all(bound >= exact - 1e-6 * exact.max())
            if rows is network.incidence:
                assert bound.sum() <= 2 * exact.sum()


@settings(max_examples=15)
@given(cases())
def test_the_core_answers_as_the_whole_network_does(case):
    point = case.study().problem.points[0]
    with as_if_large():
        network, rows = replace(point.network), point.limits.quantities.rows
        jacobian = Jacobian(network, point.voltage, np.zeros(len(network.ports), complex))
        along, across = (rows @ each for each in dense_drops(network, jacobian))
        unit = sparse.eye_array(len(network.ports), dtype=complex)
        close = {"abs": 1e-6 * np.abs(along).max()}
        assert jacobian.drops(unit, rows) == pytest.approx(along, **close)
        assert jacobian.drops(1j * unit, rows) == pytest.approx(across, **close)
        assert jacobian.influence(rows) == pytest.approx(-along.real + 1j * across.real, **close)
