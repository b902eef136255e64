import numpy as np
import pytest

from grideco.compiler.inputs.sites.headroom import headrooms
from grideco.compiler.study.build import build_problem
from tests.compiler.inputs.sites.town import town


@pytest.mark.parametrize("connection", ["single_phase", "balanced"])
@pytest.mark.parametrize("limit", [0.8, 1.0])
def test_the_headroom_takes_its_transformer_to_the_limit(tmp_path, connection, limit):
    overrides = (f"candidates.connection={connection}", f"limits.transformer_loading={limit}")
    study = build_problem(town(tmp_path, *overrides))
    feeder, point = study.snapshots[0].feeder, study.problem.points[0]
    windings = feeder.windings
    rooms = headrooms(study.scenario, feeder, study.options)
    assert {room.transformer for room in rooms} == {"wye", "delta", "split", None}
    for option, room in zip(np.eye(len(rooms)), rooms, strict=True):
        if room.kw is not None:
            readings = (
                abs(windings.rows @ point.power_flow(option * room.kw / 7.2)) / windings.rating
            )
            own = [label.element == room.transformer for label in windings.labels]
            assert readings[own].max() == pytest.approx(limit, rel=0.025)
        port = np.flatnonzero(point.charger_power @ option)
        before, after = (
            point.network.incidence[port] @ v for v in (point.voltage, point.power_flow(option))
        )
        assert room.voltage_drop == pytest.approx(np.mean(1 - abs(after / before)), rel=0.1)
