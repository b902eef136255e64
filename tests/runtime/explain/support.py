import numpy as np

from grideco.compiler import compile_scenario
from grideco.compiler.plan.compile import models_of
from grideco.runtime import execute
from grideco.spec import load_scenario
from tests.support.examples import SMALL


def run(*overrides, path=SMALL, **options):
    """The result, and its study."""
    plan = compile_scenario(load_scenario(path, overrides))
    return execute(plan, **options), models_of(plan).study


def counts_of(study, stations):
    named = {f"{each.site} {each.phases}": each.chargers for each in stations}
    return np.array([named.get(name, 0) for name in study.problem.siting.names])
