"""What the check of a plan finds."""

from collections.abc import Callable, Collection
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from grideco.compiler.model.limits.kinds import KINDS, limit_keys
from grideco.compiler.model.rules.words import RULE_WORDS
from grideco.compiler.plan.models import Record
from grideco.spec.scenario.models import OccupancyMode

StressName = Literal["controls_acting", "one_phase", "generation_off"]
CautionKind = Literal[
    "newly_broken", "worsened", "overloaded", "forecast", "unrated", "no_generation"
]
_IF_LIMITED = "Null unless the scenario limits it."
_IN_USE = "The sites whose stations draw power. Null where every station is full."


def _among(names: Callable[[], Collection[str]]) -> object:
    """An annotation that refuses any other name, and lists these in the JSON schema."""

    def known(name: str) -> str:
        if name not in names():
            raise ValueError(f"it must be one of {', '.join(names())}")
        return name

    field = Field(json_schema_extra={"enum": [*names()]})
    field.metadata.append(AfterValidator(known))
    return field


# The names of limits and rules that result.json may hold, from where they are declared.
KindName = Annotated[str, _among(KINDS.keys)]
KeyName = Annotated[str, _among(limit_keys)]
RuleName = Annotated[str, _among(lambda: [*KINDS, *RULE_WORDS])]


class OnFeeder(Record):
    """Something that belongs to one feeder."""

    feeder: str | None = Field(default=None, description="Its name, in a territory's result.")

    @property
    def on_feeder(self) -> str:
        """What follows an element's name, since two feeders may have elements of one name."""
        return f" on {self.feeder}" if self.feeder else ""


class Violation(OnFeeder):
    """One rule or limit that a plan breaks."""

    rule: RuleName
    message: str
    element: str | None = Field(
        default=None, description="The site, bus, transformer, line, type or zone."
    )
    phase: str | None = None
    snapshot: str | None = None
    value: float | None = None
    limit: float | None = None
    in_use: tuple[str, ...] | None = Field(default=None, description=_IN_USE)
    is_acting: bool = Field(
        default=False, description="Whether it was found under `controls: acting`, by OpenDSS."
    )


class Reading(OnFeeder):
    """A voltage in pu, a current over its rating or an angle in degrees, with the chargers."""

    kind: KindName
    element: str
    phase: str
    snapshot: str
    value: float
    in_use: tuple[str, ...] | None = Field(default=None, description=_IN_USE)


class Verification(Record):
    """A plan checked by OpenDSS in every snapshot, and against the siting rules.

    Under any occupancy, the readings and violations are the worst over its worst corners.
    """

    passed: bool = Field(description="False also where there is no plan to check.")
    violations: tuple[Violation, ...] = ()
    lowest_voltage: Reading | None = None
    highest_voltage: Reading | None = None
    highest_transformer_loading: Reading | None = None
    highest_line_loading: Reading | None = None
    highest_voltage_unbalance: Reading | None = Field(default=None, description=_IF_LIMITED)
    largest_voltage_step: Reading | None = Field(default=None, description=_IF_LIMITED)
    largest_angle_shift: Reading | None = Field(default=None, description=_IF_LIMITED)
    highest: dict[str, Reading] = Field(
        default={}, description="The highest reading of every kind, by its `kind`."
    )

    @classmethod
    def of(cls, highest: dict[str, Reading], **keys: Any) -> "Verification":
        """With the keys that repeat `highest` filled in."""
        return cls(
            highest_voltage=highest.get("voltage"),
            highest_transformer_loading=highest.get("transformer"),
            highest_line_loading=highest.get("line"),
            highest_voltage_unbalance=highest.get("voltage_unbalance"),
            largest_voltage_step=highest.get("voltage_step"),
            largest_angle_shift=highest.get("angle_shift"),
            highest=highest,
            **keys,
        )


class WorstCase(Violation):
    """The limit that a plan passes most or comes nearest to, at any occupancy, by OpenDSS."""

    in_use: tuple[str, ...] = Field(description="The sites whose stations draw power.")
    shares: dict[str, float] = Field(description="The share of its power that each station draws.")
    by_phase: dict[str, dict[str, float]] = Field(
        default={}, description="Where some station's phases differ: the chargers in use on each."
    )


class Occupancy(Record):
    """How a plan fares while each station draws anything from nothing to its full power."""

    mode: OccupancyMode = Field(description="The scenario's `occupancy`.")
    holds: bool | None = Field(
        default=None,
        description="True if the limits are certified at any occupancy, and false if `worst` "
        "breaks one. Null with no plan, or where neither was shown.",
    )
    worst: WorstCase | None = None

    @property
    def is_uncertified(self) -> bool:
        """Whether there is a plan that had to hold at any occupancy, and may not."""
        return self.mode != "full" and self.worst is not None and self.holds is None


class ActingControls(Record):
    """How a plan fares once regulators and capacitors settle under its load. It is simulated."""

    holds: bool = Field(description="Whether it held in every simulation, which is no proof.")
    occupancies: int = Field(description="How many OpenDSS settled, over all snapshots and hours.")
    moved: int = Field(description="Those at which a tap or a capacitor moved.")
    hours_untried: int | None = Field(description="A profile's different rows that had none.")
    worst: WorstCase | None
    message: str


class StressTest(Record):
    """The plan in an ordinary situation that its proof does not cover, by OpenDSS."""

    name: StressName = Field(
        description="`controls_acting`: regulators and capacitors settle under the stations' load. "
        "`one_phase`: each phase of a station fills and empties by itself. `generation_off`: "
        "generators, PV, storage and negative loads are off."
    )
    holds: bool | None = Field(
        description="False if `worst` breaks a limit. True if every case that was simulated holds, "
        "which is no proof. Null if the run ended first."
    )
    worst: WorstCase | None
    cases: int = Field(description="How many were simulated in OpenDSS.")
    message: str


class Caution(Record):
    """Harm that a plan does although it keeps the limits in force, or that none of them covers."""

    kind: CautionKind = Field(
        description="`newly_broken`: the plan takes these past a limit that was eased. `worsened`: "
        "they are past a voltage limit with no chargers, and the plan takes them further. "
        "`overloaded`: they are past their loading limit with no chargers, and feed a station. "
        "`forecast`: they break a limit because the load is scaled up. `unrated`: no line that "
        "feeds these sites has a rating. `no_generation`: with generation off they are past a "
        "limit that the stress test eased."
    )
    elements: tuple[str, ...] = Field(description="The buses, lines, transformers or sites.")
    message: str
