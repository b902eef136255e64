"""schedule_skew, by which an object follows its schedules late."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from grideco.compiler.feeders.gridlabd import moment
from grideco.compiler.feeders.gridlabd.schedules import time_text
from grideco.compiler.feeders.gridlabd.translate import translate_glm
from grideco.compiler.feeders.script import EVERY_MOMENT
from tests.compiler.feeders.gridlabd.feeders import feeder, obj, save
from tests.compiler.feeders.gridlabd.variety import shop
from tests.spec.helpers import assert_one_fault, faults_of

START = 946_684_800  # the clock of `feeder`
DAY = "schedule day {\n* 0-16 * * * 2;\n* 17-18 * * * 10;\n* 19-23 * * * 3;\n}\n"


def day(seconds):
    """The schedule above, written out."""
    hour = seconds % 86_400 // 3600
    return np.where(hour < 17, 2, np.where(hour < 19, 10, 3))


def customer(name, **more):
    return obj("load", name, parent="shop", phases="ABCN", nominal_voltage=7200, **more)


def customers(skews, schedule="day"):
    power = f"{schedule}*1000"
    return [
        customer(f"c{k}", schedule_skew=skew, constant_power_A_real=power)
        for k, skew in enumerate(skews)
    ]


def kilowatts(script):
    found = (re.match(r"New Load\.([a-z]+\d+).* kw=(\S+)", each.text) for each in script.commands)
    return {match[1]: float(match[2]) for match in found if match}


def test_skews_agree_with_gridlabd(tmp_path, monkeypatch):
    gridlabd = pytest.importorskip("gridlabd", reason="the gridlabd wheel is not installed")
    monkeypatch.chdir(tmp_path)
    save(tmp_path, "1999-12-31 00:00:00,1000\n1999-12-31 23:00:00,2000\n", "tape.csv")
    # Each hour has its own value, and Saturday, when the clock starts, has others.
    days = (("0-5", 1), ("6", 101))
    rows = (f"* {hour} * * {on} {first + hour};\n" for on, first in days for hour in range(24))
    skews = [0, 1, 7200, -7200, -3599, -3600, "3600.9", "-3599.9", "7200 s", 200_000]
    tape = {"file": f'"{tmp_path / "tape.csv"}"', "schedule_skew": 7200}
    text = feeder(
        "module tape;\nschedule week {\n" + "".join(rows) + "}\n",
        shop(schedule_skew=7200),
        *customers(skews, "week"),
        customer("child0", constant_power_A_real="week*1000"),
        customer("played0", schedule_skew=7200),
        obj("player", "tape", parent="played0", property="constant_power_A", **tape),
    )
    path = save(tmp_path, text.replace("0:30:00", "0:00:00"))  # it stops where it starts
    simulator = gridlabd.GridLabD()
    assert not (simulator.load(str(path)) or simulator.run()), simulator.get_messages()
    script = translate_glm(path, "start")
    ours = kilowatts(script)
    assert len(ours) == len(skews) + 2 and "skew" not in str(script.warnings)
    for name, kw in ours.items():
        theirs = simulator.get_property(name, "constant_power_A", typed=False)[1]
        assert kw * 1000 == pytest.approx(complex(theirs.split()[0]).real), name


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.integers(-100_000, 100_000), min_size=1, max_size=5))
def test_the_peak_is_the_first_highest_second(tmp_path_factory, skews):
    path = save(tmp_path_factory.mktemp("skew"), feeder(DAY, shop(), *customers(skews)))
    seconds = START + np.arange(86_400)
    total = sum(day(seconds - skew) for skew in skews)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(moment, "_STEPS_AT_ONCE", 500)
        script = translate_glm(path)
    assert sum(kilowatts(script).values()) == total.max()
    assert f"{time_text(int(seconds[total.argmax()]))}, the peak" in script.warnings[0]


@pytest.mark.parametrize("skews", [(0, 7200, -1000), range(0, 14_000, 1001)], ids=["few", "many"])
def test_a_profile_follows_each_loads_skew(tmp_path, skews):
    path = save(tmp_path, feeder(DAY, shop(), *customers(skews)))
    script = translate_glm(path, EVERY_MOMENT)
    loads = (each.text for each in script.commands if re.match(r"New Load\.c\d", each.text))
    shapes = (script.shapes["loadshape." + re.findall(r"course_\d+", text)[0]] for text in loads)
    powers = [10 * shape.active for shape in shapes]
    for skew, power in zip(skews, powers, strict=True):
        assert np.allclose(power, day(script.times - skew))
    seconds = START + np.arange(86_400)
    total = sum(day(seconds - skew) for skew in skews)
    assert sum(powers).max() == pytest.approx(total.max())
    misses_changes = not set(seconds[1:][np.diff(total) != 0]) <= set(script.times)
    assert misses_changes == ("are not checked" in str(script.warnings)) == (len(skews) > 12)


@pytest.mark.parametrize("skew", ["2 h", "7.2e3", "(3600*2)"])
def test_a_skew_that_gridlabd_would_misread_is_refused(tmp_path, skew):
    path = save(tmp_path, feeder(DAY, shop(), *customers([skew])))
    assert_one_fault(faults_of(translate_glm, path), "is not in seconds")
