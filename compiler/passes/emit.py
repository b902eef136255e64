"""emit: the siting problem as a mixed-integer nonlinear program in currents and voltages."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from grideco.compiler.algebra.builder import Builder
from grideco.compiler.algebra.program import ModelSize, Program
from grideco.compiler.arrays import Complexes, Floats, Integers
from grideco.compiler.model.problem import Problem
from grideco.compiler.model.rules.siting import Siting
from grideco.compiler.passes.equations.physics import add_operating_point
from grideco.compiler.passes.equations.point import PointModel


@dataclass(frozen=True, eq=False)
class PassModel:
    """A program and its meaning. Every pass keeps the positions of the variables that it gets."""

    siting: Siting
    points: tuple[PointModel, ...]
    program: Program

    @property
    def size(self) -> ModelSize:
        return ModelSize.of(self.program)

    @property
    def counts(self) -> Integers:
        """The positions of z. The program starts with the siting's variables and rows."""
        return np.arange(len(self.siting))


@dataclass(frozen=True, eq=False)
class Minlp(PassModel):
    """Kirchhoff's current law with I = (G + jB)·U, G = P/|U|² and B = −Q/|U|² at each port."""

    def forward(self, counts: Integers | Floats, voltages: Sequence[Complexes]) -> Floats:
        """The point for a plan and the node voltages of each operating point."""
        point = np.zeros(len(self.program.objective))
        decisions = self.siting.values(counts)
        point[: len(decisions)] = decisions
        for snapshot, voltage in zip(self.points, voltages, strict=True):
            snapshot.write(point, counts, voltage)
        return point

    def back(self, point: Floats) -> tuple[Floats, list[Complexes]]:
        """The counts and the node voltages in a point."""
        return point[self.counts], [point[at.layout.voltage].view(complex) for at in self.points]


def apply(problem: Problem) -> Minlp:
    siting = problem.siting
    builder, counts = Builder(siting.program), np.arange(len(siting))
    several = len(problem.points) > 1
    points = tuple(
        add_operating_point(builder, at, counts, siting.maximum, f"{at.name} " if several else "")
        for at in problem.points
    )
    return Minlp(siting, points, builder.build())
