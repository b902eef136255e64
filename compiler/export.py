"""Writing a stage's model for other solvers."""

from io import StringIO
from pathlib import Path

from pyomo.repn.plugins.lp_writer import LPWriter
from pyomo.repn.plugins.nl_writer import NLWriter

from grideco.compiler.algebra.expressions import is_quadratic
from grideco.compiler.algebra.lowering import to_pyomo
from grideco.compiler.algebra.program import Program
from grideco.compiler.model.problem import Problem
from grideco.compiler.passes import decompose, emit, lift, relax
from grideco.spec.io.files import write_atomically


def write_model(problem: Problem, which: str, folder: Path) -> list[Path]:
    """Write `minlp`, `miblp` (lifted, and in deviation form) or `relaxation` into `folder`.

    Each model is an .nl file with its names in .row and .col, and an .lp file if it is quadratic.
    """
    texts = {
        folder / f"{name}.{suffix}": text
        for name, program in _programs(problem, which).items()
        for suffix, text in _texts(program, name).items()
    }
    for path, text in texts.items():
        write_atomically(path, text)
    return list(texts)


def _programs(problem: Problem, which: str) -> dict[str, Program]:
    minlp = emit.apply(problem)
    if which == "minlp":
        return {which: minlp.program}
    miblp = lift.apply(minlp)
    deviation = decompose.apply(miblp)
    if which == "miblp":
        return {which: miblp.program, "miblp-deviation": deviation.program}
    if which == "relaxation":
        return {which: relax.apply(deviation).with_network()}
    raise ValueError(f"there is no model {which!r}: choose minlp, miblp or relaxation")


def _texts(program: Program, name: str) -> dict[str, str]:
    model, _ = to_pyomo(program, name)
    files = {suffix: StringIO() for suffix in ("nl", "row", "col")}
    NLWriter().write(
        model,
        *files.values(),
        symbolic_solver_labels=True,
        linear_presolve=False,
        scale_model=False,
    )
    if is_quadratic(program):
        draft = StringIO()
        LPWriter().write(model, draft, symbolic_solver_labels=True)
        files["lp"] = StringIO(draft.getvalue().replace(" ^ 2", " ^2"))  # as SCIP needs it
    return {suffix: file.getvalue() for suffix, file in files.items()}
