"""The headline owns up to limits that were eased, and to lines that have none."""

from pathlib import Path

import pytest

from grideco.runtime.cli.closing import show_closing
from grideco.runtime.output.report.report import report_page
from tests.runtime.checks.stress.support import WIRE, evenly, plain, plan_for

TOWN = """Clear
New Circuit.syn basekv=115 pu=1.0 bus1=hv r1=0 x1=0.5 r0=0 x0=0.5
New Transformer.bank buses=(hv,sub) conns=(delta,wye) kvs=(115,12.47) kvas=(10000,10000) xhl=2
New Line.l1 bus1=sub bus2=depot length=0.5 r1=0.19 x1=0.38 r0=0.48 x0=1.2 units=km {rating}
New Line.l2 bus1=sub bus2=park length=0.5 r1=0.19 x1=0.38 r0=0.48 x0=1.2 units=km normamps=600
New Load.town bus1=depot kv=12.47 kw=8000 pf=0.95
"""
DEPOT = [("Depot", "depot", 20)]


def cautions(result):
    return {each.kind: each for each in result.cautions}


def headline(result):
    return report_page(result).partition("</header>")[0]


@pytest.mark.parametrize("mode", ["ease", "hold", "ignore"])
def test_chargers_behind_an_overloaded_line_are_named_in_the_headline(tmp_path, capsys, mode):
    feeder = TOWN.format(rating="normamps=250")
    result = plan_for(tmp_path, feeder, DEPOT, limits={"existing_violations": mode})
    [caution] = result.cautions
    assert (caution.kind, caution.elements) == ("overloaded", ("l1",))
    loading = f"{result.verification.highest_line_loading.value:.1%}"
    assert loading.startswith(("159", "160", "161")) and loading in caution.message
    top = headline(result)
    assert "Before you build" in top and "Busiest line" in top and "keeps those limits" not in top
    show_closing(result, [Path("report.html")])
    assert "keeps some limits only as they were eased" in " ".join(capsys.readouterr().out.split())


def test_an_overloaded_line_that_feeds_no_station_is_not_the_plans_doing(tmp_path):
    result = plan_for(tmp_path, TOWN.format(rating="normamps=250"), [("Park", "park", 20)])
    assert result.held_limits and result.chargers == 20 and result.cautions == ()


def test_an_overload_that_the_forecast_causes_is_told_from_todays(tmp_path):
    feeder = TOWN.format(rating="normamps=250")
    result = plan_for(tmp_path, feeder, DEPOT, feeder_keys={"load_scale": 1.4})
    forecast = cautions(result)["forecast"]
    assert forecast.elements == ("bank",)  # the line is overloaded at the file's own load too
    assert "1.4 times" in forecast.message and "1.4 times" in headline(result)


@pytest.mark.parametrize(
    ("limits", "is_named"),
    [({}, True), ({"default_line_amps": 900}, False), ({"line_loading": None}, False)],
)
def test_a_path_with_no_rated_line_is_named(tmp_path, limits, is_named):
    sites = [*DEPOT, ("Park", "park", 5), ("Yard", "sub", 5)]
    result = plan_for(tmp_path, TOWN.format(rating=""), sites, limits=limits)
    assert len(result.stations) == 3
    assert [each.elements for each in result.cautions] == [("Depot",)] * is_named
    assert ("limits.default_line_amps" in headline(result)) is is_named


def test_sound_buses_that_the_plan_takes_below_the_limit_are_counted(tmp_path):
    feeder = "Clear\nNew Circuit.c basekv=4.16 pu=1.0 bus1=b0 r1=0.01 x1=0.05 r0=0.01 x0=0.05\n"
    for number in range(1, 61):
        feeder += (
            f"New Line.l{number} bus1=b{number - 1} bus2=b{number} length=.05 {WIRE} normamps=900\n"
            f"New Load.h{number} bus1=b{number} kv=4.16 kw=20 pf=0.9 vminpu=0.5\n"
        )
    result = plan_for(tmp_path, feeder, [("Lot", "b40", 50)])

    def low(chargers):
        circuit = plain(feeder, evenly("b40", chargers)).Circuit
        readings = zip(circuit.AllNodeNames(), circuit.AllBusMagPu(), strict=True)
        return {node.partition(".")[0] for node, pu in readings if pu < 0.95}

    before, after, found = low(0), low(result.chargers), cautions(result)
    assert before and set(found["worsened"].elements) == before
    assert len(after - before) > 1 and set(found["newly_broken"].elements) == after - before
    assert f"takes {len(after - before)} buses that are within limits today" in headline(result)
