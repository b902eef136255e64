"""How a plan fares over the hours of a profile."""

from pydantic import Field

from grideco.compiler.plan.models import Record
from grideco.runtime.result.verification import KeyName, KindName
from grideco.spec.scenario.profile import ProfileReading


class RuleMargins(Record):
    """The room that one of the scenario's `limits` has left, in its own unit.

    It is exact in the tightest hours, and elsewhere a proven lower bound.
    """

    rule: KeyName
    least: float
    hour: str = Field(description="The row of `least`.")
    by_month: tuple[tuple[float | None, ...], ...] = Field(
        description="For each of 12 months and 24 hours of the day, the least of its rows."
    )


class CriticalHour(Record):
    """A row that was solved as a snapshot, and the limit that the plan comes nearest to there."""

    name: str
    line: int | None = Field(description="In the table.")
    load: float = Field(description="Over the profile's peak.")
    binds: bool = Field(description="Whether a better plan fails here.")
    kind: KindName
    element: str
    phase: str
    value: float
    limit: float


class ProfileCheck(Record):
    """The rows of the profile. A plan, where there is one, holds in all of them."""

    rows: int
    distinct: int = Field(description="Rows that differ, each of which was checked.")
    step_minutes: float
    control_states: int = Field(description="Positions of the taps and capacitors, over all rows.")
    broken_rows: int | None = Field(
        description="Those with a limit that is broken with no chargers. Null with no plan."
    )
    critical: tuple[CriticalHour, ...] = Field(description="The least room first.")
    margins: tuple[RuleMargins, ...]
    window_hours: float | None = Field(
        default=None, description="How long flexible stations turn down, over all rows."
    )
    reading: ProfileReading | None = Field(
        default=None, description="How the table was read, as keys of the scenario's `profile`."
    )
