"""An allocation as CSV and GeoJSON."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

from grideco.compiler.arrays import Floats
from grideco.compiler.demand.blocks import Block
from grideco.compiler.demand.census import Census
from grideco.compiler.demand.shapes import Geometry
from grideco.spec.files import write_atomically
from grideco.spec.tables.write import write_csv

OUTPUTS = ("demand.csv", "demand.geojson")


def write_census(folder: Path, census: Census, alpha: float, others: Sequence[float]) -> None:
    """Every block of the city, with its ports at `alpha` and at each of `others`."""
    city = census.city
    columns = {
        "block": city.ids,
        "ports": city.ports(alpha).tolist(),
        "in_feeder": census.served.astype(int).tolist(),
        "capacity": city.capacity.tolist(),
        "demand_score": _known(city.demand_score),
        "equity_score": _known(city.equity_score),
        "score": _known(city.values(alpha)),
        **{f"ports_alpha_{other:g}": city.ports(other).tolist() for other in others},
    }
    _write(folder, columns, city.geometries)


def write_blocks(folder: Path, blocks: Sequence[Block]) -> None:
    """The blocks that a table of sites lists, each at its first site."""
    columns: dict[str, Sequence[object]] = {
        "block": [b.id for b in blocks],
        "ports": [b.ports for b in blocks],
    }
    points = [
        None if block.lat is None else {"type": "Point", "coordinates": [block.lon, block.lat]}
        for block in blocks
    ]
    _write(folder, columns, points)


def _known(values: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.round(12).tolist()]


def _write(
    folder: Path, columns: Mapping[str, Sequence[object]], geometries: Sequence[Geometry | None]
) -> None:
    rows = list(zip(*columns.values(), strict=True))
    features = [
        {"type": "Feature", "properties": dict(zip(columns, row, strict=True)), "geometry": shape}
        for row, shape in zip(rows, geometries, strict=True)
    ]
    collection = json.dumps(
        {"type": "FeatureCollection", "features": features}, separators=(",", ":")
    )
    write_csv(folder / OUTPUTS[0], list(columns), rows)
    write_atomically(folder / OUTPUTS[1], collection + "\n")
