"""The section that says where people live, and how far they would walk to a charger."""

from collections.abc import Iterator

from pydantic import Field

from grideco.spec.scenario.demand import ColumnFormula
from grideco.spec.scenario.fields import InputFile, Positive, Refusal, Section
from grideco.spec.scenario.grid import Crs

EVERYONE = "all"  # the group that `people` counts


class CoverageSpec(Section):
    """The people who live within a walk of an open station."""

    path: InputFile | None = Field(
        default=None,
        description="A table or GIS layer of the places where they live. By default, the blocks of "
        "a census demand.",
    )
    layer: str | None = Field(default=None, description="Its layer, in a file that has several.")
    crs: Crs | None = Field(
        default=None,
        description="Its coordinate system, if the file states none. By default, the sites'.",
    )
    people: ColumnFormula | None = Field(
        default=None,
        description="A formula for a place's people or households. With no `path`, the default is "
        "`demand.households`.",
    )
    walk_m: Positive = Field(default=400.0, le=50_000, description="The walk, in a straight line.")
    groups: dict[str, ColumnFormula] = Field(
        default={},
        description="Formulas for groups that are counted by themselves too, as in "
        "`{low_income: poor + near_poor}`.",
    )

    def _conflicts(self) -> Iterator[Refusal]:
        for name in () if self.path else self._changed("layer", "crs"):
            yield Refusal("this has no effect without 'path'", "Remove it.", name)
        if EVERYONE in self.groups:
            cause = f"'{EVERYONE}' stands for all the people"
            yield Refusal(cause, "Give this group another name.", "groups", EVERYONE)
