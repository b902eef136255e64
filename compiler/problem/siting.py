"""The siting rules and the objective, stated once for every strategy and explanation."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from grideco.compiler.algebra.builder import Builder
from grideco.compiler.algebra.program import Namer, Program, numbered
from grideco.compiler.arrays import Flags, Floats, Integers, Sparse


@dataclass(frozen=True, eq=False)
class Siting:
    """The rules that need no physics. Option k opens (x = 1) with z chargers, or has none."""

    names: tuple[str, ...]  # "site phases"
    site: Integers  # the site of each option
    weight: Floats  # not negative
    minimum: Integers  # of an open option; at least 1
    maximum: Integers
    opening_cost: Floats  # not negative
    charger_cost: float
    budget: float  # may be inf
    demand: int
    # Options of which at most one opens. Together they cover one option a site, and spacing.
    cliques: tuple[tuple[int, ...], ...]

    def __len__(self) -> int:
        return len(self.names)

    def state(self, builder: Builder) -> None:
        """Add the variables and the rows. Variables are whole, bounded and not negative, and
        start with z and then x. The objective is maximised, so a cost enters it negated.
        """

        def each(stem: str) -> tuple[int, Namer]:
            return len(self), partial(_option_names, stem, self.names)

        counts = builder.variables(*each("z"), 0, self.maximum, True, objective=self.weight)
        opens = builder.variables(*each("x"), 0, 1, integer=True)

        fewest = builder.rows(*each("parking_min"), 0, np.inf)
        builder.linear(fewest, 1, counts)
        builder.linear(fewest, -self.minimum, opens)
        most = builder.rows(*each("parking_max"), -np.inf, 0)
        builder.linear(most, 1, counts)
        builder.linear(most, -self.maximum, opens)

        cliques = len(self.cliques)
        exclusive = builder.rows(cliques, numbered("exclusive", cliques), -np.inf, 1)
        builder.block(exclusive, self._clique_rows, opens)
        builder.linear(builder.rows(1, ["demand"].copy, self.demand, np.inf), 1, counts)

        if np.isfinite(self.budget):
            unit = max(self.charger_cost, self.opening_cost.max(initial=0.0)) or 1.0
            budget = builder.rows(1, ["budget"].copy, -np.inf, self.spending_limit / unit)
            builder.linear(budget, self.prices / unit, np.concatenate([counts, opens]))

    def values(self, counts: Integers | Floats) -> Floats:
        """What each variable is in a plan. The counts must decide them all."""
        return np.concatenate([counts, counts != 0], dtype=float)

    @cached_property
    def program(self) -> Program:
        builder = Builder()
        self.state(builder)
        return builder.build()

    @cached_property
    def prices(self) -> Floats:
        """Of z and then x."""
        return np.concatenate([np.full(len(self), self.charger_cost), self.opening_cost])

    @property
    def spending_limit(self) -> float:
        """The budget, with room for the rounding of a sum of prices."""
        return self.budget * (1 + 1e-12)

    @cached_property
    def rivals(self) -> Flags:
        """(options, options): which pairs share a clique."""
        return np.asarray((self._clique_rows.T @ self._clique_rows).toarray() > 0)

    def cost(self, counts: Integers) -> float:
        return float(self.prices @ self.values(counts)[: len(self.prices)])

    def objective(self, counts: Integers | Floats) -> float:
        return float(self.program.objective @ self.values(counts))

    def allows(self, counts: Integers) -> bool:
        """Whether a plan keeps every rule, demand included."""
        program, values = self.program, self.values(counts)
        return not (program.box.excess(values) or program.sides.excess(program.matrix @ values))

    @cached_property
    def _clique_rows(self) -> Sparse:
        members = np.array([k for clique in self.cliques for k in clique], dtype=np.int64)
        starts = np.cumsum([0, *map(len, self.cliques)])
        shape = (len(self.cliques), len(self))
        return sparse.csr_array((np.ones(len(members)), members, starts), shape=shape)


def _option_names(stem: str, names: Sequence[str]) -> list[str]:
    return [f"{stem}({name})" for name in names]
