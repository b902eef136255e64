"""A synthetic year of hourly load for a neighbourhood with air conditioning and some heating."""

import math
from datetime import datetime, timedelta
from pathlib import Path
from random import Random

YEAR, SEED = 2025, 1
PEAK_KW = 4000
FILE = "residential_year.csv"


def generate_year() -> str:
    """The table's text. Hardly any two of its rows are equal, as in a meter's."""
    random, start = Random(SEED), datetime(YEAR, 1, 1)
    times = [start + timedelta(hours=hour) for hour in range(8760)]
    loads, weather = [], 0.0
    for when in times:
        weather = 0.985 * weather + 0.9 * (random.random() - 0.5) * 2  # spells of a few days
        loads.append(_load(when, weather) * (1 + 0.04 * (random.random() - 0.5)))
    scale = PEAK_KW / max(loads)
    rows = (f"{at:%Y-%m-%d %H:%M},{scale * kw:.2f}\n" for at, kw in zip(times, loads, strict=True))
    return "".join(["time,kW\n", *rows])


def write_year(folder: Path) -> Path:
    (folder / FILE).write_text(generate_year(), encoding="utf-8", newline="\n")
    return folder / FILE


def _load(when: datetime, weather: float) -> float:
    """In any unit. `weather` is the departure from the season's temperature, in °C."""
    hour, day = when.hour, when.timetuple().tm_yday
    celsius = 13 - 12 * math.cos(2 * math.pi * (day - 20) / 365) + weather
    celsius += 5 * math.cos(2 * math.pi * (hour - 16) / 24)
    morning = math.exp(-(((hour - (9 if when.weekday() >= 5 else 7)) / 2) ** 2))
    evening = math.exp(-(((hour - 19) / 3) ** 2))
    habits = 0.3 + 0.1 * (7 <= hour <= 22) + 0.1 * morning + 0.25 * evening
    return habits + 0.03 * max(celsius - 21, 0) + 0.011 * max(12 - celsius, 0)
