"""The default path stays clear of the heavy solvers."""

import subprocess
import sys

from tests.support.examples import SMALL


def test_the_default_strategy_loads_neither_pyomo_nor_scip():
    program = (
        "import sys; from grideco import compiler, runtime, spec;"
        "result = runtime.execute(compiler.compile_scenario(spec.load_scenario(sys.argv[1])));"
        "print(result.status, sorted({'pyomo', 'pyscipopt'} & set(sys.modules)))"
    )
    printed = subprocess.check_output([sys.executable, "-c", program, SMALL], text=True)
    assert printed.strip() == "optimal []"
