import numpy as np
import pytest
from hypothesis import given, settings
from scipy import sparse

from grideco.compiler.network.iteration import iterate, largest_change
from grideco.compiler.network.jacobian import Jacobian
from grideco.compiler.network.loads import Loads
from grideco.compiler.network.network import GROUND, Network, Port
from grideco.compiler.network.powerflow import PowerFlowError, solve_power_flow
from tests.support.random_cases import cases


def one_resistor():
    """1 pu behind 1 pu of resistance, which can deliver at most 0.25 pu."""
    none = np.zeros(0, dtype=np.int64)
    loads = Loads(none, np.zeros((0, 0)), np.zeros((0, 1, 1), complex), np.zeros((0, 1)), ())
    admittance = sparse.csr_array([[1 + 0j]])
    return Network(("n",), np.ones(1), admittance, np.ones(1) + 0j, (Port(0, GROUND, 1.0),), loads)


@pytest.mark.parametrize("power", [0.0, 0.1, 0.24, 0.2499])
def test_the_high_voltage_solution_is_found_up_to_the_nose(power):
    voltage = solve_power_flow(one_resistor(), np.array([power + 0j]))
    assert voltage[0] == pytest.approx(0.5 + np.sqrt(0.25 - power), abs=1e-9)


def test_a_load_past_the_nose_is_an_error():
    with pytest.raises(PowerFlowError):
        solve_power_flow(one_resistor(), np.array([0.26 + 0j]))


@settings(max_examples=10)
@given(cases(edges=False))
def test_the_tangent_equals_finite_differences(case):
    point = case.study().problem.points[0]
    nothing = np.zeros(len(point.network.ports), complex)
    rows = point.limits.quantities.rows
    slopes = Jacobian(point.network, point.voltage, nothing).response(point.charger_power, rows)
    for step, slope in zip(1e-2 * np.eye(slopes.shape[1]), slopes.T, strict=True):
        difference = (point.power_flow(step) - point.power_flow(-step)) / 2e-2
        assert rows @ difference == pytest.approx(slope, abs=1e-5)


def test_each_power_flow_of_a_batch_ends_by_itself():
    """V = 1 - P/V. The loads need different numbers of steps, and one is past the nose."""

    def step(voltage, power):
        after = 1 - power / voltage
        return after, 2 * after, largest_change(voltage, after)

    power = np.array([0.2, 0.0, 0.3, 0.1])
    found = list(iterate(step, np.ones((1, 4)), power, steps=60, stalls=0))
    assert [columns.tolist() for columns, _, _ in found] == [[1], [3], [0]]
    for columns, voltage, solution in found:
        assert voltage[0] == pytest.approx(0.5 + np.sqrt(0.25 - power[columns]), abs=1e-10)
        assert solution == pytest.approx(2 * voltage)
