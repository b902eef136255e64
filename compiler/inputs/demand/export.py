"""An allocation as CSV and GeoJSON."""

from collections.abc import Mapping, Sequence

from grideco.compiler.inputs.demand.blocks import CensusBlock
from grideco.compiler.inputs.demand.census import Census, known_values
from grideco.spec.io.gis.write import Geometry, geojson_text, point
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
        "demand_score": known_values(city.demand_score),
        "equity_score": known_values(city.equity_score),
        "score": known_values(city.values(alpha)),
        **{f"ports_alpha_{other:g}": city.ports(other).tolist() for other in others},
    }
    return _files(columns, city.geometries)


def block_files(blocks: Sequence[CensusBlock]) -> dict[str, str]:
    """The blocks that a table of sites lists, each at its first site."""
    columns: dict[str, Sequence[object]] = {
        "block": [b.id for b in blocks],
        "ports": [b.ports for b in blocks],
    }
    return _files(columns, [point(block.lon, block.lat) for block in blocks])


def _files(
    columns: Mapping[str, Sequence[object]], geometries: Sequence[Geometry | None]
) -> dict[str, str]:
    rows = list(zip(*columns.values(), strict=True))
    properties = (dict(zip(columns, row, strict=True)) for row in rows)
    layer = geojson_text(zip(geometries, properties, strict=True))
    return {OUTPUTS[0]: csv_text(list(columns), rows), OUTPUTS[1]: layer}
