"""relax: replace each nonlinear term by a variable inside its envelope over a derived box."""

from dataclasses import dataclass, replace
from functools import cached_property

from grideco.compiler.algebra.envelopes import envelop
from grideco.compiler.algebra.program import ModelSize, Program
from grideco.compiler.algebra.separation import Separated, separate
from grideco.compiler.arrays import Floats
from grideco.compiler.passes.decompose import Deviation
from grideco.compiler.passes.reduction import condense
from grideco.compiler.passes.reduction.condense import Condensed


@dataclass(frozen=True, eq=False)
class Relaxation:
    """A mixed-integer linear program: the condensed variables, then one for each term."""

    source: Condensed

    @cached_property
    def terms(self) -> Separated:
        return separate(self.source.program)

    @cached_property
    def program(self) -> Program:
        return envelop(self.terms)

    @property
    def size(self) -> ModelSize:
        return ModelSize.of(self.program)

    def with_network(self) -> Program:
        """The same relaxation with every node and every limit written out."""
        return envelop(separate(replace(self.source.source.program, box=self.source.box)))

    def forward(self, point: Floats) -> Floats:
        """The point for one of the deviation form."""
        return self.terms.forward(self.source.forward(point))

    def back(self, point: Floats) -> Floats:
        """The condensed variables. They need not solve the exact model."""
        return point[: len(self.source.kept)]


def apply(model: Deviation) -> Relaxation:
    return Relaxation(condense.apply(model))
