"""An allocation as CSV and GeoJSON."""

import json
import math
from collections.abc import Mapping, Sequence

from grideco.compiler.arrays import Floats
from grideco.compiler.inputs.demand.blocks import Block
from grideco.compiler.inputs.demand.census import Census
from grideco.compiler.inputs.demand.shapes import Geometry
from grideco.spec.io.tables.write import csv_text

OUTPUTS = ("demand.csv", "demand.geojson")


def census_files(census: Census, alpha: float, others: Sequence[float]) -> dict[str, str]:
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
    return _files(columns, city.geometries)


def block_files(blocks: Sequence[Block]) -> dict[str, str]:
    """The blocks that a table of sites lists, each at its first site."""
    columns: dict[str, Sequence[object]] = {
        "block": [b.id for b in blocks],
        "ports": [b.ports for b in blocks],
    }
    points = [
        None if block.lat is None else {"type": "Point", "coordinates": [block.lon, block.lat]}
        for block in blocks
    ]
    return _files(columns, points)


def _known(values: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.round(12).tolist()]


def _files(
    columns: Mapping[str, Sequence[object]], geometries: Sequence[Geometry | None]
) -> dict[str, str]:
    rows = list(zip(*columns.values(), strict=True))
    features = [
        {"type": "Feature", "properties": dict(zip(columns, row, strict=True)), "geometry": shape}
        for row, shape in zip(rows, geometries, strict=True)
    ]
    collection = json.dumps(
        {"type": "FeatureCollection", "features": features}, separators=(",", ":")
    )
    return {OUTPUTS[0]: csv_text(list(columns), rows), OUTPUTS[1]: collection + "\n"}
