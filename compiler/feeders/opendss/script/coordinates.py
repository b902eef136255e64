"""Bus coordinate files."""

import math
import re
from collections.abc import Iterator, Sequence

from grideco.compiler.feeders.opendss.script.syntax import parameters, statements


def coordinate_lines(text: str) -> Iterator[tuple[int, list[str]]]:
    """The number and the cells of each line of a BusCoords file that holds something."""
    for number, line in statements(text):
        if ";" in re.split("!|//", line)[0]:  # a spreadsheet that uses the decimal comma
            line = line.replace(",", ".").replace(";", ",")
        cells = [parameter.value for parameter in parameters(line)]
        if len(cells) == 1:  # a spreadsheet quotes a whole line that was pasted into one cell
            cells = [parameter.value for parameter in parameters(cells[0])]
        if re.search(r"\w", line):
            yield number, cells


def read_coordinates(text: str) -> tuple[dict[str, tuple[float, float]], list[int]]:
    """Each case-folded bus's (x, y), and the lines after the first that give none."""
    found, unreadable = {}, []
    for position, (number, cells) in enumerate(coordinate_lines(text)):
        if (point := as_point(cells[1:3])) is not None:
            found[cells[0].strip().casefold()] = point
        elif position:  # the first may be a header
            unreadable.append(number)
    return found, unreadable


def as_point(cells: Sequence[str]) -> tuple[float, float] | None:
    """The two finite numbers in `cells`, if that is what they hold."""
    try:
        x, y = map(float, cells)
    except ValueError:
        return None
    return (x, y) if math.isfinite(x + y) else None
