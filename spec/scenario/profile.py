"""The section that names a year of load."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from grideco.spec.scenario.fields import ANY_CASE, InputFile, Refusal, Section

DateOrder = Literal["day_first", "month_first"]


class ProfileSpec(Section):
    """The hours in which the plan must hold. Give `path` or `source`."""

    path: InputFile | None = Field(
        default=None,
        description="A table of `time`, `load_scale` or kW, and optionally `generation_scale` and "
        "`charger_share`.",
    )
    source: Annotated[Literal["feeder"], ANY_CASE] | None = Field(
        default=None, description="`feeder` takes its load shapes, or its schedules and players."
    )
    column: str | None = Field(
        default=None,
        min_length=1,
        description="The heading of the table's load, where it has several or an unusual one.",
    )
    date_order: Annotated[DateOrder, ANY_CASE] | None = Field(
        default=None, description="How to read 01/02/2026, where no date in the table settles it."
    )

    def _conflicts(self) -> Iterator[Refusal]:
        if (self.path is None) == (self.source is None):
            cause = "'path' and 'source' are both given" if self.path else "it names no hours"
            yield Refusal(cause, "Write either {path: year.csv} or {source: feeder}.")
        for name in self._changed("column", "date_order") if self.path is None else ():
            yield Refusal("this concerns a table, and there is no 'path'", "Remove it.", name)
