"""How large a model is."""

from dataclasses import dataclass

from grideco.compiler.algebra.program import Program


@dataclass(frozen=True)
class ModelSize:
    """The counts that `grideco compile` shows for a stage."""

    variables: int
    integers: int  # among the variables
    constraints: int
    nonlinear_terms: int

    @classmethod
    def of(cls, program: Program) -> "ModelSize":
        constraints, variables = program.matrix.shape
        nonlinear = len(program.products) + len(program.powers) + len(program.moduli)
        return cls(int(variables), int(program.integer.sum()), int(constraints), nonlinear)
