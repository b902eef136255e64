"""The result of a run, as result.json holds it."""

from typing import Literal, Self

from pydantic import Field, JsonValue, model_validator

from grideco.compiler.plan.models import InputRecord, Record, Scope, Stage
from grideco.runtime.result.answer import Answer
from grideco.runtime.result.explanation import Diagnosis, Explanation, Replacement
from grideco.runtime.result.people import Alternative, CensusAllocation, Coverage, NeedMet
from grideco.runtime.result.profile import ProfileCheck
from grideco.runtime.result.verification import (
    ActingControls,
    Caution,
    KindName,
    Occupancy,
    OnFeeder,
    StressTest,
    Verification,
)
from grideco.runtime.result.view import FeederView
from grideco.spec import Scenario
from grideco.spec.io.tables.ids import area_noun
from grideco.spec.scenario.solving import Status
from grideco.spec.scenario.upgrades import ProjectSpec

Stop = Literal["proven", "time_limit", "interrupted", "solver"]


class CostSplit(Record):
    """The parts of a station's cost."""

    site: float
    chargers: float
    service: float
    flexible: float = 0.0


class Station(OnFeeder):
    """A site that opens."""

    site: str
    bus: str
    phases: str = Field(description="The primary phase, on a split-phase service.")
    chargers: int = Field(description="With those that exist, as are `kw` and `by_type`.")
    kw: float
    cost: float = Field(
        description="Of the site, its new chargers, its service and any flexible connection."
    )
    lat: float | None
    lon: float | None
    connection_m: float | None = Field(
        default=None, description="From the site to its bus, if that was chosen by its place."
    )
    by_type: dict[str, int] = Field(
        default={}, description="The one type of a scenario that lists none is called `charger`."
    )
    existing: dict[str, int] = Field(default={}, description="Those of `by_type` that are built.")
    service: str | None = Field(default=None, description="The transformer that it buys.")
    zone: str | None = None
    area: str | None = Field(default=None, description="The demand's block or tract around it.")
    costs: CostSplit | None = Field(default=None, description="Null only in an older result.")
    flexible: bool = Field(default=False, description="Whether its new chargers turn down.")
    cap_kw: float | None = Field(
        default=None, description="If so, the most that they draw in the scenario's window."
    )
    forgone_kwh: float | None = Field(
        default=None,
        description="The most energy that the cap withholds over the profile, which it does if "
        "every row's share of those chargers would otherwise be in use.",
    )


class Tally(Record):
    """What a type of charger or a zone needs, and what the plan gives it."""

    name: str
    need: int = Field(description="0 where the demand names none.")
    chargers: int = Field(description="With those that exist.")
    enforced: bool = Field(default=True, description="False where a plan may give it less.")
    is_area: bool = Field(default=False, description="Whether it is a census block or tract.")

    @property
    def noun(self) -> str:
        """What a zone is called."""
        return area_noun(self.name) if self.is_area else "zone"


class Priority(OnFeeder):
    """The worth of one charger at an option. The indices are null under uniform weights."""

    site: str
    phases: str
    weight: float
    voltage_impact: float | None
    current_impact: float | None
    grid_impact: float | None


class MovedLimit(OnFeeder):
    """A limit that the feeder breaks with no chargers, or that `ease` moves, and its new value."""

    snapshot: str
    kind: KindName
    element: str
    phase: str
    side: Literal["lower", "upper"]
    value: float = Field(description="With no chargers: pu voltage, or current over the rating.")
    limit: float = Field(description="As the scenario sets it.")
    moved_to: float | None = Field(description="The limit in force; null where there is none.")

    @property
    def is_broken(self) -> bool:
        return self.value > self.limit if self.side == "upper" else self.value < self.limit


class SnapshotRecord(OnFeeder):
    """One operating point, with the positions that the proof assumes."""

    name: str
    load_scale: float = Field(description="The feeder's times the snapshot's.")
    generation_scale: float
    charger_share: float
    taps: dict[str, dict[str, int]]
    capacitors: dict[str, str] = Field(description="The closed phases.")


class Moment(Record):
    """The search when its incumbent or its bound moved."""

    seconds: float = Field(description="Since the search began.")
    stage: str
    incumbent: float | None
    bound: float | None = Field(description="Null once no plan can exist.")
    nodes: int


class VariableBounds(Record):
    """A variable's bounds in the first box of `s-miblp`, and then after each round."""

    name: str = Field(description="`z` is in chargers, and `dUr` and `dUi` are in pu.")
    lower: tuple[float, ...]
    upper: tuple[float, ...]


class _Details(Record):
    bounds_by_round: tuple[VariableBounds, ...] = ()


class StageRun(Stage):
    """A stage of the plan, and how long it took."""

    seconds: float | None = Field(description="Null if the run never reached it.")
    residual: float | None = Field(
        default=None,
        description="For a pass: how far the final plan's power flow, or with no plan the base "
        "case, is from solving its model. It is the largest breach of a row over the row's size.",
    )


class NoticeRecord(Record):
    """A warning, for a program to read."""

    code: str = Field(description="Its kind, or else the input that it is about.")
    message: str
    offenders: tuple[str, ...] = Field(description="All that it lists, where `message` has a few.")


