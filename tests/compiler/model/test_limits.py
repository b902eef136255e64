import numpy as np
import pytest
from hypothesis import given

from grideco.compiler.feeders.opendss.engine.reference import Reference
from grideco.compiler.network.monitored import Quantity
from grideco.spec import InputError
from tests.support.examples import SMALL, study_of
from tests.support.random_cases import cases

# With no chargers, phase A is near 0.97 pu at main and shop, and the shop's phase B is at 44 %.
HOLD = "limits.existing_violations=hold"
BROKEN = ("limits.voltage_min=0.99", "limits.transformer_loading=0.3", HOLD)
LOADED_PORT = Quantity("voltage", "main", "A")
UNLOADED_NODE = Quantity("voltage", "shop", "A")
WINDING = Quantity("transformer", "shop", "B")


def limits_by_quantity(study):
    limits = study.problem.points[0].limits
    ranges = zip(limits.lower, limits.upper, strict=True)
    return dict(zip(limits.quantities.labels, ranges, strict=True))


def base_readings(study):
    feeder = study.snapshots[0].feeder
    solution = Reference(feeder).solve()
    values = [*solution.voltages, *(solution.windings / feeder.windings.rating)]
    return dict(zip(feeder.voltages.labels + feeder.windings.labels, values, strict=True))


def test_hold_moves_only_the_broken_side_of_broken_quantities():
    study = study_of(SMALL, *BROKEN)
    limits, base = limits_by_quantity(study), base_readings(study)
    for quantity in (LOADED_PORT, UNLOADED_NODE):
        assert limits.pop(quantity) == pytest.approx((base[quantity] - 0.005, 1.05))
    assert limits.pop(WINDING) == pytest.approx((0, base[WINDING] + 0.01))
    assert set(limits.values()) == {(0.99, 1.05), (0, 0.3)}
    held = {each.quantity for each in study.snapshots[0].existing}
    assert held == {LOADED_PORT, UNLOADED_NODE, WINDING}
    assert "breaks 3 of its limits" in study.warnings[-1]


def test_hold_raises_an_upper_voltage_limit():
    study = study_of(SMALL, "limits.voltage_max=1.01", HOLD)
    source = Quantity("voltage", "source", "A")
    expected = (0.95, base_readings(study)[source] + 0.005)
    assert limits_by_quantity(study)[source] == pytest.approx(expected)


def test_ignore_drops_a_limit_but_a_port_keeps_a_floor_and_a_ceiling():
    study = study_of(
        SMALL, *BROKEN, "limits.voltage_max=0.995", "limits.existing_violations=ignore"
    )
    limits, base = limits_by_quantity(study), base_readings(study)
    assert WINDING not in limits
    assert limits[UNLOADED_NODE] == (0, 0.995)
    assert limits[Quantity("voltage", "source", "A")] == (0.99, np.inf)
    assert limits[LOADED_PORT] == pytest.approx((0.7 * base[LOADED_PORT], 0.995))
    high_port = Quantity("voltage", "main", "C")
    assert limits[high_port] == pytest.approx((0.99, 1.3 * base[high_port]))


def test_error_names_every_broken_limit():
    with pytest.raises(InputError) as raised:
        study_of(SMALL, *BROKEN, "limits.existing_violations=error")
    assert len(raised.value.faults) == 3
    assert "on transformer 'shop' phase B is above the limit of 30.0%" in str(raised.value)
    assert "at bus 'main' phase A is below the limit of 0.9900 pu" in str(raised.value)


def test_error_accepts_a_feeder_that_complies():
    assert not study_of(SMALL, "limits.existing_violations=error").snapshots[0].existing


def test_a_limit_that_is_turned_off_leaves_no_quantity():
    limits = limits_by_quantity(study_of(SMALL, "limits.transformer_loading=null"))
    assert {quantity.kind for quantity in limits} == {"voltage"}


@given(cases())
def test_every_port_is_bounded_and_the_base_case_complies(case):
    for point in case.study().problem.points:
        limits, quantity = point.limits, point.limits.port_quantity
        ports = np.abs(point.network.incidence @ point.voltage)
        assert limits.quantities.read(point.voltage)[quantity] == pytest.approx(ports)
        assert np.all(limits.lower[quantity] > 0) and np.all(np.isfinite(limits.upper[quantity]))
        assert np.all((limits.lower > 0) | np.isfinite(limits.upper))
        assert limits.excess(point.voltage).max() <= 1e-9


@pytest.mark.parametrize("depth", [-0.001, 0.0, 0.0004, 0.003, 0.02])
def test_ease_leaves_every_voltage_the_depth_of_the_worst_violation(depth):
    base = {
        at: value for at, value in base_readings(study_of(SMALL)).items() if at.kind == "voltage"
    }
    floor, ceiling = min(base.values()) + depth, max(base.values()) + 0.001
    study = study_of(
        SMALL, f"limits.voltage_min={floor:.12f}", f"limits.voltage_max={ceiling:.12f}"
    )
    room, limits = min(max(depth, 0), 0.005), limits_by_quantity(study)
    for quantity, value in base.items():
        expected = min(floor, value - room), max(ceiling, value + room)
        assert limits[quantity] == pytest.approx(expected, abs=1e-8)
    assert limits[WINDING] == (0, 1)
    assert (len(study.snapshots[0].moved) > len(study.snapshots[0].existing)) == (depth > 0.001)


def test_ease_gives_each_kind_its_own_room():
    loading = base_readings(study_of(SMALL))[WINDING]
    limits = limits_by_quantity(
        study_of(SMALL, "version=2", f"limits.transformer_loading={loading - 0.004:.12f}")
    )
    assert limits.pop(WINDING) == pytest.approx((0, loading + 0.004))
    assert limits[LOADED_PORT] == (0.95, 1.05)
