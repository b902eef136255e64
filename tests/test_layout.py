"""Imports run one way, and the default path stays clear of the heavy solvers."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.examples import SMALL

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    ("package", "above"), [("spec", "compiler|runtime"), ("compiler", "runtime")]
)
def test_no_package_imports_one_above_it(package, above):
    imports = re.compile(rf"^\s*(from|import) grideco(\.| import )({above})\b", re.M)
    sources = list((ROOT / package).rglob("*.py"))
    assert sources
    assert [path for path in sources if imports.search(path.read_text("utf-8"))] == []


def test_the_default_strategy_loads_neither_pyomo_nor_scip():
    program = (
        "import sys; from grideco import compiler, runtime, spec;"
        "result = runtime.execute(compiler.compile_scenario(spec.load_scenario(sys.argv[1])));"
        "print(result.status, sorted({'pyomo', 'pyscipopt'} & set(sys.modules)))"
    )
    printed = subprocess.check_output([sys.executable, "-c", program, SMALL], text=True)
    assert printed.strip() == "optimal []"