class SubstationUse(Record):
    """What a plan adds to a substation."""

    name: str
    spare_kw: float | None = Field(description="Null where the scenario sets no limit.")
    new_kw: float = Field(description="The nameplate kW of the new chargers on its feeders.")


class FeederResult(Record):
    """One feeder's part of a territory's plan."""

    name: str
    substation: str | None
    sites: int = Field(description="How many of the candidates it can supply.")
    chargers: int
    new_kw: float
    cost: float
    result: "Result | None" = Field(
        description="Its own detail, with the territory's status and no objective or bound. Null "
        "with no plan, or where no charger can be connected to it."
    )


class Result(Answer, Record):
    """The answer to a scenario."""

    version: Literal[1] = Field(description="The version of this format.")
    name: str
    status: Status = Field(
        description="`optimal`: within the gap by a valid bound, confirmed by OpenDSS, and "
        "under any occupancy certified. "
        "`feasible`: confirmed, but not proven best. `infeasible`: proven to have no plan. "
        "`no_solution`: stopped with neither a plan nor that proof."
    )
    stopped_by: Stop
    objective: float | None = Field(
        description="The sum of weight times worth times chargers; or the cost, the need met or "
        "the people covered, under those objectives."
    )
    bound: float | None = Field(
        description="No plan is worth more, or under `least_cost` costs less. Null if there is no "
        "plan at all."
    )
    gap: float | None = Field(description="|bound - objective| / objective.")
    chargers: int
    cost: float = Field(description="Of the stations, the projects and the replacements.")
    stations: tuple[Station, ...]
    projects: tuple[str, ...] = Field(default=(), description="The names of those that it takes.")
    proposed_projects: tuple[ProjectSpec, ...] = Field(
        default=(), description="Written from `upgrades.voltage_support`, and searched."
    )
    replacements: tuple[Replacement, ...] = ()
    types: tuple[Tally, ...] = Field(default=(), description="Each that `chargers` lists.")
    zones: tuple[Tally, ...] = Field(
        default=(), description="The sites' own, then the blocks that have ports or a site."
    )
    need: NeedMet | None = Field(default=None, description="Where a zone has a need.")
    coverage: tuple[Coverage, ...] = Field(default=(), description="`all`, and then each group.")
    census: CensusAllocation | None = None
    alternatives: tuple[Alternative, ...] = Field(default=(), description="If they were asked for.")
    priorities: tuple[Priority, ...]
    verification: Verification
    occupancy: Occupancy | None = Field(default=None, description="Null only in an older result.")
    controls: ActingControls | None = Field(
        default=None, description="Under `controls: acting`, where there is a plan."
    )
    stress_tests: tuple[StressTest, ...] | None = Field(
        default=None,
        description="Those that apply to the feeder and the plan, and that the scenario does not "
        "demand. They do not change the status. Null only in an older result.",
    )
    cautions: tuple[Caution, ...] = ()
    nodes: int = Field(description="Of the branch-and-bound tree.")
    seconds: float = Field(description="From reading the feeder to the end of explaining.")
    held_limits: tuple[MovedLimit, ...]
    ignored_limits: tuple[MovedLimit, ...] = Field(
        description="Under `repair`, the overloads of today that feed none of the plan's stations."
    )
    snapshots: tuple[SnapshotRecord, ...]
    profile: ProfileCheck | None = Field(
        default=None, description="With one, `snapshots` ends with its critical hours."
    )
    assumptions: tuple[str, ...] = Field(description="What the proof takes as given.")
    warnings: tuple[str, ...]
    notices: tuple[NoticeRecord, ...] = Field(
        default=(), description="One for each of `warnings`. Empty in an older result."
    )
    history: tuple[Moment, ...]
    stages: tuple[StageRun, ...]
    details: dict[str, JsonValue] = Field(description="The strategy's own figures.")
    scope: Scope
    grideco: str = Field(description="The version of grideco that ran it.")
    scenario: Scenario
    inputs: tuple[InputRecord, ...]
    explanation: Explanation | None = Field(default=None, description="Where there is a plan.")
    diagnosis: Diagnosis | None = Field(default=None, description="Where it is `infeasible`.")
    view: FeederView = Field(
        description="What the report draws. A territory's has only the sites and their buses."
    )
    feeders: tuple[FeederResult, ...] = Field(default=(), description="Those of a territory.")
    substations: tuple[SubstationUse, ...] = Field(default=(), description="Those that they name.")

    @property
    def parts(self) -> dict[str, "Result"]:
        """The results of a territory's feeders, by name."""
        return {each.name: each.result for each in self.feeders if each.result}

    @property
    def offered_projects(self) -> tuple[ProjectSpec, ...]:
        """The scenario's own, and then the proposed ones."""
        return (*self.scenario.upgrades.projects, *self.proposed_projects)

    @property
    def bounds_by_round(self) -> tuple[VariableBounds, ...]:
        """That key of `details`. It is empty unless the strategy is `s-miblp`."""
        return _Details.model_validate(self.details).bounds_by_round

    @model_validator(mode="after")
    def _has_whole_rounds(self) -> Self:
        if len({len(side) for at in self.bounds_by_round for side in (at.lower, at.upper)}) > 1:
            raise ValueError("every variable needs both bounds in every round")
        return self
