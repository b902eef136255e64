"""Where OpenDSS reads a load shape without complaint, but hardly as its author meant."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from grideco.compiler.arrays import Floats
from grideco.compiler.feeders.opendss.script.shape_files import files_of
from grideco.compiler.feeders.script import ShapeEdit
from grideco.spec.diagnostics import naming
from grideco.spec.io.text import read_text
from grideco.spec.spelling import counted

_LISTS_OF = {
    "mult": ("mult",),
    "pmult": ("mult",),
    "qmult": ("qmult",),
    "hour": ("hour",),
    "csvfile": ("mult",),
    "pqcsvfile": ("mult", "qmult"),
    "sngfile": ("mult",),
    "dblfile": ("mult",),
}
_HEADER = re.compile(r"""["')\]}][^"']*\bh\w*\s*=\s*\W?[yt]""", re.IGNORECASE)
_ZERO = re.compile(r"""(?:^|[\s,"'])[-+]?[0.]*0[0.]*(?:[eE][-+]?\d+)?(?:$|[\s,"'])""")
_DECIMAL_COMMA = re.compile(r"\s*0,\d+\s*")


@dataclass
class _Origin:
    """Where one of a shape's lists came from."""

    value: str
    file: Path | None
    is_text: bool
    is_resized: bool = False  # by a later npts


def slips_of(edits: Sequence[ShapeEdit], lists: dict[str, Floats]) -> Iterator[str]:
    """What to warn of, given the lists that OpenDSS made of these edits.

    Raises ValueError where a file gave it no value, or a list is left with stray numbers.
    """
    sources: dict[str, _Origin] = {}
    for name, value, file, is_text in (one for edit in edits for one in files_of(edit)):
        for source in sources.values() if name == "npts" else ():
            source.is_resized = True
        sources |= {key: _Origin(value, file, is_text) for key in _LISTS_OF.get(name, ())}
    for key, source in sources.items():
        points, where = len(lists[key]), source.file.name if source.file else key
        if not points or (source.file and not source.is_text):
            continue
        is_unended = False
        if source.file:
            first = bool(_HEADER.search(source.value))
            lines = read_text(source.file).split("\n")[first:]
            given = max((at + 1 for at, line in enumerate(lines) if line.strip()), default=0)
            is_unended = given == len(lines)
            if (len(lines) if key == "mult" else given) < points:  # only mult shortens a shape
                raise ValueError(f"{where} has fewer values than the shape's {points:,} points")
            yield from _of_lines(where, lines, 1 + first, lists[key])
        elif (given := len(source.value.replace(",", " ").replace("|", " ").split())) < points:
            if source.is_resized:
                raise ValueError(f"npts is raised to {points:,} after its {key} is given")
            yield (
                f"has {points:,} points but {counted(given, 'value')} in {key}, so OpenDSS takes "
                "the rest as 0; correct its npts"
            )
        if given > points:
            yield (
                f"takes only the first {points:,} of the {given:,} values in {where}; to use all, "
                f"give npts={given}" + " and end the file with a line break" * is_unended
            )


def _of_lines(name: str, lines: list[str], first: int, values: Floats) -> Iterator[str]:
    zeros = np.flatnonzero(values == 0).tolist()
    blank = [first + row for row in zeros if not _ZERO.search(lines[row])]
    if len(blank) == len(values):
        raise ValueError(f"{name} lacks that column; OpenDSS splits at commas, not at semicolons")
    if blank:
        yield (
            "has no value on line " + naming("blank_in_shape", blank, 4) + f" of {name}, which "
            "OpenDSS reads as 0; fill it in or remove the line"
        )
    if sum(bool(_DECIMAL_COMMA.fullmatch(lines[row])) for row in zeros) > 1:
        yield f"seems to have decimal commas in {name}, where OpenDSS reads 0,5 as 0; use points"
