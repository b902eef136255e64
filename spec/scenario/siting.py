"""The sections that describe the candidate sites, the chargers and their price."""

import unicodedata
from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema

from grideco.spec.diagnostics import quoted, suggestion
from grideco.spec.scenario.fields import (
    ANY_CASE,
    AS_NUMBER,
    Amount,
    InputFile,
    Positive,
    PositiveCount,
    Refusal,
    Section,
)
from grideco.spec.scenario.grid import Crs
from grideco.spec.sites.fields import BY_TYPE, COLUMN_KEYS, is_column_key

CoordinateUnit = Literal["degrees", "m", "km", "ft", "mi"]
Kilowatts = Annotated[float, Field(gt=0, le=1e6), AS_NUMBER]
SOLE_TYPE = "charger"  # the name of the one type, where a scenario lists none
CANDIDATE_KEYS = {
    "table": ("path", "connection_distance_m"),
    "feeder": ("count", "poles", "pole_distance_m"),
}


def _column_key(key: str) -> str:
    if not is_column_key(key):
        remedy = f"{suggestion(key, COLUMN_KEYS)}Choose {', '.join(COLUMN_KEYS)}."
        raise Refusal(f"{quoted(key)} is not a choice here", remedy)
    return key


SiteColumn = Annotated[
    str,
    AfterValidator(_column_key),
    WithJsonSchema(
        {
            "type": "string",
            "anyOf": [{"enum": [*COLUMN_KEYS]}, {"pattern": f"^({'|'.join(BY_TYPE)})_"}],
        }
    ),
]


