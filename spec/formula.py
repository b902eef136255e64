"""Formulas over columns, such as min(a + b, 5) / c. They are parsed, never run as code."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from grideco.spec.diagnostics import quoted

TOKEN_LIMIT = 300

_TOKEN = re.compile(r"\s*(?:`([^`]+)`|([<>=!]=|[-+*/(),<>=])|((?:[^-+*/(),<>=!`]|!(?!=))+))")
# A heading may hold a comma or a comparison, as "Total, under 18" or "age<18" does.
_ARITHMETIC_TOKEN = re.compile(r"\s*(?:`([^`]+)`|([-+*/()])|([^-+*/()`]+))")
_NUMBER = re.compile(r"\d+\.?\d*|\.\d+")
_GROUPED_NUMBER = re.compile(r"(?<![\w.])\d+,\d{3}(?!\w)")
_LEVELS = (("<", "<=", ">", ">=", "=", "==", "!="), ("+", "-"), ("*", "/"))  # loosest first


@dataclass(frozen=True)
class Operation:
    """One of + - * /, a comparison, min or max, on two formulas."""

    sign: str
    left: "Formula"
    right: "Formula"


Formula = Operation | str | float  # text is a column's name


def formula_readings(text: str) -> list[Formula]:
    """What a formula may mean: with any comma or comparison as part of a name, and then as a sign.

    Raises ValueError if it means nothing.
    """
    readings = []
    with suppress(ValueError):
        readings.append(parse_formula(text, _ARITHMETIC_TOKEN))
    try:
        readings.append(parse_formula(text))
    except ValueError:
        if not readings:
            raise
    return readings


def parse_formula(text: str, token: re.Pattern[str] = _TOKEN) -> Formula:
    """The tree of a formula. Raises ValueError with the cause.

    A name that holds one of + - * / ( ) goes in backticks.
    """
    text = text.strip()
    if text.count("`") % 2 or "``" in text:
        raise ValueError("a backtick is not closed, or closes an empty name")
    if token is _TOKEN and (grouped := _GROUPED_NUMBER.search(re.sub("`.*?`", "", text))):
        raise ValueError(f"{grouped[0]} may be one number or two; drop the comma, or add a space")
    tokens: list[tuple[str, Formula]] = []
    for name, sign, word in token.findall(text):
        word = word.strip()
        tokens.append((sign, float(word) if _NUMBER.fullmatch(word) else name or word or sign))
    if len(tokens) > TOKEN_LIMIT:
        raise ValueError(f"it has more than {TOKEN_LIMIT} parts")
    tokens.reverse()

    def take(*signs: str) -> str:
        return tokens.pop()[0] if tokens and tokens[-1][0] in signs else ""

    def chain(level: int = 0) -> Formula:
        def operand() -> Formula:
            return chain(level + 1) if _LEVELS[level + 1 :] else single()

        formula = operand()
        while sign := take(*_LEVELS[level]):
            formula = Operation(sign, formula, operand())
            if level == 0 and take(*_LEVELS[0]):
                raise ValueError("it compares three things at once; write (a < b) * (b < c)")
        return formula

    def single() -> Formula:
        if not tokens:
            raise ValueError("it ends where a column or number should follow")
        sign, value = tokens.pop()
        if sign == "-":
            return Operation("-", 0.0, single())
        function = str(value).lower()
        is_call = token is _TOKEN and function in ("min", "max") and bool(take("("))
        if sign == "(" or is_call:
            value = chain()
            while is_call and take(","):
                value = Operation(function, value, chain())
            if not take(")"):
                raise ValueError("a bracket is not closed")
        elif sign:
            raise ValueError(f"{quoted(sign)} stands where a column or number should")
        return value

    try:
        formula = chain()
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


def names_in(texts: Iterable[str]) -> list[str]:
    """Every heading that these formulas may name, by which a table's header is found."""
    named = ((text, columns_of(each)) for text in texts for each in formula_readings(text))
    return [name for text, columns in named if columns for name in (text, *columns)]
