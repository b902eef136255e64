"""Putting a plan that a file gives to every check, on one feeder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from grideco.compiler.model.decisions.assets import Purchases
from grideco.compiler.model.decisions.options import Option
from grideco.compiler.study.build import with_projects
from grideco.compiler.study.study import Study
from grideco.runtime.checks.controls.acting import ActingCheck
from grideco.runtime.checks.hours.check import with_worst_hours
from grideco.runtime.checks.occupancy.certificate import UndecidedError, deadline
from grideco.runtime.checks.stress.bench import Bench
from grideco.runtime.checks.stress.suite import Stressed, stress
from grideco.runtime.checks.verification.matching import (
    match_projects,
    match_replacements,
    match_stations,
    wrong_figures,
)
from grideco.runtime.checks.verification.occupancies import CERTIFICATE_SECONDS, Occupancies, assess
from grideco.runtime.checks.verification.plan_file import PlanFile
from grideco.runtime.checks.verification.simulator import Simulator
from grideco.runtime.checks.verification.siting import (
    cost_of,
    describe_replacements,
    grid_work_cost,
    objective_of,
)
from grideco.runtime.checks.verification.verify import verify_plan
from grideco.runtime.execution.describe import describe_stations
from grideco.runtime.result.explanation import Replacement
from grideco.runtime.result.models import Station
from grideco.runtime.result.verification import (
    ActingControls,
    Caution,
    Occupancy,
    StressTest,
    Verification,
)
from grideco.spec.diagnostics import Collecting, Fault


@dataclass(frozen=True)
class CheckedPlan:
    """A plan as it was understood, and how it fares."""

    stations: tuple[Station, ...]
    replacements: tuple[Replacement, ...]
    projects: tuple[str, ...]
    cost: float
    grid_cost: float
    objective: float
    verification: Verification
    occupancy: Occupancy
    controls: ActingControls | None
    stress_tests: tuple[StressTest, ...]
    cautions: tuple[Caution, ...]
    is_whole: bool  # whether it was put to every hour of any profile, and to any acting controls
    hours: int  # the rows of that profile
    has_generation_off: bool
    wrong_figures: tuple[Fault, ...]  # of the file, that do not follow from its plan

    @property
    def passes(self) -> bool:
        return self.verification.passed and self.is_whole and not self.occupancy.is_uncertified


def check_given_plan(
    study: Study, listing: PlanFile, projects: Sequence[str], path: Path
) -> tuple[CheckedPlan, Mapping[Option, int]]:
    """With its chargers by option. It takes `projects` besides its own. Raises InputError."""
    scenario = study.scenario
    taken = match_projects(scenario, ((name, None) for name in projects), None)
    with Collecting(listing.table.faults):  # to be raised with those of the stations
        taken += match_projects(scenario, listing.projects, path)
    study = with_projects(study, [each for each in scenario.upgrades.projects if each in taken])
    bought: Purchases = ()
    with Collecting(listing.table.faults):
        bought = match_replacements(study, listing.replacements, path)
    stations = match_stations(study, listing)
    figures = wrong_figures(study, listing)
    is_whole = is_certified = True
    if study.hourly:
        study, is_whole, is_certified = with_worst_hours(study, stations, bought)
    simulator, limit = Simulator(study), scenario.solver.time_limit_s
    occupancies = Occupancies(study, stations, bought)
    seconds = limit if scenario.any_occupancy else CERTIFICATE_SECONDS
    found = assess(occupancies, simulator, deadline(seconds))
    found = found if is_certified else found.uncertified()
    verification = verify_plan(study, stations, simulator, [found.worst], bought)
    controls = None
    if scenario.controls == "acting" and verification.passed:
        try:
            acted = ActingCheck(study).simulate(occupancies, deadline(limit), to_the_end=True)
        except UndecidedError:
            is_whole = False
        else:
            controls, broken = acted.described(study), tuple(acted.violations(study))
            changes = {"passed": not broken, "violations": broken}
            verification = verification.model_copy(update=changes)
    bench = Bench(occupancies, found.cases, simulator, deadline(limit))
    stressed = stress(bench) if verification.passed else Stressed()
    checked = CheckedPlan(
        stations=tuple(describe_stations(study, stations)),
        replacements=describe_replacements(study, bought),
        projects=tuple(each.name for each in study.projects),
        cost=cost_of(study, stations, bought),
        grid_cost=grid_work_cost(study, bought),
        objective=objective_of(study, stations, bought),
        verification=verification,
        occupancy=found.occupancy,
        controls=controls,
        stress_tests=stressed.tests,
        cautions=stressed.cautions,
        is_whole=is_whole,
        hours=study.hourly.profile.rows if study.hourly else 0,
        has_generation_off=any(each.spec.is_generation_off for each in study.snapshots),
        wrong_figures=tuple(figures),
    )
    return checked, stations
