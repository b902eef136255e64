"""The parts of a territory's result that come from its feeders' own results."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from grideco.compiler.model.limits.kinds import is_loading
from grideco.compiler.territory.territory import by_feeder
from grideco.runtime.execution.given_plan import CheckedPlan
from grideco.runtime.result.explanation import Explanation
from grideco.runtime.result.models import Result
from grideco.runtime.result.verification import (
    ActingControls,
    Occupancy,
    OnFeeder,
    Reading,
    StressTest,
    Verification,
    Violation,
    WorstCase,
)
from grideco.spec import Scenario
from grideco.spec.diagnostics import counted, listed, quoted

Item = TypeVar("Item", bound=OnFeeder)
Breach = TypeVar("Breach", bound=Violation)
Parts = Mapping[str, Result] | Mapping[str, CheckedPlan]  # by feeder
_LOADING_PER_PU = 10  # 1 % of a rating counts like 0.001 pu, as on one feeder


def merged(scenario: Scenario, parts: Mapping[str, Result]) -> dict[str, Any]:
    """Those keys of the result."""
    keys = _joined(parts, "priorities", "held_limits", "ignored_limits", "snapshots")

    def spelt(name: str, project: str) -> str:
        """Two feeders may be proposed projects of one name."""
        is_proposed = any(each.name == project for each in parts[name].proposed_projects)
        return f"{name}: {project}" if is_proposed and scenario.feeders[1:] else project

    return keys | {
        "projects": tuple(spelt(name, at) for name, part in parts.items() for at in part.projects),
        "proposed_projects": tuple(
            at.model_copy(update={"name": spelt(name, at.name), "feeder": name})
            for name, part in parts.items()
            for at in part.proposed_projects
        ),
        "explanation": _explanation(
            {name: at.explanation for name, at in parts.items() if at.explanation}
        ),
        **merged_checks(scenario, parts),
    }


def merged_checks(scenario: Scenario, parts: Parts) -> dict[str, Any]:
    """The keys that a result shares with the check of a given plan."""
    return _joined(parts, "stations", "replacements") | {
        "verification": worst_readings({name: part.verification for name, part in parts.items()}),
        "occupancy": _worst_occupancy(scenario, {name: at.occupancy for name, at in parts.items()}),
        "controls": _controls({name: at.controls for name, at in parts.items() if at.controls}),
        "stress_tests": _stress_tests(parts),
        "cautions": tuple(
            at.model_copy(update={"message": f"Feeder {quoted(name)}: {at.message}"})
            for name, part in parts.items()
            for at in part.cautions
        ),
    }


def _joined(parts: Parts, *keys: str) -> dict[str, Any]:
    return {
        key: tuple(_on(name, at) for name, part in parts.items() for at in getattr(part, key))
        for key in keys
    }


def _on(feeder: str, item: Item) -> Item:
    return item.model_copy(update={"feeder": feeder})


def _worst_on(feeder: str, case: Breach) -> Breach:
    return case.model_copy(
        update={"feeder": feeder, "message": f"on feeder {quoted(feeder)}, {case.message}"}
    )


def _closeness(case: WorstCase | None) -> float:
    """How near a case that holds comes to its limit. More is nearer."""
    if case is None or not case.shares or case.value is None or case.limit is None:
        return -float("inf")
    return -abs(case.value - case.limit) / (_LOADING_PER_PU if is_loading(case.rule) else 1)


def worst_readings(found: Mapping[str, Verification]) -> Verification:
    def extreme(read: Callable[[Verification], Reading | None], sign: int = 1) -> Reading | None:
        readings = (_on(name, at) for name, each in found.items() if (at := read(each)))
        return max(readings, key=lambda at: sign * at.value, default=None)

    def highest(kind: str) -> Reading | None:
        return extreme(lambda each: each.highest.get(kind))

    kinds = dict.fromkeys(kind for each in found.values() for kind in each.highest)
    return Verification.of(
        passed=bool(found) and all(each.passed for each in found.values()),
        violations=tuple(
            _worst_on(name, at) for name, each in found.items() for at in each.violations
        ),
        lowest_voltage=extreme(lambda each: each.lowest_voltage, -1),
        highest={kind: reading for kind in kinds if (reading := highest(kind))},
    )


def _worst_occupancy(scenario: Scenario, found: Mapping[str, Occupancy | None]) -> Occupancy:
    cases = {name: (at.holds, at.worst) for name, at in found.items() if at and at.worst}
    if not cases:
        return Occupancy(mode=scenario.occupancy)
    name = max(cases, key=lambda at: (*_doubt(cases[at][0]), _closeness(cases[at][1])))
    return Occupancy(
        mode=scenario.occupancy, holds=cases[name][0], worst=_worst_on(name, cases[name][1])
    )


def _doubt(holds: bool | None) -> tuple[bool, bool]:
    return holds is False, holds is None


def _controls(found: Mapping[str, ActingControls]) -> ActingControls | None:
    if not found:
        return None
    every, name = found.values(), max(found, key=lambda at: _closeness(found[at].worst))
    occupancies, worst = sum(each.occupancies for each in every), found[name].worst
    untried = [each.hours_untried for each in every if each.hours_untried is not None]
    return ActingControls(
        holds=all(each.holds for each in every),
        occupancies=occupancies,
        moved=sum(each.moved for each in every),
        hours_untried=sum(untried) if untried else None,
        worst=worst and _worst_on(name, worst),
        message="With the controls acting, the limits held in "
        f"{counted(occupancies, 'simulation')} on {counted(len(found), 'feeder')}, which is no "
        "proof."
        if occupancies
        else found[name].message,
    )


def _stress_tests(parts: Parts) -> tuple[StressTest, ...]:
    """One of each kind, which tells of its worst feeder and names the others that fare alike."""
    kinds: dict[str, dict[str, StressTest]] = {}
    for name, part in parts.items():
        for test in part.stress_tests or ():
            kinds.setdefault(test.name, {})[name] = test
    return tuple(map(_stress_test, kinds.values()))


def _stress_test(tests: Mapping[str, StressTest]) -> StressTest:
    def harm(name: str) -> tuple[bool, bool, float]:
        test = tests[name]
        return *_doubt(test.holds), _closeness(test.worst) * (-1 if test.holds is False else 1)

    worst = tests[name := max(tests, key=harm)]
    others = [quoted(at) for at in tests if at != name and tests[at].holds is worst.holds]
    alike = {True: "It also holds on", False: "It also fails on", None: "Nor did it finish on"}
    message = f"Feeder {quoted(name)}: {worst.message}"
    message += f" {alike[worst.holds]} {listed(others)}." * bool(others)
    return StressTest(
        name=worst.name,
        holds=worst.holds,
        worst=worst.worst and _worst_on(name, worst.worst),
        cases=sum(each.cases for each in tests.values()),
        message=message,
    )


def _explanation(found: Mapping[str, Explanation]) -> Explanation | None:
    def every(read: Callable[[Explanation], Iterable[Item]]) -> Sequence[Item]:
        return [_on(name, at) for name, each in found.items() for at in read(each)]

    stations = every(lambda each: each.stations)
    opened = {each.site for each in stations}
    return (
        Explanation(
            stations=tuple(stations),
            unused_sites=tuple(
                at for at in every(lambda each: each.unused_sites) if at.site not in opened
            ),
            margins=tuple(
                at.model_copy(update={"message": f"Feeder {quoted(at.feeder)}: {at.message}"})
                for at in every(lambda each: each.margins)
            ),
            omitted=tuple(by_feeder([(name, each.omitted) for name, each in found.items()])),
        )
        if found
        else None
    )
