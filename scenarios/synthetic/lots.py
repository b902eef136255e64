"""A city's layer of parking lots, which knows nothing of the feeder's buses."""

import json
import math
from collections.abc import Callable, Sequence
from random import Random

Point = tuple[float, float]

_NAMES = (
    *("Library", "Market", "Clinic", "High School", "Town Hall", "Rail Station", "Stadium"),
    *("Cinema", "Hardware Store", "Pool", "Church", "Park", "Fairground"),
)
_SQUARE_METRES_PER_SPACE = 30


def lots_layer(
    near: Sequence[Point], degrees: Callable[[float, float], Point], random: Random
) -> list[str]:
    """The lines of a GeoJSON file with a lot beside each point, in metres east and north."""
    features = []
    for name, (east, north) in zip(_NAMES, near, strict=False):
        width, depth = random.uniform(30, 60), random.uniform(20, 40)
        gap, turn = random.uniform(5, 40), random.uniform(0, 2 * math.pi)
        corners = [complex(*at) for at in ((0, 0), (width, 0), (width, depth), (0, depth), (0, 0))]
        ring = [
            (gap + at - 0.5j * depth) * complex(math.cos(turn), math.sin(turn)) for at in corners
        ]
        places = (degrees(east + at.real, north + at.imag) for at in ring)
        feature = {
            "type": "Feature",
            "properties": {
                "name": f"{name} lot",
                "spaces": int(width * depth / _SQUARE_METRES_PER_SPACE),
                "site_cost": 1000 * random.randint(30, 120),
            },
            "geometry": {
                "type": "Polygon",
                "coordinates": [[[round(lon, 6), round(lat, 6)] for lat, lon in places]],
            },
        }
        features.append(json.dumps(feature))
    head = '{"type": "FeatureCollection", "name": "synthetic parking lots", "features": ['
    return [head, ",\n".join(features), "]}"]