def site_key(name: str) -> str:
    """Equal for two spellings of a site's name."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def _one_or_more(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


SiteNames = Annotated[
    tuple[str, ...], BeforeValidator(_one_or_more, json_schema_input_type=list[str] | str)
]


class CandidatesSpec(Section):
    """The sites that a plan may choose from."""

    source: Annotated[Literal["table", "feeder"], ANY_CASE] = Field(
        default="table",
        description="`table` reads the sites from `path`. `feeder` picks them by capacity.",
    )
    path: InputFile | None = Field(
        default=None, description="The sites: a table, or a GIS layer of points or polygons."
    )
    layer: str | None = Field(
        default=None, description="The layer of `path` or `poles`, in a file that has several."
    )
    crs: Crs | None = Field(
        default=None,
        description="The coordinate system of `path` or `poles`, if the file states none. By "
        "default it is `feeder.crs`.",
    )
    columns: dict[SiteColumn, str | None] = Field(
        default={},
        description="Headings that are not the usual ones, as in `{max: NUM_SPC}`, for any of "
        f"`{'`, `'.join(COLUMN_KEYS)}`. With `null`, that column is left unread.",
    )
    connection_distance_m: Positive = Field(
        default=100.0,
        description="Source `table`: the farthest that a site with no bus may be from the bus that "
        "it is connected to.",
    )
    connection: Annotated[Literal["single_phase", "balanced"], ANY_CASE] = Field(
        default="single_phase",
        description="`single_phase` puts a station on one phase of its bus. `balanced` shares its "
        "power equally between the bus's phases, as does any site whose phase is `ABC`. Version "
        "2's default is `balanced`.",
    )
    coordinate_unit: Annotated[CoordinateUnit, ANY_CASE] | None = Field(
        default=None,
        description="The unit of x and y, in the tables and in the feeder file. With `degrees`, x "
        "is longitude and y is latitude.",
    )
    require: SiteNames = Field(default=(), description="The names of sites that must open.")
    exclude: SiteNames = Field(
        default=(),
        description="The names of sites that stay shut. They still count in the weights.",
    )
    count: PositiveCount = Field(
        default=10,
        description="Source `feeder`: the most sites to pick. More than 5,000 sites are refused.",
    )
    min_chargers: PositiveCount = Field(
        default=1, description="The fewest chargers at an open site that gives no `min`."
    )
    max_chargers: PositiveCount = Field(
        default=20, description="The parking places at a site that gives no `max`."
    )
    site_cost: Amount = Field(
        default=50_000.0, description="The cost of opening a site that gives no `cost`."
    )
    coordinates: InputFile | None = Field(
        default=None,
        description="A table or layer of the buses' places, or an OpenDSS BusCoords file, for a "
        "feeder file that has none.",
    )
    poles: InputFile | None = Field(
        default=None,
        description="Source `feeder`: a table or layer of poles. The sites are then poles, each "
        "on the nearest service transformer.",
    )
    pole_distance_m: Positive = Field(
        default=100.0,
        description="Source `feeder`: the farthest that a pole may be from its transformer.",
    )

    def _conflicts(self) -> Iterator[Refusal]:
        if self.source == "table" and self.path is None:
            remedy = "Give 'path', or write 'source: feeder' to pick sites from the feeder."
            yield Refusal("no table of sites is named", remedy)
        other = "feeder" if self.source == "table" else "table"
        for name in self._changed(*CANDIDATE_KEYS[other]):
            remedy = f"Remove it, or write 'source: {other}'."
            yield Refusal(f"this has no effect when the source is {self.source}", remedy, name)
        for name in () if self.path or self.poles else self._changed("layer", "crs", "columns"):
            yield Refusal("this has no effect without 'path' or 'poles'", "Remove it.", name)
        for index, name in enumerate(self.exclude):
            if site_key(name) in map(site_key, self.require):
                cause = f"{quoted(name)} is required too"
                yield Refusal(cause, "Remove it from 'require' or 'exclude'.", "exclude", index)
        if self.min_chargers > self.max_chargers:
            cause = f"{self.min_chargers} is above max_chargers ({self.max_chargers})"
            yield Refusal(cause, "Lower the minimum or raise the maximum.", "min_chargers")


class ChargerSpec(Section):
    """One charger, which draws constant power."""

    kw: Kilowatts = Field(default=7.2, description="Its real power, in kW.")
    power_factor: Annotated[float, Field(gt=0, le=1), AS_NUMBER] = Field(
        default=0.985, description="Its power factor, lagging."
    )


class ChargerTypeSpec(ChargerSpec):
    """One type of charger. It shares its site's parking, connection and service with the others."""

    name: str = Field(min_length=1, description="Names this type in the demand and in results.")
    kw: Kilowatts = Field(description="Its real power, in kW.")
    cost: Amount = Field(description="The cost of one, installed.")
    worth: Annotated[float, Field(ge=0, le=1e6), AS_NUMBER] = Field(
        default=1.0, description="What one counts for in the objective `most_chargers`."
    )
    three_phase: bool = Field(default=False, description="Whether it needs all three phases.")
    min_per_site: PositiveCount = Field(
        default=1, description="A site has none of this type, or at least this many."
    )


class CostsSpec(Section):
    """Money, in the same currency as the sites' costs."""

    budget: Amount | None = Field(
        default=None,
        description="The most to spend on sites, chargers and upgrades together. Only `least_cost` "
        "can do without it.",
    )
    utility_budget: Amount | None = Field(
        default=None,
        description="The most to spend on replacements and projects. They are then paid from this, "
        "and not from `budget`.",
    )
    per_charger: Amount | None = Field(
        default=None,
        description="The cost of one installed charger. It is needed unless `chargers` is given.",
    )


class PrioritySpec(Section):
    """The weight of a charger at each site."""

    method: Annotated[Literal["grid_impact", "uniform", "column"], ANY_CASE] = Field(
        default="grid_impact",
        description="`grid_impact` favours sites where a charger disturbs the grid least. "
        "`uniform` weighs all sites alike, and `column` each in proportion to its `weight` cell. "
        "They apply only under `most_chargers`.",
    )
    gamma: Amount = Field(
        default=100.0, description="The grid impact index's penalty on a broken limit."
    )
