"""Numbers as GridLAB-D writes them: rectangular or polar, with a unit, or as arithmetic."""

import ast
import cmath
import math
import operator
import re
from collections.abc import Callable
from functools import lru_cache

# Keeps every product and quotient of a few values far from overflow and underflow.
LARGEST = 1e15
SMALLEST = 1e-30
MAX_EXPRESSION_LENGTH = 200

DIGITS = r"(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
_QUANTITY = re.compile(
    rf"(?:(?P<first>[-+]?{DIGITS})(?:\s*(?P<sign>[-+])\s*(?P<second>{DIGITS})(?P<form>[ijdr]))?"
    r"|(?P<expression>\(.*\)))\s*(?P<unit>[A-Za-z%][\w./*%^]*)?"
)
_PREFIXES = {"": 1.0, "G": 1e9, "M": 1e6, "k": 1e3, "c": 1e-2, "m": 1e-3, "u": 1e-6, "n": 1e-9}
_SI = {"m": "m", "V": "V", "A": "A", "F": "F", "S": "S", "Hz": "Hz", "Ohm": "Ohm", "ohm": "Ohm"}
_SI |= dict.fromkeys(("W", "VA", "VAr", "var", "VAR"), "VA")
_UNITS = {
    **{p + name: (size, kind) for p, size in _PREFIXES.items() for name, kind in _SI.items()},
    **{"in": (0.0254, "m"), "ft": (0.3048, "m"), "kft": (304.8, "m"), "yd": (0.9144, "m")},
    **{"mile": (1609.344, "m"), "%": (0.01, "pu"), "hp": (746.0, "VA")},
    **{"sf": (0.3048**2, "m^2"), "ft^2": (0.3048**2, "m^2"), "m^2": (1.0, "m^2")},
    **dict.fromkeys(("pu", "unit", "pu.Ohm", "pu*Ohm"), (1.0, "pu")),
}
_OPERATORS: dict[type, Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
}
_FROM_MATH = ("sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "log", "log10", "floor", "ceil")
_FUNCTIONS = {"abs": abs, **{name: getattr(math, name) for name in _FROM_MATH}}


@lru_cache(maxsize=4096)
def parse_quantity(text: str, unit: str) -> complex:
    """The value of `text` in `unit`, which a bare number already has. Raises ValueError."""
    match = _QUANTITY.fullmatch(text)
    if match is None:
        raise ValueError("is not a fixed number")
    first = _evaluate(match["expression"]) if match["expression"] else float(match["first"])
    second = float(match["sign"] + match["second"]) if match["form"] else 0.0
    if not all(part == 0 or SMALLEST <= abs(part) <= LARGEST for part in (first, second)):
        raise ValueError("is out of range")
    if match["form"] in ("d", "r"):
        value = cmath.rect(first, math.radians(second) if match["form"] == "d" else second)
    else:
        value = complex(first, second)
    if match["unit"] is None:
        return value
    (size, kind), (wanted_size, wanted_kind) = _measure(match["unit"]), _measure(unit)
    if kind != wanted_kind:
        raise ValueError(f"has a unit that does not convert to {unit}")
    return value * (size / wanted_size)


def _measure(unit: str) -> tuple[float, str]:
    """A unit's size in SI, and the SI unit of its kind."""
    above, _, below = unit.partition("/")
    if above not in _UNITS or (below and below not in _UNITS):
        raise ValueError("has an unknown unit")
    size, kind = _UNITS[above]
    return (size / _UNITS[below][0], f"{kind}/{_UNITS[below][1]}") if below else (size, kind)


def _evaluate(expression: str) -> float:
    def value(node: ast.expr) -> float:
        match node:
            case ast.Constant(float(number) | int(number)):
                return float(number)
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return -value(operand) if isinstance(sign, ast.USub) else value(operand)
            case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](value(left), value(right))
            case ast.Call(ast.Name(name), [argument], []) if name in _FUNCTIONS:
                return float(_FUNCTIONS[name](value(argument)))
        raise ValueError

    try:
        if len(expression) > MAX_EXPRESSION_LENGTH or re.search(r"[^-+*/^().\dEa-z ]", expression):
            raise ValueError
        return value(ast.parse(expression.replace("^", "**"), mode="eval").body)
    except (ValueError, SyntaxError, ArithmeticError):
        raise ValueError("is not plain arithmetic") from None
