"""The sections that say how to solve a scenario, and what answer to expect."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from grideco.spec.scenario.fields import (
    ANY_CASE,
    AS_NUMBER,
    Amount,
    Count,
    Positive,
    Refusal,
    Section,
    Share,
)

Strategy = Literal["projected", "miblp", "s-miblp"]
Backend = Literal["auto", "highs", "scip", "gurobi"]
Status = Literal["optimal", "feasible", "infeasible", "no_solution"]


class TighteningSpec(Section):
    """Sequential bound tightening under the `s-miblp` strategy."""

    integrality: bool = Field(
        default=False, description="Keep the integers whole while tightening: tighter, but slower."
    )
    tolerance: Positive = Field(
        default=1e-4, description="Stop when no bound moves by more than this in a round."
    )
    max_rounds: Count = Field(default=10, description="Stop after this many rounds.")


class SolverSpec(Section):
    """How the best plan is found and proven."""

    strategy: Annotated[Strategy, ANY_CASE] = Field(
        default="projected",
        description="`projected` branches on the charger counts alone. `s-miblp` is the paper's "
        "method, and `miblp` its baseline.",
    )
    backend: Annotated[Backend, ANY_CASE] = Field(
        default="auto",
        description="`projected` runs on `highs`, and the other strategies on `scip` or `gurobi`.",
    )
    gap: Share = Field(
        default=1e-6, description="The relative gap within which a plan counts as optimal."
    )
    time_limit_s: Positive = Field(
        default=600.0,
        description="Stop with the best verified plan this many seconds after the inputs are read.",
    )
    workers: Annotated[int, Field(ge=1, le=4096), AS_NUMBER] | None = Field(
        default=None,
        description="How many cores to use. `null` means all. The default strategy's answer "
        "is the same with any.",
    )
    sbt: TighteningSpec = Field(default=TighteningSpec(), description="Bound tightening.")

    def _conflicts(self) -> Iterator[Refusal]:
        able = ("highs",) if self.strategy == "projected" else ("scip", "gurobi")
        if self.backend not in ("auto", *able):
            cause = f"the {self.strategy} strategy does not run on {self.backend}"
            remedy = f"Choose the backend auto or {' or '.join(able)}, or another strategy."
            yield Refusal(cause, remedy, "backend")


class ExpectSpec(Section):
    """The answer that `grideco matrix` checks for."""

    status: Annotated[Status, ANY_CASE] | None = Field(
        default=None, description="The result's status."
    )
    chargers: tuple[Count, Count] | None = Field(
        default=None, description="The fewest and the most chargers, as `[min, max]`."
    )
    cost: tuple[Amount, Amount] | None = Field(
        default=None, description="The least and the most cost, as `[min, max]`."
    )
    projects: tuple[str, ...] | None = Field(
        default=None, description="The names of all the projects that the plan takes."
    )

    def _conflicts(self) -> Iterator[Refusal]:
        for name, span in (("chargers", self.chargers), ("cost", self.cost)):
            if span and span[0] > span[1]:
                yield Refusal("the minimum is above the maximum", "Write [min, max].", name)
