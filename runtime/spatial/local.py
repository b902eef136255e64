"""A local optimum of the model with its integers relaxed, by Ipopt."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np
from scipy import sparse

from grideco.compiler.algebra.program import Program
from grideco.compiler.arrays import Floats, Integers

OPTIONS = {"sb": "yes", "print_level": 0, "max_iter": 150, "tol": 1e-6, "mu_strategy": "adaptive"}
NARROW_ROW = 1e-6


def has_ipopt() -> bool:
    """Whether the `ipopt` extra is installed, along with the library that it needs."""
    try:
        import_module("cyipopt")
    except ImportError:
        return False
    return True


def solve_locally(
    program: Program, start: Floats, must_stop: Callable[[], bool]
) -> tuple[Floats, bool]:
    """Ipopt's last point, and whether it is a local optimum. For programs without moduli."""
    import cyipopt

    lower, upper = program.sides
    upper = np.where(upper - lower < NARROW_ROW, lower, upper)
    callbacks = Derivatives(program, must_stop)
    problem = cyipopt.Problem(len(start), len(lower), callbacks, *program.box, lower, upper)
    for name, value in OPTIONS.items():
        problem.add_option(name, value)
    problem.add_option("option_file_name", "")  # or an ipopt.opt in the user's folder would count
    point, info = problem.solve(np.clip(start, *program.box))
    return np.asarray(point), info["status"] in (0, 1)


class Derivatives:
    """The callbacks that cyipopt asks for. It minimises, and adds up repeated entries."""

    def __init__(self, program: Program, must_stop: Callable[[], bool]) -> None:
        self._program, self._must_stop = program, must_stop
        self._linear = sparse.coo_array(program.matrix)
        self._cost = -program.objective / (np.abs(program.objective).max() or 1.0)

    def objective(self, point: Floats) -> float:
        return float(self._cost @ point)

    def gradient(self, point: Floats) -> Floats:
        return self._cost

    def constraints(self, point: Floats) -> Floats:
        return self._program.rows_at(point)

    def jacobianstructure(self) -> tuple[Integers, Integers]:
        products, powers = self._program.products, self._program.powers
        rows = [self._linear.row, products["row"], products["row"], powers["row"]]
        columns = [self._linear.col, products["left"], products["right"], powers["base"]]
        return np.concatenate(rows), np.concatenate(columns)

    def jacobian(self, point: Floats) -> Floats:
        products, powers = self._program.products, self._program.powers
        exponent, base = powers["exponent"], point[powers["base"]]
        by_factor = (products["coefficient"] * point[products[side]] for side in ("right", "left"))
        by_base = powers["coefficient"] * exponent * base ** (exponent - 1)
        return np.concatenate([self._linear.data, *by_factor, by_base])

    def hessianstructure(self) -> tuple[Integers, Integers]:
        products, base = self._program.products, self._program.powers["base"]
        return np.concatenate([products["right"], base]), np.concatenate([products["left"], base])

    def hessian(self, point: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        products, powers = self._program.products, self._program.powers
        exponent = powers["exponent"]
        twice = 1 + (products["left"] == products["right"])
        bend = exponent * (exponent - 1) * point[powers["base"]] ** (exponent - 2)
        of_products = multipliers[products["row"]] * products["coefficient"] * twice
        of_powers = multipliers[powers["row"]] * powers["coefficient"] * bend
        return np.concatenate([of_products, of_powers])

    def intermediate(self, *progress: Any) -> bool:
        return not self._must_stop()
