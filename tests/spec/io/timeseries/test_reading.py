"""The one reading of a table: what is inferred, what is declared, and what is refused."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from grideco.spec import InputError, load_scenario
from grideco.spec.io.timeseries.table import read_profile
from grideco.spec.scenario.profile import ProfileSpec
from tests.spec.io.timeseries.test_table import HOUR, NAMES, TIMES
from tests.spec.io.timeseries.test_table import read as read_once
from tests.support.examples import SMALL

QUARTER = HOUR / 4


def read(folder, *lines, **keys):
    """Also checks that the reading, as keys, gives the same table."""
    table = read_once(folder, *lines, **keys)
    again = read_once(folder, *lines, **table.reading.model_dump())
    for field in ("reading", "clock", "load_scale", "generation_scale", "charger_share"):
        assert getattr(again, field) == getattr(table, field)
    return table


def refusal(folder, *lines, **keys):
    with pytest.raises(InputError) as caught:
        read_once(folder, *lines, **keys)
    return str(caught.value.faults[0])


def names(table):
    return [*table.clock.names()]


@pytest.mark.parametrize(
    ("heading", "spell", "time", "stamps"),
    [
        (
            "Data Date,Hour Number,Local Time at End of Hour,UTC Time at End of Hour",
            lambda at: f"{at:%m/%d/%Y},{at.hour + 1},{at + HOUR:%m/%d/%Y %I:%M %p},{at + 6 * HOUR}",
            "Local Time at End of Hour",
            "end",
        ),
        (
            "SETTLEMENTDATE,PERIODTYPE",
            "{:%Y/%m/%d %H:%M:%S},TRADE".format,
            "SETTLEMENTDATE",
            "start",
        ),
        ("SETTLEMENTDATE", lambda at: at + HOUR, "SETTLEMENTDATE", "end"),
        ("Zeitstempel", "{:%d.%m.%Y %H:%M}".format, "Zeitstempel", "start"),
        ("Datum,Uhrzeit", "{0:%d.%m.%Y},{0:%H:%M} Uhr".format, ("Datum", "Uhrzeit"), "start"),
        ("Updated,From,To", lambda at: f"{TIMES[0]},{at},{at + HOUR}", "From", "start"),
        (
            "Date,Hour Ending",
            lambda at: f"{at:%m/%d/%Y},{at + HOUR:%H:%M}",
            ("Date", "Hour Ending"),
            "end",
        ),
        ("Date,Time", lambda at: f"{at:%Y-%m-%d},{at.hour / 24:.7f}", ("Date", "Time"), "start"),
        ("Date,Time", lambda at: f"{at:%Y-%m-%d},{at.hour + 1}00", ("Date", "Time"), "end"),
        ("time", lambda at: f"{at:%m/%d/%Y}" + f" {at:%H:%M}" * bool(at.hour), "time", "start"),
    ],
)
def test_the_times_are_found_by_their_content(tmp_path, heading, spell, time, stamps):
    table = read(tmp_path, f"{heading},Demand (MW)", *(f"{spell(at)},5" for at in TIMES))
    assert (names(table), table.warnings) == (NAMES, [])
    assert (table.reading.time, table.reading.stamps) == (time, stamps)


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("hour", "0 0.25 0.5 0.75 1 1.25"),
        ("time", "0000 0015 0030 0045 0100 0115"),
        ("time", "0 15 30 45 100 115"),
        ("time", "0.00 0.15 0.30 0.45 1.00 1.15"),
        ("Time (min)", "0 15 30 45 60 75"),
    ],
)
def test_quarter_hours_with_no_date(tmp_path, heading, cells):
    table = read(tmp_path, f"{heading},kW", *(f"{cell},5" for cell in cells.split()))
    assert names(table) == [f"day 1 {TIMES[0] + step * QUARTER:%H:%M}" for step in range(6)]


def test_a_serial_day_needs_its_hour(tmp_path):
    table = read(tmp_path, "Date,Hour Ending,kW", "45850,23,5", "45850,24,5", "45851,1,5")
    assert names(table) == NAMES[22:25]


def test_a_data_frames_index_is_not_the_hour_of_a_date(tmp_path):
    table = read(tmp_path, ",date,kW", "0,2025-07-12,5", "1,2025-07-13,5")
    assert names(table) == NAMES[::24]


def test_24_00_in_a_workbook_on_the_1904_date_system(tmp_path):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    for row in (["date", "time", "kW"], *([TIMES[0], at * HOUR, 5] for at in range(1, 25))):
        book.active.append(row)
    book.save(path := tmp_path / "year.xlsx")
    table = read_profile(path, ProfileSpec(path=path))
    assert (names(table), table.warnings) == (NAMES[:24], [])


def test_declared_keys_overrule_what_would_be_inferred(tmp_path):
    lines = "a,b,c", "25-07-12 01:00,1.500,7", "25-07-12 02:00,1.250,7"
    keys = {"time": "a", "time_format": "%y-%m-%d %H:%M", "stamps": "end", "column": "b"}
    table = read(tmp_path, *lines, **keys, unit="PU")
    assert (names(table), table.load_scale) == (NAMES[:2], [1.5, 1.25])
    assert "1500 is above 100" in refusal(tmp_path, *lines, **keys, unit="pu", decimal=",")


def test_times_in_utc_are_converted_to_the_feeders_zone(tmp_path):
    times = [datetime(2025, 11, 2, 6, tzinfo=UTC) + step * HOUR for step in range(4)]
    local = [f"2025-11-02 {at}" for at in ("00:00", "01:00", "01:00 (2)", "02:00")]
    for heading, form in (("time", "%Y-%m-%dT%H:%MZ"), ("Time (UTC)", "%Y-%m-%d %H:%M")):
        lines = f"{heading},kW", *(f"{at:{form}},5" for at in times)
        table = read(tmp_path, *lines, time_zone="America/Denver")
        assert (names(table), table.warnings) == (local, [])
        assert read(tmp_path, *lines).reading.time_zone == "UTC"


def test_only_the_zones_own_change_of_clocks_excuses_a_gap(tmp_path):
    lines = "time,kW", *(f"2025-03-30 0{hour}:00,5" for hour in (0, 1, 3, 4))
    assert read(tmp_path, *lines, time_zone="Europe/Berlin").warnings == []
    assert "1 gap" in read(tmp_path, *lines, time_zone="America/Denver").warnings[0]


@pytest.mark.parametrize(
    ("heading", "cells", "unit", "scales"),
    [
        ("Load (%)", "80 130", "percent", [0.8, 1.3]),
        ("load_scale (%)", "60 100%", "percent", [0.6, 1]),
        ("load", "80% 130%", "percent", [0.8, 1.3]),
        ("Demand (p.u.)", "0.4 0.8", "pu", [0.4, 0.8]),
        ("Parkway multiplier", "0.4 0.8", "pu", [0.4, 0.8]),
        ("Load MW 90% POE", "2 4", "MW", [0.5, 1]),
        ("MW", "3.000 4.000", "MW", [0.75, 1]),
        ("MW", "2 2.125 2.500", "MW", [0.8, 0.85, 1]),
        ("kW", "950 1.425 1.900", "kW", [0.5, 0.75, 1]),
        ("kW", '19 950 "1,900"', "kW", [0.01, 0.5, 1]),
    ],
)
def test_the_unit_and_the_decimal_mark(tmp_path, heading, cells, unit, scales):
    rows = (f"{name},{cell}" for name, cell in zip(NAMES, cells.split(), strict=False))
    table = read(tmp_path, f"Timestamp (local),{heading}", *rows)
    assert (table.reading.unit, table.warnings) == (unit, [])
    assert table.load_scale == pytest.approx(scales)


def test_percentages_of_generation_and_charging(tmp_path):
    table = read(tmp_path, "time,kW,generation_scale (%),charger_share (%)", "1,5,90,50", "2,5,0,5")
    assert (table.generation_scale, table.charger_share) == ([0.9, 0], [0.5, 0.05])
    assert read(tmp_path, "time,load", "h,%", "1,40", "2,80").load_scale == [0.4, 0.8]
    shares = read(tmp_path, "time,Load (%)", "1,0.4", "2,0.8")  # a workbook's cells of percent
    assert shares.load_scale == [0.4, 0.8] and "is read as pu" in shares.warnings[0]
    assert "add (%)" in read(tmp_path, "time,kW,generation_scale", "1,5,90").warnings[0]


def test_an_idle_inverters_draw_is_no_generation(tmp_path):
    table = read(tmp_path, "time,kW,PV kW", "1,5,-0.02", "2,5,150", "3,5,-0.01")
    assert (table.generation_scale, len(table.warnings)) == ([0, 1, 0], 1)
    assert "-30 is negative" in refusal(tmp_path, "time,kW,PV kW", "1,5,-30", "2,5,150")


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("first", [datetime(2025, 3, 9, 7), datetime(2025, 11, 2, 6)])
def test_a_register_is_read_by_its_gains_over_a_gap_and_a_change_of_clocks(tmp_path, first, way):
    times = (first.replace(tzinfo=UTC) + step * QUARTER for step in range(40))
    local = [at.astimezone(ZoneInfo("America/Denver")) for at in times]
    totals = [5000 + 10 * step + 10 * max(step - 34, 0) for step in range(40)]
    rows = [f"{at:%Y-%m-%d %H:%M},{total}" for at, total in zip(local, totals, strict=True)]
    del rows[30:32]
    table = read(tmp_path, "time,kWh", *rows[::way])
    assert table.load_scale[::way] == [0.5] * 32 + [1] * 5
    assert table.reading.unit == "cumulative" and "register" in table.warnings[0]
    assert read(tmp_path, "time,kWh", *rows, unit="kWh").load_scale[0] == 5000 / totals[-1]


@pytest.mark.parametrize(
    ("lines", "keys", "words"),
    [
        (["Read,Sent,kW", *(f"{at},{at + HOUR},5" for at in TIMES[3:6])], {}, "profile.time to"),
        (["time,kW", "01/02/2025 00:00,1"], {}, "'%m/%d/%Y %H:%M' or '%d/%m/%Y %H:%M'"),
        (["Time (s),kW", "0,5", "900,5", "1800,5", "2700,5"], {}, "profile.time_format"),
        (["Date,Time,kW", "2025-07-12,dawn,5", "2025-07-12,noon,5"], {}, "'2025-07-12 dawn'"),
        (["Date,Hour,kW", "12 mai 2025,1,5"], {}, "'12 mai 2025 1'"),
        (["time;kW", "1;5", "2;950", "3;1.400"], {}, "profile.decimal"),
        (["time,kW", "1,0.5"], {"decimal": ","}, "profile.decimal"),
        (["time,East,West", "1,5,4"], {}, "profile.column"),
        (["time,kW", "1,5"], {"time": "tme"}, "Did you mean 'time'?"),
        (["time,kW", "18:00,5"], {"time_format": "%H %H %Q"}, "fits the format"),
        (["time,kWh", "1,5", "2,9", "3,2"], {"unit": "cumulative"}, "the total falls"),
        ([f"{name},5" for name in NAMES], {}, "under headings"),
    ],
)
def test_a_reading_that_is_unsure_or_does_not_fit_is_refused(tmp_path, lines, keys, words):
    assert words in refusal(tmp_path, *lines, **keys)


@pytest.mark.parametrize("key", ["time_zone=Denver", "unit=kWx", "stamps=middle", "time=[]"])
def test_a_bad_key_is_named(tmp_path, key):
    (path := tmp_path / "year.csv").touch()
    with pytest.raises(InputError, match=key.partition("=")[0]):
        load_scenario(SMALL, [f"profile.path={path}", f"profile.{key}"])


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.datetimes(datetime(1990, 1, 1), datetime(2060, 1, 1)),
    st.sampled_from(["%Y-%m-%d", "%m/%d/%Y", "%d.%m.%y", "%d %b %Y", "%Y%m%d"]),
    st.sampled_from([" %H:%M", "T%H:%M:%S", ",%I:%M %p", ",%H%M"]),
)
def test_what_strftime_writes_is_read_back(tmp_path_factory, first, date, clock):
    times = [first.replace(second=0) + step * timedelta(hours=19) for step in range(30)]
    heading = "date,time,kW" if "," in clock else "time,kW"
    table = read(
        tmp_path_factory.mktemp("year"), heading, *(f"{at:{date}{clock}},5" for at in times)
    )
    assert names(table) == [f"{at:%Y-%m-%d %H:%M}" for at in times]


def test_a_spreadsheet_may_have_turned_only_some_dates_into_numbers(tmp_path):
    table = read(tmp_path, "time,kW", "2026-07-14 23:00,5", "46218,6", "46218.041667,7")
    assert names(table) == ["2026-07-14 23:00", "2026-07-15 00:00", "2026-07-15 01:00"]
