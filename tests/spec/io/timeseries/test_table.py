from datetime import datetime, timedelta

import openpyxl
import pytest

from grideco.spec import InputError, load_scenario
from grideco.spec.io.timeseries.table import read_profile
from grideco.spec.scenario.profile import ProfileSpec
from tests.support.examples import SMALL

HOUR = timedelta(hours=1)
TIMES = [datetime(2025, 7, 12) + number * HOUR for number in range(48)]
NAMES = [f"{when:%Y-%m-%d %H:%M}" for when in TIMES]


def read(folder, *lines, **keys):
    (path := folder / "year.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return read_profile(path, ProfileSpec(path=path, **keys))


def faults(folder, *lines, **keys):
    with pytest.raises(InputError) as caught:
        read(folder, *lines, **keys)
    return [(fault.line, fault.cause) for fault in caught.value.faults]


@pytest.mark.parametrize(
    ("heading", "spell"),
    [
        *(
            ("time", f"{{:{form}}}".format)
            for form in (
                "%Y-%m-%dT%H:%M:%SZ",
                "%Y-%m-%d %H:%M:%S.000-07:00",
                "%Y-%m-%d %H:%M:%S+0530",
                "%Y/%m/%d %H:%M PDT",
                "%m/%d/%Y %I:%M:%S %p",
                "%m/%d/%y %I %p",
                "%d/%m/%Y %H:%M",
                "%d.%m.%Y %H:%M",
                "%d-%b-%y %H:%M",
                "%d%b%Y:%H:%M:%S",
                '"%A, %B %d, %Y at %I:%M %p"',
                "%Y%m%d%H%M",
                "%Y%m%dT%H%M%S",
                "%Y-%m-%d %H",
            )
        ),
        ("Time (CET)", lambda at: f"{at:%d.%m.%Y %H:%M} - {at + HOUR:%d.%m.%Y %H:%M}"),
        ("timestamp", lambda at: f"{(at - datetime(1899, 12, 30)) / timedelta(1):.6f}"),
        ("timestamp", lambda at: (at - datetime(1970, 1, 1)) // timedelta(seconds=1)),
        ("Date,Time", "{0:%m/%d/%Y},{0:%H:%M}".format),
        ("Date,Time", "{0:%Y%m%d},{0:%H%M}".format),
        ("Date,Interval", lambda at: f"{at:%Y-%m-%d},{at:%H:%M}-{at + HOUR:%H:%M}"),
        ("Date,Hour", lambda at: f"{at:%Y-%m-%d} 00:00:00,{at.hour}"),
        ("Date,Hour", lambda at: f"{at:%Y-%m-%d},{at.hour + 1}"),
        ("OPR_DT,HE", lambda at: f"{at:%m/%d/%Y},HE{at.hour + 1:02}"),
        ("Hour Ending", lambda at: f"{at:%m/%d/%Y} {at.hour + 1:02}:00"),
        ("Calendar Time", str),
        ("Interval End", lambda at: f"{at + HOUR:%Y-%m-%d %H:%M}"),
        ("Year,Month,Day,Hour", "{0.year},{0.month},{0.day},{0.hour}".format),
        ("Day,Date,Start Time,End Time", "{0:%a},{0:%Y-%m-%d},{0:%H:%M},{0:%H}:59".format),
    ],
)
def test_every_spelling_gives_the_same_hours(tmp_path, heading, spell):
    table = read(tmp_path, f"{heading},load_scale", *(f"{spell(at)},0.5" for at in TIMES))
    assert list(table.clock.names()) == NAMES
    assert table.warnings == []


def test_a_workbook_with_dates_and_times(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Feeder 12"],
        ["Date", "Time", "MW"],
        *([at.date(), at.time(), 2.5] for at in TIMES),
    ):
        book.active.append(row)
    book.save(path := tmp_path / "year.xlsx")
    table = read_profile(path, ProfileSpec(path=path))
    assert (list(table.clock.names()), table.load_scale) == (NAMES, [1] * 48)


@pytest.mark.parametrize("first", [0, 1])
def test_numbered_hours_start_the_year(tmp_path, first):
    table = read(tmp_path, "hour,load_scale", *(f"{first + hour},1" for hour in range(30)))
    assert list(table.clock.names())[::29] == ["day 1 00:00", "day 2 05:00"]


def test_measured_power_is_scaled_to_its_peak_and_multipliers_are_not(tmp_path):
    heading = "time;Load (kW);PV kW;charger_share"
    table = read(tmp_path, heading, "00:00;1.200,5;0;50%", "00:15;2.401,0;30;1")
    assert (table.load_scale, table.generation_scale) == ([0.5, 1], [0, 1])
    assert (table.charger_share, table.clock.step) == ([0.5, 1], 900)
    assert read(tmp_path, "time,load_scale", "1,0.4", "2,1.2").load_scale == [0.4, 1.2]
    assert read(tmp_path, "time,kW", "hh:mm,kW", "1,2", "2,4").load_scale == [0.5, 1]
    small = read(tmp_path, "time,load", "1,0.4", "2,0.8")
    assert small.load_scale == [0.5, 1] and "name it load_scale" in small.warnings[0]
    assert read(tmp_path, "time,East,West", "1,5,4", "2,5,8", column="west").load_scale == [0.5, 1]


def test_day_and_month_are_never_guessed(tmp_path):
    lines = "time,kW", "01/02/2025 00:00,1", "01/02/2025 01:00,2"
    [(line, cause)] = faults(tmp_path, *lines)
    assert line == 2 and "day or its month first" in cause
    for order, name in (("day_first", "2025-02-01 00:00"), ("month_first", "2025-01-02 00:00")):
        assert next(read(tmp_path, *lines, date_order=order).clock.names()) == name
    assert len(faults(tmp_path, "time,kW", "13/02/2025 00:00,1", "02/14/2025 00:00,1")) == 1


@pytest.mark.parametrize(
    ("day", "hours", "warning"),
    [
        ("2025-03-09", "00:00 01:00 03:00 04:00", None),
        ("2025-03-30", "00:00 01:00 03:00 04:00", None),
        ("2025-11-02", "00:00 01:00 01:00 02:00", None),
        ("2025-11-02", "00:00-04:00 01:00-04:00 01:00-05:00 02:00-05:00", None),
        ("2025-03-09", "00:00-05:00 01:00-05:00 03:00-04:00 04:00-04:00", None),
        ("2025-03-09", "01:15 01:30 01:45 03:00 03:15", None),
        ("2025-10-26", "00:00BST 01:00BST 01:00GMT 02:00GMT", None),
        ("2025-03-30", "00:00GMT 02:00BST 03:00BST 04:00BST", None),
        ("2025-03-10", "00:00 01:00 03:00 04:00", "1 row from 2025-03-10 02:00 (after line 3)"),
        ("2025-03-09", "00:00Z 01:00Z 03:00Z 04:00Z", "1 row from 2025-03-09 02:00"),
        ("2025-03-09", "00:00 01:00 05:00 06:00", "3 rows from 2025-03-09 02:00"),
        ("2025-11-03", "00:00 01:00 01:00 02:00", "2025-11-03 01:00 (line 4)"),
    ],
)
def test_only_daylight_saving_excuses_a_gap_or_a_repeat(tmp_path, day, hours, warning):
    table = read(tmp_path, "time,kW", *(f"{day} {hour},5" for hour in hours.split()))
    assert len(set(table.clock.names())) == len(hours.split())
    assert [warning in each for each in table.warnings] == [True] * bool(warning)


def test_a_days_25th_hour_and_an_empty_skipped_hour(tmp_path):
    long = read(tmp_path, "date,HE,MW", *(f"2025-11-02,{hour},5" for hour in range(1, 26)))
    assert (list(long.clock.names())[-1], long.warnings) == ("2025-11-02 01:00 (2)", [])
    rows = (f"2025-03-09,{hour},{'' if hour == 3 else 5}" for hour in range(1, 25))
    short = read(tmp_path, "date,HE,MW", *rows)
    assert (len(short.lines), short.warnings) == (23, [])


def test_every_bad_row_is_named(tmp_path):
    rows = "00:00,,1", "01:00,lots,1", "02:00,-1,1", "03:00,1,1.5", "noon,1,1", "04:00,4000,1"
    found = faults(tmp_path, "time,load_scale,charger_share", *rows)
    assert [line for line, _ in found] == [2, 3, 4, 5, 6, 7]
    assert "no load column" in faults(tmp_path, "time,East,West", "1,5,4")[0][1]
    assert "misspelt" in faults(tmp_path, "time,kW,generaton_scale", "1,5,0")[0][1]
    assert "0 rows" in faults(tmp_path, "time,kW")[0][1]


def test_a_time_with_no_load_is_no_note(tmp_path):
    rows = [f"{name},{'' if at in (17, 47) else 5}" for at, name in enumerate(NAMES)]
    assert [line for line, _ in faults(tmp_path, "time,kW", *rows, "End of report")] == [19, 49]


@pytest.mark.parametrize(("minutes", "first"), [(15, 1), (15, 0), (30, 1)])
def test_a_days_numbered_periods(tmp_path, minutes, first):
    starts = range(0, 1440, minutes)
    rows = (f"2025-07-12,{first + start // minutes},5" for start in starts)
    table = read(tmp_path, "Settlement Date,Settlement Period,MW", *rows)
    assert [*table.clock.names()] == [f"2025-07-12 {at // 60:02}:{at % 60:02}" for at in starts]


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (
            [
                f"Date,{','.join(f'HE{at + 1}' for at in range(24))},Total kWh",
                "2025-07-15" + ",5" * 25,
            ],
            "across the columns",
        ),
        (["time,Feeder 12,Solar Output kW", "1,500,3"], "no load column"),
        (
            ["time,kWh", *(f"{at}:00,400" for at in range(8))]
            + [f"{at // 4}:{at % 4 * 15:02},100" for at in range(32, 96)],
            "the step changes",
        ),
        (["time,kW", "9999-12-31 24:00,5"], "there is no date"),
        (["date,hour,minute,kW", "2025-07-15,1,1e30,5"], "no minute"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, lines, words):
    [(_, cause)] = faults(tmp_path, *lines)
    assert words in cause


def test_a_spike_that_would_shrink_all_other_hours_is_named(tmp_path):
    rows = [f"{name},{99999 if at == 3 else 3000 + at}" for at, name in enumerate(NAMES)]
    [warning] = read(tmp_path, "time,kW", *rows).warnings
    assert warning.startswith("year.csv:5: ") and "3,047" in warning


@pytest.mark.parametrize("value", ["{}", "{source: feeder, column: kW}", "{source: meter}"])
def test_a_profile_names_one_source(value):
    with pytest.raises(InputError, match="profile"):
        load_scenario(SMALL, [f"profile={value}"])
