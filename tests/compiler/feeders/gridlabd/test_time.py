"""Schedules and players, and the moment at which they are read."""

import re
from datetime import datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from grideco.compiler.feeders.gridlabd.translate import translate_glm
from grideco.spec.diagnostics import InputError
from tests.compiler.feeders.gridlabd.feeders import feeder, line, link, load, node, obj, save
from tests.compiler.feeders.gridlabd.variety import shop

WEEK = """schedule homes {
  winter { * 17-20 * 11-2 * 3; * 21-16 * 11-2 * 1 }
  rest
  {
    * * * 3-10 * 2  # flat
  }
}
schedule offices {
  0-29 8-18 * * 1-5 4;
  30-59 8-17 * * 1-5 5;
}
"""


def read(path, when="peak"):
    """The loads' total kW, and the warnings."""
    script = translate_glm(path, when)
    texts = (command.text for command in script.commands if command.text.startswith("New Load"))
    return sum(float(re.search(r" kw=(\S+)", text)[1]) for text in texts), str(script.warnings)


def played(folder, rows, key="constant_power_A", **more):
    save(folder, rows, "tape.csv")
    player = obj("player", "tape", parent="shop", property=key, file="tape.csv", **more)
    return save(folder, feeder(shop(constant_power_A=77e3), "module tape;\n", player))


@pytest.mark.parametrize(
    ("when", "kw", "said"),
    [
        ("peak", 80, "2000-01-03 17:30:00, the peak of total load"),
        ("start", 10, "2000-01-01 00:00:00, the clock's start"),
        ("2026-07-15 08:29:59", 60, "as asked"),
        ("2026-07-19 12:00:00", 20, "offices: no value is given for 2026-07-19 12:00:00"),
    ],
)
def test_the_moment(when, kw, said, tmp_path):
    text = feeder(WEEK, shop(constant_power_A_real="homes*1e4", base_power_B="1e4 * offices"))
    total, warnings = read(save(tmp_path, text), when)
    assert total == pytest.approx(kw)
    assert said in warnings


def test_the_peak_weighs_every_kind_of_load(tmp_path):
    ohms = "schedule ohms {\n* 0-2 * * * 5184\n* 3 * * * 518.4\n* 4-23 * * * 5184\n}\n"
    text = feeder(WEEK, ohms, shop(power_A="offices*1e4", constant_impedance_B_real="ohms"))
    total, warnings = read(save(tmp_path, text))
    assert total == pytest.approx(100)
    assert "2000-01-01 03:00:00" in warnings


def test_a_normal_schedule_sums_to_one(tmp_path):
    day = "schedule day { normal; * 0-17 * * * 1; * 18-23 * * * 3; }"
    assert read(save(tmp_path, feeder(day, shop(power_A="day*1000"))))[0] == 0.75


def test_a_schedule_that_nothing_follows_is_not_read(tmp_path):
    text = feeder("schedule shop { weighted; nonsense }", shop(power_A=1000))
    assert read(save(tmp_path, text)) == (1, "()")


def test_start_needs_a_clock(tmp_path):
    text = feeder(WEEK, shop(power_A="homes*1000")).replace("starttime", "stoptime")
    path = save(tmp_path, text)
    assert read(path)[0] == 3
    with pytest.raises(InputError, match="no clock"):
        read(path, "start")


def test_a_players_peak_may_lie_outside_the_clock(tmp_path):
    rows = "time,power\n# metered\n1999-07-01 00:00:00 EDT,1e3\n+1h,9+4j kVA\n+1h,2e3\n"
    path = played(tmp_path, rows)
    assert "1999-07-01 01:00:00" in read(path)[1]
    assert (read(path)[0], read(path, "start")[0]) == (9, 2)
    assert tmp_path / "tape.csv" in translate_glm(path).files


@pytest.mark.parametrize("row", ["{},{},{}", "{};{};{}", "{}\t{}\t{}", '"{}","{}","{}"'])
def test_a_player_drives_a_property_with_each_column(row, tmp_path):
    rows = row.format("2000-01-01 00:00:00", 1000, 4000)
    assert read(played(tmp_path, rows, "constant_power_A,constant_power_B"))[0] == 5


def test_many_loads_follow_one_players_value(tmp_path):
    save(tmp_path, "2000-01-01 00:00:00,0.5\n+1d,0.9\n+1d,0.7", "shape.csv")
    player = "class player { double value; }\n" + obj("player", "shape", file="shape.csv")
    text = feeder(player, shop(base_power_A="shape.value*1e4", base_power_B="shape.value*1e4"))
    assert read(save(tmp_path, text))[0] == pytest.approx(18)


def test_a_player_works_a_switch(tmp_path):
    save(tmp_path, "2000-01-01 00:00:00,CLOSED\n+1h,OPEN", "states.csv")
    player = obj("player", "p", parent="hub-shop", property="status", file="states.csv")
    parts = line("source", "hub"), node("hub"), link("switch", "hub", "shop"), load("shop"), player
    path = save(tmp_path, feeder(*parts))
    assert read(path)[0] > 0 == read(path, "2000-01-01 01:00:00")[0]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("7/1/2000 18:00,5", "is not a time"),
        ("+1h", "has no value"),
        ("+1h,lots", "not a fixed number"),
        ("+1h;1,5", "not a fixed number"),
        ("1999-01-01 00:00:00,5", "earlier than"),
    ],
)
def test_a_bad_row_is_named(row, message, tmp_path):
    with pytest.raises(InputError, match=message) as caught:
        read(played(tmp_path, f"2000-01-01 00:00:00,1\n\n{row}\n"))
    assert [(one.file.name, one.line) for one in caught.value.faults] == [("tape.csv", 3)]


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.integers(1, 9), st.integers(1, 99)), min_size=1, max_size=4),
    st.integers(0, 3),
    st.integers(-2, 90),
)
def test_a_loop_is_its_relative_rows_written_out(tmp_path_factory, steps, loops, minute):
    rows = "2000-01-01 00:00:00,500\n" + "".join(f"+{step}m,{kw}e3\n" for step, kw in steps)
    path = played(tmp_path_factory.getbasetemp(), rows, loop=loops)
    expected, time = 77 if minute < 0 else 0.5, 0
    for step, kw in steps * (loops + 1):
        time += step
        expected = kw if time <= minute else expected
    assert read(path, str(datetime(2000, 1, 1) + timedelta(minutes=minute)))[0] == expected
    assert read(path)[0] == max(kw for _, kw in steps)
