"""The capacity under each kind of limit alone, against bisection in plain OpenDSS."""

import csv

import pytest

from benchmarks.bisection import PlainFeeder
from grideco.runtime import map_capacity
from grideco.runtime.cli.app import run_command_line
from tests.runtime.connection.support import REGULATOR, feeder_text

SHOP = (
    "New Transformer.shop buses=[n7 shop] kvs=[12.47 0.48] kvas=[300 300] xhl=3 %loadloss=1\n"
    "New Load.shop bus1=shop kv=0.48 kw=100 pf=0.9 vminpu=0.6\n"
)


@pytest.mark.parametrize("free", [False, True])
def test_each_column_is_the_capacity_under_its_limits_alone(tmp_path, free):
    text = feeder_text(SHOP + REGULATOR).replace("[12.47]", "[12.47 0.48]")
    (feeder := tmp_path / "rural.dss").write_text(text)
    plain = PlainFeeder([f'Redirect "{feeder}"'], free_controls=free)

    def is_low(at_shop):
        circuit = plain.dss.Circuit
        volts = zip(circuit.AllNodeNames(), circuit.AllBusMagPu(), strict=True)
        return any(pu < 0.95 for node, pu in volts if node.startswith("shop") == at_shop)

    for row in map_capacity(feeder, buses=["n3", "n8", "shop"], free_controls=free).buses:
        tests = {
            "thermal_kw": lambda broken: bool(broken & {"line_loading", "transformer_loading"}),
            "primary_voltage_kw": lambda _: is_low(False),
            "customer_voltage_kw": lambda _: is_low(True),
        }
        ours = {key: getattr(row, key) for key in tests}
        assert min(filter(None, ours.values())) == row.kw
        for key, kw in ours.items():
            # With the controls free, a limit may break just before a tap moves, and then mend.
            shares = (0.3, 0.6, 0.9, 1.0, 1.002, 1.004, 1.007, 1.01) if kw else ()
            broken = [tests[key](plain.breaches(row.bus, share * kw)) for share in shares]
            assert not any(broken[:4])
            assert any(broken[4:]) or kw is None
        assert None not in (ours["customer_voltage_kw"], ours["thermal_kw"]) or row.bus != "shop"


def test_a_kind_that_the_feeder_lacks_is_empty(tmp_path):
    (feeder := tmp_path / "rural.dss").write_text(feeder_text().replace(" normamps=200", ""))
    [row] = map_capacity(feeder, buses=["n8"]).buses
    assert (row.thermal_kw, row.primary_voltage_kw, row.customer_voltage_kw) == (None, row.kw, None)


def test_the_total_alone_is_the_same_and_has_no_empty_columns(tmp_path):
    (feeder := tmp_path / "rural.dss").write_text(feeder_text())
    tables = []
    for words in ([], ["--total-only"]):
        assert run_command_line(["capacity", str(feeder), "--out", str(tmp_path), *words]) == 0
        tables.append([*csv.reader((tmp_path / "capacity.csv").read_text().splitlines())])
    assert [row[:-3] for row in tables[0]] == tables[1]
    assert "Loading alone" not in (tmp_path / "capacity.html").read_text(encoding="utf-8")
