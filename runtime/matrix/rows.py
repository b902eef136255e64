"""A run's place in the matrix: its state, its figures and whether it passed."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import get_args

from grideco.runtime.output.report.markup import amount
from grideco.runtime.result.models import Result
from grideco.runtime.result.people import Coverage, NeedMet
from grideco.spec.diagnostics import counted
from grideco.spec.matrix.load import Run
from grideco.spec.scenario.solving import Status


@dataclass(eq=False)
class RunRow:
    run: Run
    folder: Path  # relative to the matrix's own
    # A result's status, a Failure, or else "pending" or "running".
    status: str = "pending"
    objective: float | None = None
    gap: float | None = None
    chargers: int | None = None
    cost: float | None = None
    seconds: float | None = None
    message: str = ""  # why it did not pass, or while it runs, how far it is
    is_reused: bool = False
    holds: bool | None = None  # whether its plan keeps the limits at any occupancy
    failed_tests: tuple[str, ...] = ()  # the names of those stress tests
    bound: float | None = None
    demand: int | None = None  # the fewest chargers that meet all its parts
    by_type: dict[str, int] = field(default_factory=dict)  # if the scenario lists types
    services: tuple[str, ...] = ()  # such as "2 x pad-500"
    projects: tuple[str, ...] = ()
    replacements: tuple[str, ...] = ()
    flexible: tuple[str, ...] = ()  # the sites whose stations turn down
    most_that_fit: int | None = None  # where the demand cannot be met
    fit: str = ""  # that in words, or else the most of the type or zone that falls short
    need: NeedMet | None = None
    coverage: tuple[Coverage, ...] = ()
    sites: tuple[str, ...] = ()

    @property
    def is_least_cost(self) -> bool:
        return self.run.scenario is not None and self.run.scenario.objective == "least_cost"

    @property
    def has_result(self) -> bool:
        return self.status in get_args(Status)

    @property
    def is_over(self) -> bool:
        return self.status not in ("pending", "running", "interrupted")

    @property
    def passed(self) -> bool:
        return self.has_result and not self.message

    def accept(self, result: Result) -> None:
        self.status, self.objective, self.gap = result.status, result.objective, result.gap
        self.chargers, self.cost, self.seconds = result.chargers, result.cost, result.seconds
        self.holds = result.occupancy.holds if result.occupancy else None
        self.failed_tests = tuple(at.name for at in result.stress_tests or () if at.holds is False)
        self.bound, self.projects = result.bound, result.projects
        self.replacements = tuple(each.in_full for each in result.replacements)
        self.flexible = tuple(each.site for each in result.stations if each.flexible)
        asked = result.scenario.demand
        parts = sum(asked.by_type.values()), sum(asked.by_zone.values())
        self.demand = max(result.scope.demand, *parts)
        if result.scenario.objective == "most_need_met" and result.need:
            self.demand = result.need.need
        if diagnosis := result.diagnosis:
            self.most_that_fit = diagnosis.max_chargers
            first = diagnosis.shortfalls[:1]
            self.fit = (
                f"{first[0].max_chargers:,} {first[0].scope}"
                if first
                else f"{self.most_that_fit:,}"
            )
        self.sites = tuple(each.site for each in result.stations)
        if result.verification.passed:
            self.need, self.coverage = result.need, result.coverage
        self.by_type = {each.name: each.chargers for each in result.types}
        bought = Counter(each.service for each in result.stations if each.service)
        self.services = tuple(f"{count} x {name}" for name, count in bought.items())
        self.message = "; ".join(self._misses(result))

    def _misses(self, result: Result) -> list[str]:
        expect = self.run.scenario.expect if self.run.scenario else None
        misses = []
        if expect and expect.status:
            if result.status != expect.status:
                misses.append(f"expected the status {expect.status}, not {result.status}")
        elif result.status == "no_solution":
            misses.append("the search stopped with neither a plan nor a proof that there is none")
        if expect and expect.chargers:
            fewest, most = expect.chargers
            if not fewest <= result.chargers <= most:
                wanted = f"{fewest}" if fewest == most else f"{fewest} to {most}"
                misses.append(f"expected {wanted} chargers, not {result.chargers}")
        if expect and expect.cost and not expect.cost[0] <= round(result.cost, 6) <= expect.cost[1]:
            wanted = " to ".join(dict.fromkeys(map(amount, expect.cost)))
            misses.append(f"expected a cost of {wanted}, not {amount(result.cost)}")
        if expect and expect.projects is not None:
            both = expect.projects, result.projects
            if len({frozenset(map(str.casefold, names)) for names in both}) > 1:
                wanted, taken = (f"[{', '.join(names)}]" for names in both)
                misses.append(f"expected the projects {wanted}, not {taken}")
        return misses


def tally(rows: list[RunRow]) -> str:
    """Such as "6 runs: 4 optimal, 1 infeasible, 1 crashed; 1 failed"."""
    counts = Counter(row.status if row.is_over else "unfinished" for row in rows)
    order = dict.fromkeys([*get_args(Status), *counts])
    said = ", ".join(f"{counts[word]:,} {word}" for word in order if counts[word])
    failed = sum(row.is_over and not row.passed for row in rows)
    said += f"; {failed:,} failed" * bool(failed)
    reused = sum(row.is_reused for row in rows)
    kept = f" ({reused:,} unchanged and skipped)" if reused else ""
    return f"{counted(len(rows), 'run')}: {said}{kept}"
