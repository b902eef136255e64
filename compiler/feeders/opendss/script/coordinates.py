"""Bus coordinate files."""

import math
import re
from collections.abc import Sequence

from grideco.compiler.feeders.opendss.script.syntax import parameters, statements


def read_coordinates(text: str) -> tuple[dict[str, tuple[float, float]], list[int]]:
    """Each case-folded bus's (x, y), and the lines after the first that give none."""
    found, unreadable = {}, []
    for position, (number, line) in enumerate(statements(text)):
        if ";" in line:  # a spreadsheet that uses the decimal comma
            line = line.replace(",", ".").replace(";", ",")
        cells = [parameter.value for parameter in parameters(line)]
        if (point := as_point(cells[1:3])) is not None:
            found[cells[0].strip().casefold()] = point
        elif position and re.search(r"\w", line):
            unreadable.append(number)
    return found, unreadable


def as_point(cells: Sequence[str]) -> tuple[float, float] | None:
    """The two finite numbers in `cells`, if that is what they hold."""
    try:
        x, y = map(float, cells)
    except ValueError:
        return None
    return (x, y) if math.isfinite(x + y) else None
