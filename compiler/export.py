"""A pass's model for other tools: as a Pyomo model, or as files."""

from io import StringIO
from pathlib import Path
from typing import Any

from pyomo.repn.plugins.lp_writer import LPWriter
from pyomo.repn.plugins.nl_writer import NLWriter

from grideco.compiler.algebra.expressions import is_quadratic
from grideco.compiler.algebra.lowering import to_pyomo
from grideco.compiler.algebra.program import Program
from grideco.compiler.model.problem import Problem
from grideco.compiler.passes import decompose, emit, lift, relax
from grideco.compiler.plan.compile import models_of
from grideco.compiler.plan.models import Plan
from grideco.spec.io.files import write_atomically

# For each choice of `--emit`, the names of its files and the pass behind each.
FILES = {
    "minlp": {"minlp": "emit"},
    "miblp": {"miblp": "lift", "miblp-deviation": "decompose"},
    "relaxation": {"relaxation": "relax"},
}


def pyomo_model(plan: Plan, stage: str) -> Any:
    """Build the Pyomo model of the pass `emit`, `lift`, `decompose` or `relax`.

    It is what `grideco compile --emit` writes: today's feeder, with every station full.

        model = pyomo_model(compile_scenario(scenario), "lift")
        model.z["Library_A"].fix(0)
    """
    return to_pyomo(_program(models_of(plan).study.problem, stage), stage)[0]


def write_model(problem: Problem, which: str, folder: Path) -> list[Path]:
    """Write `minlp`, `miblp` (lifted, and in deviation form) or `relaxation` into `folder`."""
    programs = {name: _program(problem, stage) for name, stage in FILES[which].items()}
    return write_programs(programs, folder)


def write_programs(programs: dict[str, Program], folder: Path) -> list[Path]:
    """Write each as an .nl file with its names in .row and .col, and as .lp if it is quadratic."""
    texts = {
        folder / f"{name}.{suffix}": text
        for name, program in programs.items()
        for suffix, text in _texts(program, name).items()
    }
    for path, text in texts.items():
        write_atomically(path, text)
    return list(texts)


def _program(problem: Problem, stage: str) -> Program:
    minlp = emit.apply(problem)
    miblp = lift.apply(minlp)
    deviation = decompose.apply(miblp)
    if stage == "relax":
        return relax.apply(deviation).with_network()
    exact = {"emit": minlp, "lift": miblp, "decompose": deviation}
    if stage not in exact:
        raise ValueError(f"there is no model of {stage!r}: choose emit, lift, decompose or relax")
    return exact[stage].program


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
