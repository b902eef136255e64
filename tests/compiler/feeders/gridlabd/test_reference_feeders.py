"""The public feeders, against the voltages and controls that GridLAB-D recorded for them."""

import csv
import json

import pytest

from grideco.compiler.feeders.load import load_feeder

PAPER = ["downtown", "residential"]
TAXONOMY = ["GC-12.47-1", "R1-12.47-3", "R2-12.47-2", "R3-12.47-1", "R5-12.47-2"]


def feeder_file(shared, name):
    if name in PAPER:
        return shared / "data" / "grid-eco" / "test_cases" / name / "node.glm"
    return shared / "data" / "taxonomy" / f"{name}.glm"


def controls(shared, name):
    return json.loads((shared / "data" / "gridlabd" / f"{name}.controls.json").read_text())


@pytest.mark.parametrize("name", PAPER + TAXONOMY)
def test_voltages_agree_with_the_recorded_controls(shared, name):
    feeder = load_feeder(feeder_file(shared, name), **controls(shared, name))
    with (shared / "data" / "gridlabd" / f"{name}.voltages.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == len(feeder.buses)
    for row in rows:
        nodes = feeder.buses[row["node_name"].casefold()].nodes
        assert nodes
        for phase, node in nodes.items():
            column, sign = {"1": ("A", 1), "2": ("B", -1)}.get(phase, (phase, 1))
            volts = sign * complex(
                float(row[f"volt{column}_real"]), float(row[f"volt{column}_imag"])
            )
            assert abs(feeder.voltage[node] - volts / feeder.network.base_volts[node]) < 1e-5


# On R2-12.47-2 the outcome rests on GridLAB-D's capacitors acting a minute after they measure.
@pytest.mark.parametrize("name", sorted({*PAPER, *TAXONOMY} - {"R2-12.47-2"}))
def test_controls_settle_where_gridlabd_does(shared, name):
    feeder = load_feeder(feeder_file(shared, name))
    assert {"taps": feeder.taps, "capacitors": feeder.capacitors} == controls(shared, name)


def test_a_feeder_with_a_repeated_id_is_read(shared):
    feeder = load_feeder(feeder_file(shared, "R5-12.47-3"))
    # GridLAB-D's taps, once the ids are taken out of the file.
    expected = [[6, 6, 6], [2, 4, 2], [5, 6, 6], [3, 6, 6]]
    assert [list(taps.values()) for taps in feeder.taps.values()] == expected
    assert all(bus.nodes for bus in feeder.buses.values())
