"""The section that says how many chargers are needed."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from grideco.spec.diagnostics import quoted
from grideco.spec.formula import formula_readings
from grideco.spec.scenario.fields import (
    ANY_CASE,
    Amount,
    Count,
    InputFile,
    Refusal,
    Section,
    Share,
    bare_path,
    repeated_names,
)
from grideco.spec.scenario.grid import Crs

SCORE_INDICATORS = {
    "demand_score": ("vehicle_density", "high_income", "ev_adoption"),
    "equity_score": ("minority", "low_income", "no_off_street_parking"),
}


def _formula(value: Any) -> Any:
    if not isinstance(value, str | int | float):
        return value
    try:
        formula_readings(str(value))
    except ValueError as error:
        remedy = (
            "Join columns and numbers with + - * /, comparisons, min(a, b), max(a, b) and "
            "brackets. Put odd names in `backticks`."
        )
        raise Refusal(f"{quoted(value)} is not a formula: {error}", remedy) from error
    return str(value)


def _block_choice(value: Any) -> Any:
    if value is None or isinstance(value, str):
        if value is None or value.lower() in ("candidates", "all"):
            return value and value.lower()
    elif isinstance(value, list | tuple) and value and all(isinstance(id_, str) for id_ in value):
        return value
    raise Refusal("this is not a choice of blocks", "Write candidates, all, or [a list of ids].")


ColumnFormula = Annotated[str, BeforeValidator(_formula, json_schema_input_type=str | float)]


class KeyedFile(Section):
    """A file with one record for each block. A bare path will do where the id is plain to see."""

    path: InputFile = Field(description="The file.")
    id: str | None = Field(
        default=None,
        description="The column or property that holds the block's id. By default, one named like "
        "`GEOID`, `GEO_ID`, `GEOID20`, `block` or `id`.",
    )
    layer: str | None = Field(default=None, description="The layer, in a file that has several.")
    crs: Crs | None = Field(
        default=None, description="The coordinate system of its shapes, if the file states none."
    )


KeyedInput = Annotated[
    KeyedFile, BeforeValidator(bare_path, json_schema_input_type=KeyedFile | str)
]


def _indicator(meaning: str) -> Any:
    return Field(default=None, description=meaning)


class IndicatorsSpec(Section):
    """A formula over the tables' columns for each indicator. One that is not given is left out."""

    vehicle_density: ColumnFormula | None = _indicator("Demand: vehicles for each unit of area.")
    high_income: ColumnFormula | None = _indicator("Demand: high-income households.")
    ev_adoption: ColumnFormula | None = _indicator("Demand: the share of vehicles that are EVs.")
    minority: ColumnFormula | None = _indicator("Equity: the minority share of the population.")
    low_income: ColumnFormula | None = _indicator("Equity: low-income households.")
    no_off_street_parking: ColumnFormula | None = _indicator(
        "Equity: households with no off-street parking."
    )


