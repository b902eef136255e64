"""What a plan's worst occupancy and its stress tests mean, for the terminal and the page."""

from collections.abc import Sequence

from grideco.runtime.checks.verification.grid import Usage
from grideco.runtime.result.verification import ActingControls, Caution, Occupancy, StressTest
from grideco.spec.diagnostics import counted, listed, quoted


def verdict_on(
    occupancy: Occupancy, tests: Sequence[StressTest] | None, controls: ActingControls | None
) -> str:
    worst = occupancy.worst
    assert worst is not None
    if occupancy.holds:
        scope = scope_of_proof(occupancy, tests, controls)
        return f"The limits hold {scope}. At the worst corner, {worst.message}."
    if occupancy.holds is None:
        return f"Not certified between its corners. At the worst of them, {worst.message}."
    words = f"The plan breaks a limit at some occupancies: {worst.message}."
    if Usage(worst.shares).names_the_empty and not worst.by_phase:
        words += f" In use: {listed(map(quoted, worst.in_use))}."
    if occupancy.mode == "full":
        words += " Write 'occupancy: any' for a plan that is proven at any occupancy."
    return words


def scope_of_proof(
    occupancy: Occupancy, tests: Sequence[StressTest] | None, controls: ActingControls | None
) -> str:
    """In what use of its stations a certified plan holds. An older result has no tests."""
    if tests is None or not all(each.holds for each in tests):
        return "at any occupancy, but only under the proof's assumptions"
    stations = "each station's phases" if occupancy.mode == "any_phase" else "the stations"
    if controls and controls.occupancies:
        return f"at any occupancy of {stations} while the controls are frozen"
    return f"at any occupancy of {stations}" if tests else f"however {stations} are used"


def stress_verdict(tests: Sequence[StressTest] | None) -> str | None:
    """Such as "fails 2 stress tests". None if they all hold."""
    failed, unfinished = (sum(at.holds is holds for at in tests or ()) for holds in (False, None))
    if failed:
        return f"fails {counted(failed, 'stress test')}"
    return f"has {counted(unfinished, 'unfinished stress test')}" if unfinished else None


def passes_eased_limits(cautions: Sequence[Caution]) -> bool:
    """Whether the plan adds to a breach of the limits as the scenario writes them."""
    return any(each.kind != "unrated" for each in cautions)


def reservations(tests: Sequence[StressTest] | None, cautions: Sequence[Caution]) -> str:
    """What must follow a verdict in the same sentence, after "but it". Empty if nothing must."""
    eased = "keeps some limits only as they were eased" if passes_eased_limits(cautions) else None
    return " and ".join(filter(None, [stress_verdict(tests), eased]))
