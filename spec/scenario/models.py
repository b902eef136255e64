"""A whole scenario."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    Field,
    PrivateAttr,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_core import InitErrorDetails

from grideco.spec.diagnostics import Fault, InputError, listed, quoted, suggestion
from grideco.spec.io.numbers import readings
from grideco.spec.io.reading import with_sidecars
from grideco.spec.scenario.coverage import CoverageSpec
from grideco.spec.scenario.demand import DemandSpec
from grideco.spec.scenario.fields import (
    ANY_CASE,
    AS_NUMBER,
    Amount,
    InputFile,
    KeyPath,
    Refusal,
    Section,
    repeated_names,
)
from grideco.spec.scenario.grid import GENERATION_OFF, FeederSpec, LimitsSpec, SnapshotSpec
from grideco.spec.scenario.profile import FlexibleSpec, ProfileSpec
from grideco.spec.scenario.siting import (
    SOLE_TYPE,
    CandidatesSpec,
    ChargerSpec,
    ChargerTypeSpec,
    CostsSpec,
    PrioritySpec,
    site_key,
)
from grideco.spec.scenario.solving import ExpectSpec, SolverSpec
from grideco.spec.scenario.territory import (
    NamedFeederSpec,
    SubstationSpec,
    position_of,
    territory_conflicts,
    unknown_name,
)
from grideco.spec.scenario.upgrades import ProjectSpec, UpgradesSpec

Objective = Literal["most_chargers", "least_cost", "most_need_met", "most_covered"]
OccupancyMode = Literal["full", "any", "any_phase"]
_VERSION_2 = {
    ("occupancy",): "any",
    ("candidates", "connection"): "balanced",
    ("limits", "existing_violations"): "ease",
}
VERSION_DEFAULTS: dict[float, dict[tuple[str, ...], str]] = {
    2: {**_VERSION_2},
    3: _VERSION_2 | {("limits", "existing_violations"): "repair", ("generation",): "any"},
}
BESIDE_CHARGERS = Refusal(
    "'chargers' is given too, and takes its place",
    "Remove it, and give each type its own kw, power_factor and cost.",
)
_NO_COSTS = CostsSpec()


@dataclass(frozen=True)
class Origins:
    """Where each key was written. It plays no part in whether two scenarios are equal."""

    files: tuple[Path, ...] = field(default=(), compare=False)
    places: Mapping[KeyPath, tuple[Path | str, int | None]] = field(
        default_factory=dict, compare=False
    )
    warnings: tuple[str, ...] = field(default=(), compare=False)
    # For one feeder of a territory: how the file spells the keys that start so.
    written_as: Mapping[KeyPath, KeyPath] = field(default_factory=dict, compare=False)

    def fault(self, key: Sequence[str | int], cause: str, remedy: str) -> Fault:
        """A fault at `key`, or at the nearest key above it that was written."""
        if start := next((at for at in self.written_as if tuple(key[: len(at)]) == at), None):
            key = (*self.written_as[start], *key[len(start) :])
        written = (tuple(key[:depth]) for depth in range(len(key), -1, -1))
        place = next((self.places[part] for part in written if part in self.places), (None, None))
        name = ".".join(str(part) for part in key)
        return Fault(f"{name}: {cause}" if name else cause, remedy, *place)


def _paths_in(value: object) -> Iterator[Path]:
    if isinstance(value, Path):
        yield from with_sidecars(value)
    elif isinstance(value, dict | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _paths_in(item)


def _with_default(data: object, key: tuple[str, ...], value: str) -> object:
    if isinstance(data, Section):
        data = {name: getattr(data, name) for name in data.model_fields_set}
    if not isinstance(data, dict | None):
        return data
    given, (name, *inner) = data or {}, key
    if inner:
        return given | {name: _with_default(given.get(name), tuple(inner), value)}
    return {name: value} | given


class Document(Section):
    """What every file in the scenario format has."""

    version: Annotated[Literal[1, 2, 3], AS_NUMBER] = Field(
        default=1,
        description="Changes defaults and nothing else. Version 2 has `occupancy: any`, "
        "`candidates.connection: balanced` and `limits.existing_violations: ease`. Version 3 has "
        "the first two, `limits.existing_violations: repair` and `generation: any`.",
    )
    name: str = Field(
        default="scenario", min_length=1, description="By default, the name of the file."
    )

    _origins: Origins = PrivateAttr(default=Origins())

    @property
    def files(self) -> tuple[Path, ...]:
        """The YAML file that was loaded, then those that it extends. Empty if built in Python."""
        return self._origins.files

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings from reading `files`."""
        return self._origins.warnings

    @property
    def named_files(self) -> tuple[Path, ...]:
        """`files`, and every file that a key names."""
        return (*self.files, *_paths_in(self.model_dump()))

    def fault(self, key: Sequence[str | int], cause: str, remedy: str) -> Fault:
        """A fault that names `key`, such as ("feeder", "taps"), with its file and line if known."""
        return self._origins.fault(key, cause, remedy)


