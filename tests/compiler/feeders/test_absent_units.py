"""A phase that is rated 0 kVA beside rated ones."""

import pytest

from grideco.compiler.feeders.load import load_feeder
from grideco.spec import InputError
from tests.spec.helpers import write
from tests.support.examples import study_of

MODEL = """\
module powerflow {{ solver_method NR; }}
object node {{ name src; phases ABCN; nominal_voltage 7200; bustype SWING; }}
object transformer_configuration {{
  name plate; connect_type {connection}; primary_voltage 12470; secondary_voltage 480;
  power_rating 50; powerA_rating 0; powerB_rating 25; powerC_rating 25;
  resistance 0.005; reactance 0.02;
}}
object transformer {{ name bank; phases ABCN; from src; to yard; configuration plate; }}
object load {{ name yard; phases ABCN; nominal_voltage 277.128; constant_power_B 10000; }}
object line_configuration {{ name wire; z11 0.4+1j; z22 0.4+1j; z33 0.4+1j; }}
object overhead_line {{ phases ABCN; from yard; to shed; configuration wire; length 90; }}
object node {{ name shed; phases ABCN; nominal_voltage 277.128; }}
object transformer_configuration {{
  name small; connect_type DELTA_GWYE; primary_voltage 480; secondary_voltage 208;
  power_rating 30; resistance 0.005; reactance 0.02;
}}
object transformer {{ name dry; phases ABCN; from shed; to office; configuration small; }}
object node {{ name office; phases ABCN; nominal_voltage 120; }}
"""


@pytest.mark.parametrize("connection", ["WYE_WYE", "DELTA_GWYE"])
def test_no_connection_behind_it_draws_through_it(tmp_path, connection):
    feeder = load_feeder(write(tmp_path / "f.glm", MODEL.format(connection=connection)))
    offered = {
        name: "".join(each.phase for each in bus.connections) for name, bus in feeder.buses.items()
    }
    # Of the delta's coils only that from B to C is whole, and it feeds the office's phase C.
    assert offered == {"src": "ABC", "yard": "BC", "shed": "BC", "office": "C"}
    assert feeder.buses["shed"].no_unit["A"].element == "bank"
    assert feeder.warnings[-1].endswith("no charger draws through it: bank A")


def test_a_site_pinned_to_it_is_told_which_winding(tmp_path):
    write(tmp_path / "f.glm", MODEL.format(connection="WYE_WYE"))
    write(tmp_path / "s.csv", "bus,phase,max,cost\nshed,A,4,100\n")
    scenario = """\
version: 2
feeder: {path: f.glm}
candidates: {path: s.csv, connection: single_phase}
charger: {kw: 7.2}
costs: {budget: 1000, per_charger: 1}
demand: {chargers: 0}
service_radius_m: 0
"""
    with pytest.raises(InputError, match="'bank', which is rated 0 kVA"):
        study_of(write(tmp_path / "s.yaml", scenario))
