"""Sums and ratios of columns, such as (a + b) / c. They are parsed, never run as code."""

import re
from dataclasses import dataclass

from grideco.spec.diagnostics import quoted

TOKEN_LIMIT = 300

_TOKEN = re.compile(r"\s*(?:`([^`]+)`|([-+*/()])|([^-+*/()`]+))")
_NUMBER = re.compile(r"\d+\.?\d*|\.\d+")


@dataclass(frozen=True)
class Operation:
    """One of + - * / on two formulas."""

    sign: str
    left: "Formula"
    right: "Formula"


Formula = Operation | str | float  # text is a column's name


def parse_formula(text: str) -> Formula:
    """The tree of a formula. Raises ValueError with the cause.

    A name that holds one of + - * / ( ) goes in backticks.
    """
    text = text.strip()
    if text.count("`") % 2 or "``" in text:
        raise ValueError("a backtick is not closed, or closes an empty name")
    tokens: list[tuple[str, Formula]] = []
    for name, sign, word in _TOKEN.findall(text):
        word = word.strip()
        tokens.append((sign, float(word) if _NUMBER.fullmatch(word) else name or word or sign))
    if len(tokens) > TOKEN_LIMIT:
        raise ValueError(f"it has more than {TOKEN_LIMIT} parts")
    tokens.reverse()

    def chain(signs: tuple[str, str]) -> Formula:
        def operand() -> Formula:
            return chain(("*", "/")) if "+" in signs else single()

        formula = operand()
        while tokens and tokens[-1][0] in signs:
            formula = Operation(tokens.pop()[0], formula, operand())
        return formula

    def single() -> Formula:
        if not tokens:
            raise ValueError("it ends where a column or number should follow")
        sign, value = tokens.pop()
        if sign == "-":
            return Operation("-", 0.0, single())
        if sign == "(":
            value = chain(("+", "-"))
            if not tokens or tokens.pop()[0] != ")":
                raise ValueError("a bracket is not closed")
        elif sign:
            raise ValueError(f"{quoted(sign)} stands where a column or number should")
        return value

    try:
        formula = chain(("+", "-"))
    except RecursionError:
        raise ValueError("its brackets are nested too deeply") from None
    if tokens:
        raise ValueError(f"{quoted(tokens[-1][1])} follows with no + - * or / before it")
    return formula


def columns_of(formula: Formula) -> list[str]:
    """The names of the columns that `formula` reads."""
    if isinstance(formula, Operation):
        return columns_of(formula.left) + columns_of(formula.right)
    return [formula] if isinstance(formula, str) else []