class Scenario(Document):
    """One siting question: a feeder, candidate sites, a demand, a budget and limits."""

    extends: InputFile | None = Field(
        default=None, description="Another scenario file, which gives all that this one leaves out."
    )
    feeder: FeederSpec | None = Field(description="The feeder.")
    feeders: tuple[NamedFeederSpec, ...] = Field(
        default=(), description="The feeders of a [territory](territory.md), in place of `feeder`."
    )
    substations: tuple[SubstationSpec, ...] = Field(
        default=(), description="The substations of those feeders."
    )
    candidates: CandidatesSpec = Field(description="The candidate sites.")
    demand: DemandSpec = Field(description="The fewest chargers to place.")
    occupancy: Annotated[OccupancyMode, ANY_CASE] = Field(
        default="full",
        description="`full` keeps the limits with every charger drawing its power. `any` keeps "
        "them while each station draws anything from nothing to that. `any_phase` also lets each "
        "phase of a station of one-phase chargers fill by itself. Version 2's default is `any`.",
    )
    controls: Annotated[Literal["frozen", "acting"], ANY_CASE] = Field(
        default="frozen",
        description="`frozen` keeps the limits with regulators and capacitors where they settle "
        "with no chargers. `acting` also keeps them once those have answered the stations' load, "
        "which is simulated.",
    )
    generation: Annotated[Literal["as_given", "any"], ANY_CASE] = Field(
        default="as_given",
        description="`any` keeps the limits with generators, PV, storage and negative loads off "
        "too, but for output that a `generation_scale`, the profile or the unit's own shape sets. "
        "Version 3's default is `any`.",
    )
    charger: ChargerSpec = Field(default=ChargerSpec(), description="The one type of charger.")
    chargers: tuple[ChargerTypeSpec, ...] = Field(
        default=(), description="Types of charger, in place of `charger` and `costs.per_charger`."
    )
    objective: Annotated[Objective, ANY_CASE] = Field(
        default="most_chargers",
        description="`most_chargers` maximises the sum of weight · `worth` · count within the "
        "budget. `least_cost` meets the demand at the least cost. `most_need_met` maximises the "
        "chargers that lie within a zone's need, and `most_covered` the people of `coverage` "
        "within a walk of a station. Of equally good plans, those two take the cheapest.",
    )
    coverage: CoverageSpec | None = Field(
        default=None, description="Counts the people near a station, under any objective."
    )
    costs: CostsSpec = Field(
        default=_NO_COSTS, validate_default=True, description="The budget and prices."
    )
    upgrades: UpgradesSpec = Field(
        default=UpgradesSpec(), description="New transformers and changes to the feeder."
    )
    service_radius_m: Amount = Field(
        description="Two sites at most twice this far apart exclude each other. With 0, a site "
        "that has a bus needs no coordinates."
    )
    limits: LimitsSpec = Field(default=LimitsSpec(), description="The grid's limits.")
    snapshots: tuple[SnapshotSpec, ...] = Field(
        default=(),
        description="Operating points. With none and no `profile`, the base case is the one.",
    )
    profile: ProfileSpec | None = Field(
        default=None, description="Hours in which the plan must hold, besides any `snapshots`."
    )
    flexible: FlexibleSpec | None = Field(
        default=None, description="Lets stations turn down in some hours of the `profile`."
    )
    priority: PrioritySpec = Field(default=PrioritySpec(), description="The objective's weights.")
    solver: SolverSpec = Field(default=SolverSpec(), description="The method and when it stops.")
    expect: ExpectSpec | None = Field(default=None, description="The answer to check for.")

    @model_validator(mode="before")
    @classmethod
    def _apply_version(cls, data: Any) -> Any:
        written = str(data.get("version")) if isinstance(data, dict) else ""
        for version in set(readings(written).values()):
            for key, value in VERSION_DEFAULTS.get(version, {}).items():
                if key[0] in data or not cls.model_fields[key[0]].is_required():
                    data = _with_default(data, key, value)
        return {"feeder": None} | data if isinstance(data, dict) and data.get("feeders") else data

    @field_validator("costs")
    @classmethod
    def _require_costs(cls, costs: CostsSpec, info: ValidationInfo) -> CostsSpec:
        """Which costs are needed depends on other keys. They are reported like any missing key."""
        needed = {
            "budget": info.data.get("objective", "least_cost") != "least_cost",
            "per_charger": info.data.get("chargers") == (),
        }
        missing = [(key,) for key in needed if needed[key] and getattr(costs, key) is None]
        if missing:
            keys = missing if costs.model_fields_set else [()]
            errors = [InitErrorDetails(type="missing", loc=key, input=None) for key in keys]
            raise ValidationError.from_exception_data("costs", errors)
        return costs

    @property
    def sole_feeder(self) -> FeederSpec:
        """For work on one feeder. Raises InputError for a territory."""
        if self.feeder is None:
            remedy = "Choose one with --feeder NAME, or write a scenario with 'feeder' alone."
            raise InputError(self.fault(("feeders",), "this takes one feeder at a time", remedy))
        return self.feeder

    @property
    def crs(self) -> str | None:
        """The coordinate system of the feeder, or the one that all the feeders have."""
        systems = {each.crs for each in self.feeders or [self.sole_feeder]}
        return None if len(systems) > 1 else systems.pop()

    def substation_of(self, feeder: str) -> SubstationSpec | None:
        """That of the feeder with this name, if `substations` lists it."""
        index = position_of(feeder, self.feeders)
        name = None if index is None else self.feeders[index].substation
        bank = position_of(name or "", self.substations)
        return None if bank is None else self.substations[bank]

    def feeder_named(self, name: str) -> "Scenario":
        """`for_feeder`, by name. Raises InputError."""
        if (index := position_of(name, self.feeders)) is not None:
            return self.for_feeder(index)
        cause, remedy = unknown_name("feeder", name, self.feeders)
        remedy = remedy if self.feeders else "Leave it out, since this is no list of 'feeders'."
        raise InputError(Fault(cause, remedy, "--feeder"))

    def for_feeder(self, index: int) -> "Scenario":
        """One feeder of a territory as a scenario, with its own profile and projects.

        Its demand and its budgets are still those of the whole territory.
        """
        own, here = self.feeders[index], ("feeders", index)
        banks = [site_key(each.substation) for each in self.feeders if each.substation]
        is_shared = own.shares_bank or banks.count(site_key(own.substation or "")) > 1
        keys: dict[str, Any] = {name: getattr(own, name) for name in FeederSpec.model_fields}
        places = {
            key: at for key in ("coordinates", "coordinate_unit") if (at := getattr(own, key))
        }
        projects = {
            number: each
            for number, each in enumerate(self.upgrades.projects)
            if position_of(each.feeder or own.name, self.feeders) == index
        }
        changes = {
            "name": own.name,
            "feeder": FeederSpec.model_construct(**keys).model_copy(
                update={"shares_bank": is_shared}
            ),
            "feeders": (),
            "substations": (),
            "profile": own.profile or self.profile,
            "candidates": self.candidates.model_copy(update=places | {"require": ()}),
            "upgrades": self.upgrades.model_copy(update={"projects": (*projects.values(),)}),
            "expect": None,
        }
        written_as: dict[KeyPath, KeyPath] = {("feeder",): here}
        written_as |= {("profile",): (*here, "profile")} if own.profile else {}
        written_as |= {("candidates", key): (*here, key) for key in places}
        for number, written in enumerate(projects):
            written_as["upgrades", "projects", number] = "upgrades", "projects", written
        scenario = self.model_copy(update=changes)
        scenario._origins = replace(self._origins, warnings=(), written_as=written_as)
        return scenario

    @property
    def charger_types(self) -> tuple[ChargerTypeSpec, ...]:
        """`chargers`, or else the one type that `charger` and `costs.per_charger` describe."""
        return self.chargers or (
            ChargerTypeSpec(name=SOLE_TYPE, cost=self.costs.per_charger or 0, **dict(self.charger)),
        )

    @property
    def is_for_people(self) -> bool:
        """Whether its objective is the need that is met, or the people who are covered."""
        return self.objective in ("most_need_met", "most_covered")

    @property
    def weighs_by_column(self) -> bool:
        """Whether the sites' `weight` cells count."""
        return self.objective == "most_chargers" and self.priority.method == "column"

    @property
    def names_snapshots(self) -> bool:
        """Whether its operating points have names that mean something to its user."""
        return bool(self.snapshots or self.profile or any(at.profile for at in self.feeders))

    @property
    def any_occupancy(self) -> bool:
        """Whether the limits must hold with stations that are not full too."""
        return self.occupancy != "full"

    @property
    def pins_controls(self) -> bool:
        """Whether it fixes the position of any regulator or capacitor."""
        feeders = self.feeders or [self.sole_feeder]
        in_snapshots = any(each.taps or each.capacitors for each in self.snapshots)
        return in_snapshots or any(each.taps or each.capacitors for each in feeders)

    def with_projects(self, more: Sequence[ProjectSpec]) -> "Scenario":
        """With further projects after its own."""
        upgrades = self.upgrades.model_copy(update={"projects": (*self.upgrades.projects, *more)})
        return self.model_copy(update={"upgrades": upgrades})

    def written_keys(self) -> dict[str, Any]:
        """This scenario as a file would give it, without the defaults of its version."""
        data = self.model_dump(mode="json", exclude_defaults=True)
        for (*sections, name), default in VERSION_DEFAULTS.get(self.version, {}).items():
            section, part = self, data
            for each in sections:
                section, part = getattr(section, each), part.setdefault(each, {})
            part[name] = getattr(section, name)
            if part[name] == default:
                del part[name]
        return data

    def _conflicts(self) -> Iterator[Refusal]:
        yield from repeated_names("snapshots", "snapshot", [each.name for each in self.snapshots])
        yield from repeated_names("chargers", "type", [each.name for each in self.chargers])
        for index, each in enumerate(self.snapshots if self.generation == "any" else ()):
            if each.name.endswith(GENERATION_OFF):
                cause = f"under 'generation: any', grideco ends names in {quoted(GENERATION_OFF)}"
                yield Refusal(cause, "Choose another name.", "snapshots", index, "name")
        yield from self._territory_conflicts()
        has_hours = self.profile or (self.feeders and all(at.profile for at in self.feeders))
        if self.flexible and not has_hours:
            cause = "a flexible station turns down in some hours, and there is no profile of hours"
            yield Refusal(cause, "Add a 'profile', or remove this.", "flexible")
        yield from self._coverage_conflicts()
        cannot = f"the {self.solver.strategy} strategy cannot take"
        if self.controls == "acting" and self.solver.strategy != "projected":
            remedy = "Set solver.strategy to projected, or controls to frozen."
            yield Refusal(f"{cannot} 'controls: acting'", remedy, "controls")
        if self.upgrades.replacements.items and self.solver.strategy != "projected":
            remedy = "Set solver.strategy to projected, or remove them."
            yield Refusal(f"{cannot} replacements", remedy, "upgrades", "replacements")
        spelt: dict[str, str] = {}  # a table's headings are read without their punctuation
        for index, name in enumerate(each.name for each in self.chargers):
            first = spelt.setdefault(letters := re.sub(r"[\W_]", "", name.casefold()), name)
            if not letters or first.casefold() != name.casefold():
                cause = f"{quoted(name)} has no letters or digits that set it apart"
                yield Refusal(cause, "Give each type a name of its own.", "chargers", index, "name")
        if self.chargers and self._changed("charger"):
            yield Refusal(BESIDE_CHARGERS.cause, BESIDE_CHARGERS.remedy, "charger")
        if self.chargers and self.costs.per_charger is not None:
            yield Refusal(BESIDE_CHARGERS.cause, BESIDE_CHARGERS.remedy, "costs", "per_charger")
        types = [each.name for each in self.chargers]
        for name in self.demand.by_type:
            if name.casefold() not in map(str.casefold, types):
                remedy = f"{suggestion(name, types)}The types are {listed(types)}."
                remedy = remedy if types else "List the types under 'chargers'."
                cause = f"there is no type of charger {quoted(name)}"
                yield Refusal(cause, remedy, "demand", "by_type", name)
        if self.demand.source == "candidates" and not (
            self.candidates.path or self.candidates.poles
        ):
            cause = "sites picked from the feeder carry no block demand"
            remedy = "Give 'demand.chargers', or read the sites from a table."
            yield Refusal(cause, remedy, "demand", "source")

    def _territory_conflicts(self) -> Iterator[Refusal]:
        if self.feeder and self.feeders:
            yield Refusal("'feeders' is given too", "Make this one of 'feeders'.", "feeder")
        elif not (self.feeder or self.feeders):
            yield Refusal("this has no value", "Give its 'path', or list 'feeders'.", "feeder")
        yield from territory_conflicts(self.feeders, self.substations)
        if self.feeders and self.solver.strategy != "projected":
            cause = f"the {self.solver.strategy} strategy cannot take several feeders"
            yield Refusal(cause, "Set it to projected.", "solver", "strategy")
        for index, each in enumerate(self.upgrades.projects if self.feeders else ()):
            key = "upgrades", "projects", index
            if not each.feeder and self.feeders[1:]:
                yield Refusal("this does not say which feeder it changes", "Add 'feeder'.", *key)
            elif each.feeder and position_of(each.feeder, self.feeders) is None:
                yield Refusal(*unknown_name("feeder", each.feeder, self.feeders), *key, "feeder")

    def _coverage_conflicts(self) -> Iterator[Refusal]:
        if (coverage := self.coverage) is None:
            if self.objective == "most_covered":
                remedy = "Add 'coverage: {path: FILE, people: COLUMN, walk_m: 400}'."
                yield Refusal("nothing says where people live", remedy, "objective")
        elif not coverage.path and self.demand.source != "census":
            remedy = "Give 'path', a table or layer of places; or a census demand."
            yield Refusal("nothing says where people live", remedy, "coverage")
        elif not coverage.people and (coverage.path or not self.demand.households):
            remedy = "Give 'people': a column, a formula, or 1 to count the places."
            yield Refusal("nothing says how many people a place has", remedy, "coverage")


class DemandStudy(Document):
    """The part of a scenario that `grideco demand` reads, which needs no feeder."""

    demand: DemandSpec
    candidates: CandidatesSpec | None = None
