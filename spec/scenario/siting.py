"""The sections that describe the candidate sites, the chargers and their price."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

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

CoordinateUnit = Literal["degrees", "m", "km", "ft", "mi"]
Kilowatts = Annotated[float, Field(gt=0, le=1e6), AS_NUMBER]
SOLE_TYPE = "charger"  # the name of the one type, where a scenario lists none
CANDIDATE_KEYS = {
    "table": ("path",),
    "feeder": (
        "count",
        "min_chargers",
        "max_chargers",
        "site_cost",
        "coordinates",
        "poles",
        "pole_distance_m",
    ),
}


class CandidatesSpec(Section):
    """The sites that a plan may choose from."""

    source: Annotated[Literal["table", "feeder"], ANY_CASE] = Field(
        default="table",
        description="`table` reads the sites from `path`. `feeder` picks them by remaining "
        "transformer capacity.",
    )
    path: InputFile | None = Field(
        default=None, description="The table of sites: CSV, TSV or xlsx."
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
    count: PositiveCount = Field(
        default=10,
        description="Source `feeder`: the most sites to pick. More than 5,000 sites are refused.",
    )
    min_chargers: PositiveCount = Field(
        default=1, description="Source `feeder`: the fewest chargers at an open site."
    )
    max_chargers: PositiveCount = Field(
        default=20, description="Source `feeder`: the parking places at each site."
    )
    site_cost: Amount = Field(
        default=50_000.0, description="Source `feeder`: the cost of opening each site."
    )
    coordinates: InputFile | None = Field(
        default=None,
        description="Source `feeder`: a table of bus coordinates, or an OpenDSS BusCoords file, "
        "for a feeder file that has none.",
    )
    poles: InputFile | None = Field(
        default=None,
        description="Source `feeder`: a table of poles. The sites are then poles, each on the "
        "nearest service transformer.",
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
    per_charger: Amount | None = Field(
        default=None,
        description="The cost of one installed charger. It is needed unless `chargers` is given.",
    )


class PrioritySpec(Section):
    """The weight of a charger at each site."""

    method: Annotated[Literal["grid_impact", "uniform"], ANY_CASE] = Field(
        default="grid_impact",
        description="`grid_impact` favours sites where a charger disturbs the grid least. "
        "`uniform` counts chargers.",
    )
    gamma: Amount = Field(
        default=100.0, description="The grid impact index's penalty on a broken limit."
    )
