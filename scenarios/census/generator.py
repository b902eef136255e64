"""Seeded census files for a synthetic town of rectangular blocks."""

import json
import math
import random
from pathlib import Path

from grideco.spec.io.files import write_atomically
from grideco.spec.io.tables.write import csv_text

WEST, SOUTH, WIDTH, HEIGHT = -100.03, 43.96, 0.15, 0.07  # degrees
SERVICE_AREA = (-100.0, 43.98, -99.91, 44.01)

_PEOPLE = ("GEOID", "households", "people", "minority", "low_income", "high_income")
_STREETS = ("GEOID", "area_km2", "vehicles", "evs", "no_driveway", "kerb_spaces")


def write_town(folder: Path, columns: int = 12, rows: int = 8, seed: int = 1) -> None:
    """Write people.csv, streets.csv, blocks.geojson and service_area.geojson."""
    draw = random.Random(seed).random  # the one method whose sequence Python keeps stable
    people, streets, features = [], [], []
    for number in range(columns * rows):
        row, column = divmod(number, columns)
        east, north = column / columns, row / rows
        block = f"99001{number + 1:010d}"  # no state has the code 99
        # Homes are dense in the middle, and wealth rises to the east.
        density = max(1 - 1.6 * math.hypot(east - 0.5, north - 0.5), 0.1)
        wealth = 0.6 * east + 0.4 * draw()
        homes = round((60 + 700 * density) * (0.7 + 0.6 * draw()))
        heads, cars = round(homes * (2 + draw())), round(homes * (1 + wealth))
        minority = round(heads * (0.1 + 0.3 * draw() + 0.3 * (1 - wealth)))
        low, high = round(homes * 0.5 * (1 - wealth)), round(homes * 0.4 * wealth)
        people.append((block, homes, heads, minority, low, high))
        area = round(80 * WIDTH / columns * 111 * HEIGHT / rows, 5)
        evs, no_driveway = round(cars * 0.12 * wealth * draw()), round(homes * density * draw())
        streets.append((block, area, cars, evs, no_driveway, 2 + int(8 * draw())))
        west, south = WEST + WIDTH * east, SOUTH + HEIGHT * north
        shape = _rectangle(west, south, west + WIDTH / columns, south + HEIGHT / rows)
        features.append({"type": "Feature", "properties": {"GEOID": block}, "geometry": shape})
    write_atomically(folder / "people.csv", csv_text(_PEOPLE, people))
    write_atomically(folder / "streets.csv", csv_text(_STREETS, streets))
    lines = ",\n".join(map(json.dumps, features))
    collection = f'{{"type": "FeatureCollection", "features": [\n{lines}\n]}}\n'
    write_atomically(folder / "blocks.geojson", collection)
    write_atomically(folder / "service_area.geojson", json.dumps(_rectangle(*SERVICE_AREA)) + "\n")


def _rectangle(west: float, south: float, east: float, north: float) -> dict[str, object]:
    corners = [(west, south), (east, south), (east, north), (west, north), (west, south)]
    return {"type": "Polygon", "coordinates": [[(round(x, 6), round(y, 6)) for x, y in corners]]}
