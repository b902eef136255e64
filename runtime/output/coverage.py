"""Who lives near a station, for a spreadsheet and a GIS."""

from grideco.runtime.result.models import Result
from grideco.spec.io.gis.write import geojson_text
from grideco.spec.io.tables.write import csv_text


def coverage_csv(result: Result) -> str:
    """A row for everyone, and one for each group."""
    rows = [(at.group, at.people, at.covered, round(at.share, 6)) for at in result.coverage]
    return "\ufeff" + csv_text(["group", "people", "covered", "share"], rows)


def coverage_geojson(result: Result) -> str:
    """Each place, with its people of each group and the share of them that is covered."""
    headings = ["people", *(f"people_{each.group}" for each in result.coverage[1:])]
    return geojson_text(
        (
            home.shape if result.view.home_unit == "degrees" else None,
            {"place": home.name, **dict(zip(headings, home.people, strict=True))}
            | {"covered_share": home.covered, "covered": round(home.covered * home.people[0], 6)},
        )
        for home in result.view.homes
    )
