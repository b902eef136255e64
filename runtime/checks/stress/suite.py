"""Running every stress test that applies to a plan."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from grideco.runtime.checks.occupancy.certificate import UndecidedError
from grideco.runtime.checks.stress import controls, generation, phases
from grideco.runtime.checks.stress.bench import Bench
from grideco.runtime.checks.stress.cautions import cautions
from grideco.runtime.checks.verification.grid import overshoot
from grideco.runtime.checks.verification.simulator import Simulated
from grideco.runtime.result.verification import Caution, StressName, StressTest, Violation
from grideco.spec.diagnostics import Notice, counted


class _Test(NamedTuple):
    situation: Callable[[Bench], str | None]  # in words; None where it cannot arise
    simulate: Callable[[Bench], Iterator[Simulated]]
    key: str  # of the scenario, with the `value` that demands what the test tries
    value: str


_TESTS: dict[StressName, _Test] = {
    "controls_acting": _Test(controls.situation, controls.simulate, "controls", "acting"),
    "one_phase": _Test(phases.situation, phases.simulate, "occupancy", "any_phase"),
    "generation_off": _Test(generation.situation, generation.simulate, "generation", "any"),
}


def key_that_demands(name: StressName) -> str:
    """The line of a scenario that asks for a plan that passes this test."""
    return f"{_TESTS[name].key}: {_TESTS[name].value}"


@dataclass(frozen=True, eq=False)
class Stressed:
    tests: tuple[StressTest, ...] = ()
    cautions: tuple[Caution, ...] = ()
    acting: Sequence[Simulated] = ()  # what the test of acting controls simulated

    def warnings(self, *, has_profile: bool) -> Iterator[Notice]:
        """Of each test that did not hold. Generation may also hide the hour that needs it most."""
        for test in self.tests:
            if not test.holds or (has_profile and test.name == "generation_off"):
                yield Notice(test.message, test.name)


def stress(bench: Bench) -> Stressed:
    """The plan's cautions, and the outcome of each test that applies and is not demanded."""
    notes = [*cautions(bench.plan, bench.corners, bench.simulator)]
    tests, simulated = [], dict[StressName, list[Simulated]]()
    for name, test in _TESTS.items():
        is_demanded = getattr(bench.plan.study.scenario, test.key) == test.value
        if bench.plan.stations and not is_demanded and (situation := test.situation(bench)):
            found, is_whole = simulated.setdefault(name, []), True
            try:
                found.extend(test.simulate(bench))
            except UndecidedError:
                is_whole = False
            tests.append(_outcome(bench, name, situation, found, is_whole))
            if tests[-1].holds and (eased := [each for at in found for each in at.eased]):
                notes.append(_holds_only_as_eased(situation, eased))
    return Stressed(tuple(tests), tuple(notes), simulated.get("controls_acting", ()))


def _holds_only_as_eased(situation: str, eased: Sequence[Violation]) -> Caution:
    worst = max(eased, key=overshoot)
    return Caution(
        kind="no_generation",
        elements=tuple(dict.fromkeys(each.element for each in eased if each.element)),
        message=f"The feeder breaks limits {situation}, even with no chargers, so the stress test "
        f"eased them. With the plan, {worst.message}.",
    )


def _outcome(
    bench: Bench, name: StressName, situation: str, found: Sequence[Simulated], is_whole: bool
) -> StressTest:
    scenario = bench.plan.study.scenario
    nearest = max(found, key=lambda each: (not each.holds, each.severity), default=None)
    worst, holds = nearest.worst_case(scenario) if nearest else None, None
    if nearest and worst and not nearest.holds:
        remedy = f"Write '{key_that_demands(name)}' for a plan that passes."
        holds, message = False, f"The plan fails {situation}: {worst.message}. {remedy}"
    elif is_whole:
        hours = ". Of the profile, only the critical hours were tried" * bool(scenario.profile)
        cases = counted(len(found), "simulated case")
        holds, message = True, f"The limits hold {situation}, in {cases}{hours}."
    else:
        message = f"The run ended before it was known whether the limits hold {situation}."
    return StressTest(name=name, holds=holds, worst=worst, cases=len(found), message=message)
