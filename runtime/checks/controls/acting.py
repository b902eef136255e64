"""Whether a plan keeps its limits with the controls acting, and the least load that does not."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain, islice

import numpy as np

from grideco.compiler.feeders.services import without_services
from grideco.compiler.model.decisions.options import Option
from grideco.compiler.model.limits.conditional import AssetRows, Needs
from grideco.compiler.model.operating_points.snapshots import PlanChoices, Snapshot
from grideco.compiler.study.study import Study
from grideco.runtime.checks.controls.sampling import Sampler
from grideco.runtime.checks.occupancy.failures import Failure, Failures
from grideco.runtime.checks.verification.grid import worst_of_each_limit
from grideco.runtime.checks.verification.occupancies import Occupancies
from grideco.runtime.checks.verification.simulator import Simulated, Simulator
from grideco.runtime.result.verification import ActingControls, Violation
from grideco.spec.diagnostics import counted

# A run's time grows with the feeder, so each of these is divided by its nodes, within a range.
RUNS, FEWEST_RUNS, MOST_RUNS = 150_000, 80, 500  # in one snapshot
HOURS, FEWEST_HOURS, MOST_HOURS = 6_000, 4, 48  # of a profile
HOUR_SHARE = 0.25  # of those runs, in an hour that is neither the peak nor the lightest
QUICK_RUNS = 8


@dataclass(eq=False)
class Outcome:
    """What the simulations of one plan showed."""

    runs: int = 0
    moved: int = 0  # the runs in which some control moved
    snapshots: set[str] = field(default_factory=set)
    nearest: Simulated | None = None  # to a limit, or the farthest past one
    failed: list[Simulated] = field(default_factory=list)

    def add(self, run: Simulated) -> None:
        self.runs, self.moved = self.runs + 1, self.moved + bool(run.moves)
        self.snapshots.add(run.snapshot.spec.name)
        self.nearest = max(self.nearest or run, run, key=lambda at: (not at.holds, at.severity))
        self.failed += [run] * (not run.holds)

    def covers(self, study: Study) -> bool:
        """Whether it had every snapshot of that study, or needed none."""
        names = {each.spec.name for each in study.snapshots if each.spec.charger_share}
        return names <= self.snapshots or not self.runs

    def violations(self, study: Study) -> list[Violation]:
        """The worst of each limit that is broken."""
        found = (each for run in self.failed for each in run.acting_violations(study.scenario))
        return worst_of_each_limit(found)

    def mending(self, needs: Needs) -> Needs:
        """`needs`, and what the failures' currents and customers' voltages add to them."""
        for run in self.failed:
            for each in run.simulation.violations:
                if each.rule not in run.snapshot.monitored or not (each.value and each.limit):
                    continue
                quantities = run.snapshot.monitored[each.rule]
                rows = AssetRows.of(needs.assets, quantities)
                growth = run.snapshot.growth.get((each.rule, each.element or ""), 1)
                own = [k for k, at in enumerate(quantities.labels) if at.element == each.element]
                if own and (each.value > each.limit) == rows.is_current[own[0]]:
                    needs = needs.after(rows, [(own[0], each.value * growth)])
        return needs

    def described(self, study: Study) -> ActingControls:
        scenario, profile, untried = study.scenario, study.inputs.source.profile, None
        where = f" in {counted(len(self.snapshots), 'snapshot')}" * (len(self.snapshots) > 1)
        if profile and self.runs:
            rows = {profile.names[row] for row in profile.hardest_first()}
            untried = len(rows - self.snapshots)
            where = f" in {len(rows) - untried:,} of the profile's {len(rows):,} different cases"
            where += " and in the snapshots" * bool(scenario.snapshots)
        runs = f"{self.runs:,} {'occupancy' if self.runs == 1 else 'occupancies'}{where}"
        if self.failed:
            message = f"With the controls acting, the plan fails at {len(self.failed):,} of {runs}."
        elif self.runs:
            is_whole = not (scenario.any_occupancy or untried)
            message = (
                "The limits are proven with regulators and capacitors frozen. That they hold once "
                f"those act is simulated{'' if is_whole else ', and not proven'}: OpenDSS "
                f"settled them at {runs}, and some control moved at {self.moved:,}."
            )
        else:
            message = "No regulator or capacitor can act on this plan, so nothing is simulated."
        return ActingControls(
            holds=not self.failed,
            occupancies=self.runs,
            moved=self.moved,
            hours_untried=untried,
            worst=self.nearest.worst_case(scenario) if self.nearest else None,
            message=message,
        )


class ActingCheck:
    """Simulates plans on one feeder. It keeps the circuits and the hours that it has built."""

    def __init__(self, study: Study) -> None:
        self._simulator, self._hours = Simulator(study), dict[object, Snapshot]()

    def simulate(
        self,
        plan: Occupancies,
        checkpoint: Callable[[], None] = lambda: None,
        known: Failures | None = None,
        *,
        quickly: bool = False,
        to_the_end: bool = False,
    ) -> Outcome:
        """Simulate a plan until it fails, or `to_the_end`. A `known` failure that rules it out is
        tried first. `quickly` tries only a few corners of the study's own snapshots.
        """
        outcome = Outcome()
        if not (plan.stations and can_act(plan.snapshots)):
            return outcome
        shared = islice(known.ruling_out(plan.counts), 1) if known else ()
        again = (self._again(plan, each.failure) for each in shared)
        samplers = (self._runs(plan, snapshot) for snapshot in self._snapshots(plan, quickly))
        started: list[Iterator[Simulated]] = []

        def corners_first() -> Iterator[Simulated]:
            for sampler in samplers:
                started.append(sampler)
                yield from islice(sampler, QUICK_RUNS)
            yield from () if quickly else chain(*started)

        for run in chain(again, corners_first()):
            outcome.add(run)
            if outcome.failed and not to_the_end:
                break
            checkpoint()
        return outcome

    def least_failure(self, plan: Occupancies, failed: Simulated) -> Failure:
        """A failure with as few chargers in use as can be found, so that it rules out many plans.

        Each option in turn, the smallest first, keeps only the whole chargers that it must.
        """
        in_use = {at: plan.loads[at] * share for at, share in failed.shares.items()}
        for option in sorted(filter(in_use.__getitem__, in_use), key=in_use.__getitem__):
            # No chargers at all are the feeder of today, and not a plan that fails.
            is_alone = np.count_nonzero([*in_use.values()]) == 1
            holds, tried = is_alone - 1, int(is_alone)
            while holds < tried < in_use[option]:
                run = self._whatever_is_bought(plan, failed.snapshot, in_use | {option: tried})
                if run.holds:
                    holds = tried
                else:
                    failed, in_use[option] = run, tried
                tried = (holds + int(np.ceil(in_use[option])) + 1) // 2
        worst = failed.acting_violations(plan.study.scenario)[0]
        return Failure(
            np.array([in_use.get(option, 0.0) for option in plan.options]),
            failed.snapshot.spec,
            cause=(worst.rule, worst.phase, *(move.rpartition(":")[0] for move in failed.moves)),
        )

    def bars_all_above(self, plan: Occupancies, failed: Simulated) -> bool:
        """Whether a failure's load fails too in any larger plan, whatever that replaces."""
        in_use = {at: plan.loads[at] * share for at, share in failed.shares.items()}
        return not (plan.choices and self._whatever_is_bought(plan, failed.snapshot, in_use).holds)

    def _whatever_is_bought(
        self, plan: Occupancies, snapshot: Snapshot, in_use: Mapping[Option, float]
    ) -> Simulated:
        """Against the limits that every plan with these chargers has to keep."""
        if assets := plan.study.assets:
            # A phase does not say whether its chargers exist already, and so open no station.
            used = (at for at in in_use if in_use[at])
            whole = (at if plan.study.sites[at.site].existing else at.phase_of or at for at in used)
            choices = assets.widest_choices(assets.fed_by(whole))
            snapshot = snapshot.for_plan(PlanChoices(assets, choices, is_lenient=True))
        return self._at(plan, snapshot, in_use)

    def _again(self, plan: Occupancies, known: Failure) -> Simulated:
        own = (at for at in plan.snapshots if at.spec.name == known.conditions.name)
        snapshot = next(own, None) or self._hour(plan, known.conditions.row)
        in_use = known.in_use if plan.study.problem.any_occupancy else plan.counts
        return self._at(plan, snapshot, dict(zip(plan.options, in_use.tolist(), strict=True)))

    def _at(
        self, plan: Occupancies, snapshot: Snapshot, in_use: Mapping[Option, float]
    ) -> Simulated:
        shares = {option: min(in_use[option] / count, 1.0) for option, count in plan.loads.items()}
        return self._simulator.act(snapshot, plan.stations, shares)

    def _runs(self, plan: Occupancies, snapshot: Snapshot) -> Iterator[Simulated]:
        profile, row = plan.study.inputs.source.profile, snapshot.spec.row
        share = HOUR_SHARE if profile and row is not None and row not in profile.extremes else 1
        most = share * np.clip(RUNS // _nodes(plan), FEWEST_RUNS, MOST_RUNS)
        return Sampler(plan, snapshot, self._simulator).runs(int(most))

    def _snapshots(self, plan: Occupancies, quickly: bool) -> Iterator[Snapshot]:
        """The study's own, and then the hardest hours of any profile."""
        yield from (each for each in plan.snapshots if each.spec.charger_share)
        source = plan.study.inputs.source
        most = np.clip(HOURS // _nodes(plan), FEWEST_HOURS, MOST_HOURS)
        rows = source.profile.hardest_first()[:most] if source.profile and not quickly else ()
        yield from (self._hour(plan, row) for row in rows if row not in source.hours)

    def _hour(self, plan: Occupancies, row: int | None) -> Snapshot:
        study = plan.study
        assert study.hourly is not None and row is not None
        if (row, plan.options) not in self._hours:
            hours = study.hourly.of(study.snapshots[0].feeder)
            self._hours[row, plan.options] = hours.snapshot(row, plan.options)
        return self._hours[row, plan.options].for_plan(plan.choices)


def can_act(snapshots: Iterable[Snapshot], *, keeps_pins: bool = True) -> bool:
    """Whether any regulator or capacitor has a control that may move it."""
    feeders = (each.feeder for each in snapshots)
    return any(each.automatic - each.pinned if keeps_pins else each.automatic for each in feeders)


def _nodes(plan: Occupancies) -> int:
    return len(without_services(plan.snapshots[0].feeder).voltage)
