"""The words of an OpenDSS script, split as OpenDSS splits them."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

_QUOTES = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
# Quotes do not nest, and one that is never closed runs to the end of the line.
_WORD = r""""[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|(?:[^ \t,=!/]+|/(?!/))*"""
_PARAMETER = re.compile(rf"[ \t]*({_WORD})[ \t]*(?:=[ \t]*({_WORD})[ \t]*)?,?")
# Word processors and web pages put these in place of plain quotes, spaces and minus signs.
_TYPOGRAPHY = str.maketrans("“”‘’\u00a0\u202f\f\v−", "\"\"''    -", "\u200b")


class Parameter(NamedTuple):
    """`name=value`, or a value alone. The value keeps its quotes."""

    name: str
    written: str
    end: int  # where the next one starts

    @property
    def value(self) -> str:
        """The value without its quotes."""
        closing = _QUOTES.get(self.written[:1])
        return self.written[1:].removesuffix(closing) if closing else self.written


def statements(text: str) -> Iterator[tuple[int, str]]:
    """The numbered lines that are neither blank nor comments."""
    in_comment = False
    plain = text if text.isascii() else text.translate(_TYPOGRAPHY)
    for number, padded in enumerate(plain.split("\n"), start=1):
        line = padded.strip()
        if in_comment or line.startswith("/*"):
            in_comment = "*/" not in line
        elif line and not line.startswith(("!", "//")):
            yield number, line


def parameters(line: str) -> Iterator[Parameter]:
    """The line's parameters, up to its end or its comment."""
    position = 0
    while (match := _PARAMETER.match(line, position)) and match.end() > position:
        position = match.end()
        first, second = match.groups()
        if second is not None:
            yield Parameter(Parameter("", first, 0).value, second, position)
        elif first or match.group().endswith(","):
            yield Parameter("", first, position)


def expand(word: str, choices: Sequence[str]) -> str | None:
    """The choice that `word` spells out, or else the first that it abbreviates."""
    word = word.lower()
    if word in choices:
        return word
    return next((choice for choice in choices if word and choice.startswith(word)), None)


def named(
    given: Iterable[Parameter], choices: Sequence[str]
) -> Iterator[tuple[str | None, Parameter]]:
    """Each parameter with its full name, or None. A bare value takes the name after the last."""
    position = -1
    for parameter in given:
        if parameter.name:
            name = expand(parameter.name, choices)
            position = choices.index(name) if name else len(choices)
        else:
            position += 1
            name = choices[position] if position < len(choices) else None
        yield name, parameter


def quote(text: str) -> str:
    """`text` as one word."""
    if re.fullmatch(r"[\w.\-]+", text):
        return text
    for opening, closing in _QUOTES.items():
        if closing not in text:
            return f"{opening}{text}{closing}"
    return '"' + text.replace('"', "'") + '"'  # or the rest would be read as further properties


def is_yes(value: str) -> bool:
    """OpenDSS's reading of a boolean."""
    return value[:1].lower() in ("y", "t")