class DemandSpec(Section):
    """The fewest chargers that the plan must place."""

    source: Annotated[Literal["fixed", "candidates", "census"], ANY_CASE] = Field(
        default="fixed",
        description="`fixed` takes `chargers`. `candidates` sums the site table's block demand. "
        "`census` allocates a city's ports to its blocks, and takes the keys from `tables` on.",
    )
    chargers: Count | None = Field(default=None, description="Place at least this many.")
    by_type: dict[str, Count] = Field(
        default={}, description="At least this many of each type, as in `{fast: 4}`."
    )
    by_zone: dict[str, Count] = Field(
        default={},
        description="At least this many at the sites of each `zone`, as in `{north: 4}`.",
    )
    zones: Annotated[Literal["blocks", "block_groups", "tracts"] | None, ANY_CASE] = Field(
        default=None,
        description="Each such area that has a site must get its own ports, unless `by_zone` gives "
        "its id another number. By default only the total is enforced. Not for a `fixed` demand.",
    )
    tables: tuple[KeyedInput, ...] = Field(
        default=(),
        description="Tables of blocks, joined on the id. The first one lists the city's blocks, "
        "and a later one may be of their block groups or tracts.",
    )
    geometry: KeyedInput | None = Field(
        default=None, description="A GIS layer of the blocks' shapes."
    )
    boundary: InputFile | None = Field(
        default=None,
        description="A GIS layer of the city's outline. Blocks whose centres lie outside it are "
        "left out before any port is shared.",
    )
    boundary_layer: str | None = Field(
        default=None, description="Its name, in a file that has several."
    )
    total_ports: Count | None = Field(default=None, description="The ports for the whole city.")
    ports_per_1000_households: Amount | None = Field(
        default=None, description="Sets the city's ports by its households, instead."
    )
    households: ColumnFormula | None = Field(
        default=None, description="A formula for a block's households."
    )
    capacity: ColumnFormula | None = Field(
        default=None, description="A formula or a number: the most ports that a block can take."
    )
    alpha: Share = Field(default=0.85, description="The weight of equity against demand.")
    demand_score: ColumnFormula | None = Field(
        default=None, description="A formula for the demand score μ, instead of its indicators."
    )
    equity_score: ColumnFormula | None = Field(
        default=None, description="A formula for the equity score ε, instead of its indicators."
    )
    indicators: IndicatorsSpec = Field(
        default=IndicatorsSpec(), description="What the two scores are made from."
    )
    blocks: Annotated[
        Literal["candidates", "all"] | tuple[str, ...] | None, BeforeValidator(_block_choice)
    ] = Field(
        default=None,
        description="The feeder's blocks: a list of ids, `all`, or `candidates`, which applies "
        "when neither this nor `service_area` is given.",
    )
    service_area: InputFile | None = Field(
        default=None,
        description="A GIS layer. The feeder's blocks are those whose centres lie inside it.",
    )
    service_area_layer: str | None = Field(
        default=None, description="Its name, in a file that has several."
    )

    def _conflicts(self) -> Iterator[Refusal]:
        for source, names in DEMAND_KEYS.items():
            for name in self._changed(*names) if source != self.source else ():
                remedy = f"Remove it, or write 'source: {source}'."
                yield Refusal(f"this has no effect when the source is {self.source}", remedy, name)
        if self.source == "fixed" and not self._changed("chargers", *_PARTS):
            remedy = "Give 'chargers' (0 for no minimum), or a 'source' of candidates or census."
            yield Refusal("the number of chargers is missing", remedy)
        if self.source == "fixed" and self.zones:
            remedy = "Give 'by_zone' instead, or a 'source' of candidates or census."
            yield Refusal("a fixed demand has no blocks to make zones of", remedy, "zones")
        for part in _PARTS:
            keys = list(getattr(self, part))
            for refusal in repeated_names(part, "", keys):
                yield Refusal(refusal.cause, "Keep one.", part, keys[int(refusal.key[1])])
        if self.source == "census":
            yield from self._census_conflicts()

    def _census_conflicts(self) -> Iterator[Refusal]:
        if not self.tables:
            yield Refusal("no census table is named", "Add 'tables: [blocks.csv]'.")
        if self.capacity is None:
            remedy = "Give 'capacity': a column, a formula, or one number for every block."
            yield Refusal("the most ports that a block can take is missing", remedy)
        for first, second in ALTERNATIVES:
            if len(self._changed(first, second)) == 2:
                yield Refusal(f"{first} is given too", "Keep one of the two.", second)
        if self.total_ports is None and self.ports_per_1000_households is None:
            remedy = "Give 'total_ports' or 'ports_per_1000_households'."
            yield Refusal("the city's number of ports is missing", remedy)
        if self.ports_per_1000_households is not None and self.households is None:
            remedy = "Give 'households', the column that counts them."
            yield Refusal("the households are not known", remedy, "ports_per_1000_households")
        for score, indicators in SCORE_INDICATORS.items():
            if self._changed(score) and (unused := self.indicators._changed(*indicators)):
                cause = f"its indicators are given too ({', '.join(unused)})"
                yield Refusal(cause, "Keep the score or its indicators.", score)
        if not self._changed(*SCORE_INDICATORS, "indicators"):
            remedy = "Give 'indicators', or 'demand_score' and 'equity_score'."
            yield Refusal("nothing ranks the blocks", remedy)


_PARTS = ("by_type", "by_zone")  # these go with any source
ALTERNATIVES = (("total_ports", "ports_per_1000_households"), ("blocks", "service_area"))
DEMAND_KEYS = {
    "fixed": ("chargers",),
    "census": tuple(
        name
        for name in DemandSpec.model_fields
        if name not in ("source", "chargers", "zones", *_PARTS)
    ),
}
