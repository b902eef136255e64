"""Checking a plan that someone gives, against a scenario."""

import os
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from grideco.compiler.model.decisions.options import Option
from grideco.compiler.study.build import build_problem
from grideco.compiler.study.inputs import Wants
from grideco.compiler.study.needs import unmet_warnings
from grideco.compiler.territory.territory import read_territory
from grideco.runtime.api.loading import open_scenario
from grideco.runtime.checks.verification.plan_file import read_plan_file
from grideco.runtime.execution.given_plan import CheckedPlan, check_given_plan
from grideco.runtime.output.report.occupancy import reservations
from grideco.runtime.result.models import Result
from grideco.runtime.result.verification import Caution, StressTest, Violation
from grideco.runtime.territory.given_plan import check_territory_plan
from grideco.runtime.voltage_support.for_plans import with_proposals_of
from grideco.runtime.workers.feeders import FeederWorkers
from grideco.spec import Scenario
from grideco.spec.diagnostics import Collecting, Fault, InputError, counted
from grideco.spec.io.tables.write import csv_text

if TYPE_CHECKING:
    import pandas

_MOST_SHOWN = 5


@dataclass(frozen=True, repr=False)
class Verdict:
    """Whether a plan keeps the siting rules and, by OpenDSS, the limits."""

    passed: bool
    violations: tuple[Violation, ...]
    stress_tests: tuple[StressTest, ...]  # which do not decide `passed`
    cautions: tuple[Caution, ...]
    cost: float
    warnings: tuple[str, ...]

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        if self.violations:
            shown = (f"  {each.message}" for each in self.violations[:_MOST_SHOWN])
            return "\n".join(
                [f"The plan fails, with {counted(len(self.violations), 'violation')}:", *shown]
            )
        if not self.passed:
            return "The plan breaks no limit that was tried, but it is not shown to be safe."
        caveat = reservations(self.stress_tests, self.cautions)
        return f"The plan passes{f', but it {caveat}' * bool(caveat)}."


def verify(
    scenario: Scenario | str | os.PathLike[str],
    plan: "Result | pandas.DataFrame | Mapping[str, int] | str | os.PathLike[str]",
    *,
    projects: Sequence[str] = (),
    scheduler: str | None = None,
) -> Verdict:
    """Check any plan with OpenDSS and the siting rules, as `grideco verify` does.

    `plan` is a result, a table such as its `stations`, the chargers by site, or a file. It takes
    `projects` besides its own.
    A plan that fails is no exception, but one that cannot be read raises InputError.

    Example::

        stations = result.table("stations")[["site", "phases", "chargers"]]
        stations["chargers"] += 1
        print(verify("scenario.yaml", stations).violations)
    """
    source, warnings = scenario if isinstance(scenario, Scenario) else Path(scenario), list[str]()
    projects = [projects] if isinstance(projects, str) else projects
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(plan, str | os.PathLike):
            path = Path(plan)
        elif isinstance(plan, Result):
            (path := Path(folder, "result.json")).write_text(plan.model_dump_json(), "utf-8")
        elif isinstance(plan, Mapping):
            table = csv_text(["site", "chargers"], plan.items())
            (path := Path(folder, "table.csv")).write_text(table, "utf-8", newline="")
        else:
            plan.to_csv(path := Path(folder, "table.csv"), index=plan.index.name is not None)
        try:
            checked = check_plan(source, (), path, projects, scheduler, warnings.extend).plan
        except InputError as error:
            own = path.parent == Path(folder)
            raise InputError(
                replace(at, file=f"the {path.stem}") if own and at.file == path else at
                for at in error.faults
            ) from None
    found = checked.verification.violations, checked.stress_tests, checked.cautions
    return Verdict(checked.passes, *found, checked.cost, tuple(warnings))


class Check(NamedTuple):
    scenario: Scenario
    wants: Wants
    stations: Mapping[Option, int]
    plan: CheckedPlan


def check_plan(
    source: Scenario | Path,
    overrides: Sequence[str],
    plan: Path,
    projects: Sequence[str],
    scheduler: str | None,
    warn: Callable[[Iterable[str]], None],
) -> Check:
    """Raises InputError, with the faults of the scenario and of the plan together."""
    scenario, study, territory, faults = None, None, None, list[Fault]()
    with Collecting(faults):
        scenario = source if isinstance(source, Scenario) else open_scenario(source, overrides)
        workers = FeederWorkers.of(scenario, scheduler)
        if scenario.feeders:
            territory = read_territory(scenario, workers)
        else:
            study = build_problem(scenario)
    try:
        read = study or territory
        listing = read_plan_file(plan, scenario, read.sites if read else ())
    except InputError as error:
        raise InputError([*faults, *error.faults]) from error
    if territory:
        warn([*territory.warnings, *listing.table.warnings])
        checked, stations = check_territory_plan(territory, workers, listing, projects, plan)
        scenario, wants = territory.scenario, territory.wants
    elif study:
        wanted = [*projects, *(name for name, _ in listing.projects)]
        study = with_proposals_of(study, wanted, getattr(listing.table, "proposed", ()), plan)
        warn([*study.warnings, *listing.table.warnings])
        checked, stations = check_given_plan(study, listing, projects, plan)
        scenario, wants = study.scenario, study.inputs.wants
    else:
        raise InputError([*faults, *listing.table.faults])
    # A plan that fails is shown to fail, even where an edit or --set has outdated its figures.
    if checked.wrong_figures and checked.verification.passed:
        raise InputError(checked.wrong_figures)
    warn(f"{plan.name}{f':{at.line}' * bool(at.line)}: {at.cause}" for at in checked.wrong_figures)
    warn(unmet_warnings(scenario, wants.needs, stations))
    return Check(scenario, wants, stations, checked)
