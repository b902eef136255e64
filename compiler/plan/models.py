"""The execution plan, as plan.json holds it."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, PrivateAttr

from grideco.compiler.plan.passes import Compiled
from grideco.compiler.territory.territory import Territory
from grideco.spec import Scenario


class Record(BaseModel):
    """A frozen part of a file that grideco writes."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class InputRecord(Record):
    """A file that was read."""

    path: Path
    sha256: str = Field(pattern="^[0-9a-f]{64}$")


class Size(Record):
    """The size of a model."""

    variables: int
    integers: int = Field(description="How many of the variables are integers.")
    constraints: int
    nonlinear_terms: int


class Stage(Record):
    """One step from the scenario to a verified plan."""

    name: str
    reads: str | None = Field(
        default=None, description="The stage whose output this one takes, or `scenario`."
    )
    note: str = Field(description="What the stage does.")
    size: Size | None = Field(description="A pass's model; null for a stage that only `run` does.")


class Scope(Record):
    """The size of the question."""

    nodes: int = Field(description="Energised conductors, over all buses.")
    sites: int
    options: int = Field(description="Ways to open a site, such as one for each phase.")
    snapshots: int
    limits: int = Field(description="Limited voltages and currents, over all snapshots.")
    demand: int = Field(description="The fewest chargers to place.")
    hours: int = Field(
        default=0,
        description="The profile's rows. Its peak and its lightest are among `snapshots`.",
    )
    feeders: int = Field(default=1, description="Of several, `snapshots` and `hours` are the most.")


class Plan(Record):
    """How a scenario will be solved. The same inputs always give the same plan."""

    version: Literal[1] = Field(description="The version of this format.")
    grideco: str = Field(description="The version of grideco that compiled it.")
    scenario: Scenario = Field(description="With overrides applied and paths made absolute.")
    inputs: tuple[InputRecord, ...]
    scope: Scope
    stages: tuple[Stage, ...]
    warnings: tuple[str, ...]

    # The models behind the stages. A plan that was read from a file has none.
    _compiled: Compiled | None = PrivateAttr(default=None)
    _territory: Territory | None = PrivateAttr(default=None)
