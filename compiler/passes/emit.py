"""emit: the siting problem as a mixed-integer nonlinear program in currents and voltages."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from grideco.compiler.algebra.builder import Builder
from grideco.compiler.algebra.program import Namer, Program, numbered
from grideco.compiler.algebra.size import ModelSize
from grideco.compiler.arrays import Complexes, Floats, Integers
from grideco.compiler.passes.equations.physics import add_operating_point
from grideco.compiler.passes.equations.snapshot import Snapshot
from grideco.compiler.problem.problem import Problem, Siting


@dataclass(frozen=True, eq=False)
class Model:
    """A program and its meaning. Every pass keeps the positions of the variables that it gets."""

    siting: Siting
    points: tuple[Snapshot, ...]
    program: Program

    @property
    def size(self) -> ModelSize:
        return ModelSize.of(self.program)

    @property
    def counts(self) -> Integers:
        """The positions of z. The program starts with them, and x follows."""
        return np.arange(len(self.siting))


@dataclass(frozen=True, eq=False)
class Minlp(Model):
    """Kirchhoff's current law with I = (G + jB)·U, G = P/|U|² and B = −Q/|U|² at each port."""

    def forward(self, counts: Integers | Floats, voltages: Sequence[Complexes]) -> Floats:
        """The point for a plan and the node voltages of each operating point."""
        point = np.zeros(len(self.program.objective))
        point[self.counts] = counts
        point[self.counts + len(self.siting)] = counts > 0
        for snapshot, voltage in zip(self.points, voltages, strict=True):
            snapshot.write(point, counts, voltage)
        return point

    def back(self, point: Floats) -> tuple[Floats, list[Complexes]]:
        """The counts and the node voltages in a point."""
        return point[self.counts], [point[at.layout.voltage].view(complex) for at in self.points]


def apply(problem: Problem) -> Minlp:
    builder, siting = Builder(), problem.siting
    counts = _add_siting(builder, siting)
    several = len(problem.points) > 1
    points = tuple(
        add_operating_point(builder, at, counts, siting.maximum, f"{at.name} " if several else "")
        for at in problem.points
    )
    return Minlp(siting, points, builder.build())


def _add_siting(builder: Builder, siting: Siting) -> Integers:
    """Add z, x and the rules that need no physics. Returns the positions of z."""

    def each(stem: str) -> tuple[int, Namer]:
        return len(siting), partial(_option_names, stem, siting.names)

    counts = builder.variables(*each("z"), 0, siting.maximum, True, siting.weight)
    opens = builder.variables(*each("x"), 0, 1, integer=True)

    fewest = builder.rows(*each("parking_min"), 0, np.inf)
    builder.linear(fewest, 1, counts)
    builder.linear(fewest, -siting.minimum, opens)
    most = builder.rows(*each("parking_max"), -np.inf, 0)
    builder.linear(most, 1, counts)
    builder.linear(most, -siting.maximum, opens)

    cliques = len(siting.cliques)
    exclusive = builder.rows(cliques, numbered("exclusive", cliques), -np.inf, 1)
    builder.block(exclusive, siting.clique_rows, opens)
    builder.linear(builder.rows(1, ["demand"].copy, siting.demand, np.inf), 1, counts)

    if np.isfinite(siting.budget):
        unit = max(siting.charger_cost, siting.opening_cost.max(initial=0.0)) or 1.0
        budget = builder.rows(1, ["budget"].copy, -np.inf, siting.spending_limit / unit)
        builder.linear(budget, siting.charger_cost / unit, counts)
        builder.linear(budget, siting.opening_cost / unit, opens)
    return counts


def _option_names(stem: str, names: Sequence[str]) -> list[str]:
    return [f"{stem}({name})" for name in names]
