"""Inverters, at the output that the warning states."""

import pytest

from grideco.compiler.feeders.load import load_feeder
from tests.compiler.feeders.gridlabd.feeders import feeder, inverter, obj, save
from tests.compiler.feeders.gridlabd.variety import home

PANEL = obj("solar", "panel", parent="roof", rated_power="4 kW", soiling=1, derating=1)
SET_POINT = {"four_quadrant_control_mode": "CONSTANT_PQ", "P_Out": 5000}
OLD = {"inverter_type": "PWM", "generator_mode": "CONSTANT_PF"}


@pytest.mark.parametrize(
    ("settings", "panel", "scale", "delivered", "said"),
    [
        (SET_POINT, "", 1, 5000, "5.0 kW"),
        (SET_POINT | {"Q_Out": 800}, "", 0.5, 2500 + 400j, "generation_scale"),
        (SET_POINT | {"Q_Out": 800}, "", 0, 0, "5.0 kW"),
        (SET_POINT | {"P_Out": -2000}, "", 1, -2000, "-2.0 kW"),
        (SET_POINT, PANEL, 1, 3600, "3.6 kW"),
        (OLD | {"power_factor": 0.8}, PANEL, 1, 2880 + 2160j, "2.9 kW"),
        (OLD | {"rated_power": 3000}, PANEL, 1, 3000, "held to rated_power"),
        ({"four_quadrant_control_mode": "VOLT_VAR"}, PANEL, 1, 3600, "not simulated"),
        ({"generator_status": "OFFLINE"}, PANEL, 1, 0, "OFFLINE"),
        ({}, obj("battery", "cells", parent="roof"), 1, 0, "generating nothing"),
    ],
)
def test_an_inverter_is_a_negative_load(settings, panel, scale, delivered, said, tmp_path):
    text = feeder(home("triplex_meter", power_1=90), inverter("home", "BS", **settings), panel)
    found = load_feeder(save(tmp_path, text), generation_scale=scale)
    power = f"{-delivered.real}{-delivered.imag:+}j"
    plain = load_feeder(save(tmp_path, feeder(home("triplex_meter", power_1=90, power_12=power))))
    assert found.voltage == pytest.approx(plain.voltage, abs=1e-7)
    assert said in str(found.warnings)
