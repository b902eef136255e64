"""Explanations as result.json holds them. Each `message` is a whole statement, ready to show."""

from typing import Literal

from pydantic import Field

from grideco.compiler.plan.models import Record
from grideco.compiler.study.needs import Need
from grideco.runtime.result.verification import OnFeeder, Reading, Violation
from grideco.spec.scenario.upgrades import ReplacementKind

Change = Literal["budget", "utility_budget", "radius", "grid"]


class Replacement(OnFeeder):
    """An element that a plan replaces, or a customer's service that it rebuilds."""

    element: str = Field(description="Such as `Line.main`; for a service, its transformer.")
    kind: ReplacementKind
    item: str = Field(description="Its name in the catalogue; `rebuilt` for a service.")
    cost: float

    def __str__(self) -> str:
        if self.kind == "customer_services":
            return f"the service of {self.element}"
        return f"{self.element} ({self.item})"

    @property
    def in_full(self) -> str:
        return f"{self}{self.on_feeder}"


class Placement(OnFeeder):
    """A station of a plan other than the result's own."""

    site: str
    phases: str
    chargers: int
    by_type: dict[str, int] = Field(default={})
    service: str | None = None
    flexible: bool = False


class Swap(Record):
    """An unused site opened in place of the stations too close to it, with no other change."""

    closes: tuple[str, ...]
    phases: str
    chargers: int = Field(description="That it then holds; 0 if even its minimum fails.")
    objective_change: float
    obstacles: tuple[Violation, ...] = Field(description="What stops one more, or its minimum.")
    message: str


class Reason(OnFeeder):
    """What stops one more charger at a station, or the smallest station at an unused site.

    The rest of the plan stays as it is.
    """

    site: str
    phases: str = Field(description="Of the station; at an unused site, those that fare best.")
    chargers: int = Field(description="In the plan; 0 at an unused site.")
    obstacles: tuple[Violation, ...] = Field(
        description="The siting rules that the step would break, then the worst broken limit of "
        "each kind, by exact power flow. Empty if the step is allowed. The grid is not tried "
        "where parking or spacing keeps a site shut. At a station it has every type's, or none "
        "if one type could grow."
    )
    next_cost: float | None = Field(
        default=None,
        description="With `upgrades.replacements`: what the cheapest such step would add to the "
        "plan's cost, with all that it must replace. Null if more money would not allow it.",
    )
    swap: Swap | None = Field(default=None, description="Where spacing keeps a site shut.")
    message: str


class GridCost(Record):
    """The best plan of the same problem without any voltage or loading limit.

    A new service must still be large enough for its station.
    """

    chargers_without_limits: int
    objective_without_limits: float
    chargers_lost: int = Field(
        description="Those chargers less the plan's. Under unequal weights it can be negative."
    )
    proven: bool = Field(description="Whether both plans are proven best.")
    message: str


class Margin(Reading):
    """The reading that is nearest to its limit, of one kind and side in one snapshot."""

    side: Literal["lower", "upper"]
    limit: float = Field(description="The limit in force.")
    margin: float = Field(description="The room left: pu, a share of the rating, or degrees.")
    message: str


class Sensitivity(Record):
    """A better plan that slightly wider voltage limits allow, by exact power flow."""

    widened_by: float = Field(description="pu, on both sides.")
    chargers: int
    objective: float = Field(description="The best plan under those limits is at least this good.")
    message: str


class LoadGrowth(Record):
    """How far the existing loads can grow together, with the plan and the controls fixed."""

    survives: float = Field(description="The plan holds at this growth; 0.02 is 2 %.")
    fails_at: float | None = Field(description="It fails at this one. Null if none tried failed.")
    obstacle: Violation | None = Field(description="The worst limit broken at `fails_at`.")
    message: str


class FreeControls(Record):
    """The plan in one snapshot, by OpenDSS, with regulators and capacitors free to move."""

    snapshot: str
    passed: bool
    settled: bool = Field(description="False if the controls hunt, or there is no solution.")
    moves: tuple[str, ...] = Field(description="Each tap and capacitor that moved, in words.")
    violation_count: int
    violations: tuple[Violation, ...] = Field(description="The worst of each kind.")
    message: str


class Relief(Record):
    """A project that would relieve a limit that holds the plan back, by exact power flow."""

    obstacle: Violation
    yaml: str = Field(description="An entry for `upgrades.projects`, with its price to fill in.")
    message: str


class Explanation(Record):
    """Why this plan. A part that was not worked out is empty, and `omitted` says why."""

    bottleneck: str | None = Field(
        default=None, description="With no chargers or few: what stops them, and what would help."
    )
    stations: tuple[Reason, ...] = ()
    unused_sites: tuple[Reason, ...] = ()
    grid_cost: GridCost | None = None
    reliefs: tuple[Relief, ...] = ()
    margins: tuple[Margin, ...] = ()
    sensitivity: Sensitivity | None = Field(
        default=None, description="Null also where no better plan was found."
    )
    load_growth: LoadGrowth | None = None
    free_controls: tuple[FreeControls, ...] = Field(
        default=(), description="Empty also where the feeder has no regulator or capacitor."
    )
    omitted: tuple[str, ...] = ()


class Remedy(Record):
    """Whether changing one thing, and nothing else, would meet the demand."""

    change: Change
    outcome: Literal["meets_demand", "cannot", "unknown"] = Field(
        description="`meets_demand`: OpenDSS confirmed `stations` under the change. `cannot`: "
        "proven, however large the change. `unknown`: neither was shown."
    )
    value: float | None = Field(default=None, description="The budget, or the radius in metres.")
    is_least_change: bool = Field(
        default=False,
        description="Whether no smaller change does, by proof; for a radius, in whole metres.",
    )
    elements: tuple[Violation, ...] = Field(
        default=(), description="For `grid`: each limit that must give way, and to what `value`."
    )
    stations: tuple[Placement, ...] = Field(default=(), description="A plan that meets the demand.")
    projects: tuple[str, ...] = Field(default=(), description="Those that it takes.")
    replacements: tuple[Replacement, ...] = ()
    message: str


class Shortfall(Record):
    """A type's or a zone's demand that no plan meets, even with all other demand dropped."""

    kind: Literal["type", "zone"]
    name: str
    demand: int
    max_chargers: int = Field(description="The most found.")
    max_chargers_bound: int = Field(description="No plan places more. This is proven.")

    @property
    def scope(self) -> str:
        """Such as "of the type 'fast'"."""
        return Need(self.kind, self.name, self.demand).scope


class NearestPlan(Record):
    """The cheapest plan found that falls least short of one type or zone. OpenDSS passed it."""

    lacks: Shortfall = Field(description="That type or zone, and the most that it can then get.")
    stations: tuple[Placement, ...]
    projects: tuple[str, ...]
    replacements: tuple[Replacement, ...]
    cost: float
    meets_the_rest: bool = Field(
        description="Whether it meets all other demand, as far as `shortfalls` allow."
    )
    limited_by: tuple[Reason, ...] = Field(
        description="What stops one more such charger, at each site that could take one."
    )


class Diagnosis(Record):
    """Why no plan meets the demand."""

    demand: int
    max_chargers: int = Field(
        description="The most chargers that can be placed; unless `proven`, the most found."
    )
    max_chargers_bound: int = Field(description="No plan places more. This is always proven.")
    proven: bool = Field(description="Whether those two are equal.")
    message: str
    stations: tuple[Placement, ...] = Field(
        description="A plan with `max_chargers`, confirmed by OpenDSS."
    )
    replacements: tuple[Replacement, ...] = ()
    limited_by: tuple[Reason, ...] = Field(default=(), description="For each of those stations.")
    cost: float | None = Field(default=None, description="Of that plan. Null in an older result.")
    shortfalls: tuple[Shortfall, ...] = ()
    nearest: NearestPlan | None = Field(default=None, description="Of a demand by type or zone.")
    existing_violations: tuple[Violation, ...] = Field(
        default=(), description="The worst limit of each kind that the existing chargers break."
    )
    remedies: tuple[Remedy, ...] = ()
    reliefs: tuple[Relief, ...] = ()
    projects: tuple[str, ...] = Field(default=(), description="Those that `stations` need.")
    omitted: tuple[str, ...] = Field(default=(), description="What was not worked out, and why.")

    @property
    def plan(self) -> "NearestPlan | Diagnosis":
        """The plan that comes nearest to the demand."""
        return self.nearest or self
