"""A script's load shapes, which OpenDSS reads only when their values are asked for."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from grideco.compiler.arrays import Floats
from grideco.compiler.feeders.opendss.engine.engine import Engine
from grideco.compiler.feeders.opendss.engine.process import CrashError, DssProcess, process
from grideco.compiler.feeders.opendss.engine.rehearsal import Rehearsal
from grideco.compiler.feeders.opendss.script.names import Names
from grideco.compiler.feeders.opendss.script.shape_files import (
    Copies,
    edits_by_shape,
    files_of,
    with_shapes,
)
from grideco.compiler.feeders.script import Command, FeederScript, Shape, ShapeEdit
from grideco.spec.diagnostics import InputError, counted, naming
from grideco.spec.io.reading import MEGABYTE
from grideco.spec.io.text import read_text

FIXED = 1  # the status of a load or a generator that follows no shape
_MOST_BYTES = 3 * MEGABYTE  # for a warning's sake: a year for each customer takes minutes to read
_ROUNDING = 1.001
_NEEDED_BY_SHAPES = re.compile(r"Clear|Var |New \W?(circuit|loadshape)\.")
_BAD_VALUE = re.compile(r"Error reading (\d+)-th numeric array value")
_NO_POINTS = (
    "has no points, so OpenDSS ignores its values and takes 1 in every hour; "
    "give npts before the values"
)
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


def read_shapes(
    script: FeederScript, wanted: Collection[str], most_bytes: int | None = None
) -> dict[str, Shape | str]:
    """Those load shapes, by "class.name", or why each cannot be read. Each is read once.

    OpenDSS reads them in a child process, from at most `most_bytes` of files in all.
    """
    if missing := sorted(set(wanted) - script.shapes.keys()):
        made_by = edits_by_shape(script.shape_edits)
        with TemporaryDirectory() as folder:
            edits = {name: made_by.get(name, []) for name in missing}
            script.shapes.update(_read(script, edits, Copies(folder, most_bytes)))
    return {name: script.shapes[name] for name in wanted}


def unstudied_peaks(engine: Engine, names: Names, load_scale: float) -> Iterator[str]:
    """Warnings of load shapes that rise above `load_scale`. Call it before any load is scaled."""
    if len(engine.elements("loadshape", enabled=None)) < 2:  # OpenDSS has one of its own
        return
    loads = engine.elements("load")
    loads = loads.where((loads.integers("status") != FIXED) & (loads.floats("kw") > 0))
    users: dict[str, list[tuple[float, str]]] = defaultdict(list)
    for kind in ("daily", "yearly", "duty"):
        for name, kw, load in zip(
            loads.references(kind), loads.floats("kw").tolist(), loads.full_names, strict=True
        ):
            users[name].append((kw, load))
    above, unread, wanted = [], [], sorted(users.keys() - {"", "loadshape.default"})
    for name, shape in read_shapes(names.script, wanted, _MOST_BYTES).items():
        if isinstance(shape, str):
            unread.append(names.element(name))
            continue
        kw, load = min(users[name]) if shape.is_actual else (1.0, users[name][0][1])
        if (peak := float(shape.active.max()) / kw) > load_scale * _ROUNDING:
            above.append((peak, names.element(name), names.element(load)))
    studied = f"loads are studied at {load_scale:g} times their kW"
    if above:
        above.sort(reverse=True)
        worst = (f"{name} at {peak:.4g} (load {load})" for peak, name, load in above)
        yield (
            f"{studied}, but shapes peak above that: "
            + naming("shape_peak", worst, 4)
            + "; raise feeder.load_scale to cover it, or set profile.source to feeder"
        )
    if unread:
        shapes = naming("shape_not_read", unread, 4)
        yield f"{studied}; the peaks of these load shapes were not read: " + shapes


def _read(
    script: FeederScript, made_by: dict[str, list[ShapeEdit]], copies: Copies
) -> dict[str, Shape | str]:
    commands: dict[ShapeEdit, Command] = {}
    failures: dict[ShapeEdit, str] = {}
    for edit in dict.fromkeys(one for own in made_by.values() for one in own):
        try:
            if edit.absent:
                failures[edit] = edit.absent
            else:
                commands[edit] = copies.command(edit)
        except InputError as error:
            failures[edit] = "; ".join(f"{one.file}: {one.cause}" for one in error.faults)
    edit_of, found = {command: edit for edit, command in commands.items()}, {}
    try:
        with process() as child:
            for command in with_shapes(script, commands):
                if command in edit_of:
                    child.ask(Rehearsal.take_complaints)
                    child.run(command.text)
                    if complaint := child.ask(Rehearsal.take_complaints):
                        failures[edit_of[command]] = _reworded(complaint, edit_of[command])
                elif _NEEDED_BY_SHAPES.match(command.text):
                    child.run(command.text)
            for name, own in made_by.items():
                failure = next((failures[one] for one in own if one in failures), "")
                found[name] = failure or _shape(child, name, own)
    except CrashError:
        cause = f"OpenDSS crashes or stalls near {command.file.name}:{command.line}; check its npts"
        return dict.fromkeys(made_by, cause)
    return found


def _reworded(complaint: str, edit: ShapeEdit) -> str:
    """OpenDSS names no file, or only the copy that it was given."""
    files = " or ".join(file.name for file in edit.files)
    if bad := _BAD_VALUE.search(complaint):
        return (
            f"value {bad[1]} in {files} is no number to OpenDSS, which needs decimal points, "
            "commas between columns, and header=yes to skip a heading"
        )
    complaint = re.sub(r'File: "[^"]*"', lambda _: f"file {files}", complaint)
    return f"OpenDSS refuses {edit.command.file.name}:{edit.command.line}: {complaint}"


def _shape(child: DssProcess, name: str, edits: Sequence[ShapeEdit]) -> Shape | str:
    """The shape as the child's engine holds it, or why it cannot be followed."""
    settings, contents = child.ask(Rehearsal.load_shape, name)
    lists = {key: np.frombuffer(content) for key, content in contents.items()}
    points, interval = int(settings["npts"]), settings["interval"]
    files = tuple(dict.fromkeys(file for edit in edits for file in edit.files))
    one = np.ones(1)
    level = Shape(one, one, one, True, bool(settings["useactual"]), files, slips=(_NO_POINTS,))
    if points <= 0:
        has_npts = any(key == "npts" for edit in edits for key, *_ in files_of(edit))
        return f"{files[-1].name} has no values" if files and has_npts else level
    hours = interval * np.arange(1.0, points + 1) if interval > 0 else lists["hour"]
    if not len(lists["mult"]):
        return "it has no values, or its npts comes after them"
    try:
        slips = tuple(dict.fromkeys(_slips_of(edits, lists)))
    except ValueError as error:
        return str(error)
    if not all(np.isfinite(own).all() for own in (hours, *lists.values())):
        return "one of its values is not a number"
    if len(hours) != points or (np.diff(hours) <= 0).any():
        return "it needs an interval, or an hour for each point in rising order"
    return replace(
        level,
        hours=hours,
        active=lists["mult"],
        reactive=lists["qmult"] if len(lists["qmult"]) else None,
        is_even=interval > 0,
        is_stepped=bool(settings["interpolation"]),
        slips=slips,
    )


@dataclass
class _Origin:
    """Where one of a shape's lists came from."""

    value: str
    file: Path | None
    is_text: bool
    is_resized: bool = False  # by a later npts


def _slips_of(edits: Sequence[ShapeEdit], lists: dict[str, Floats]) -> Iterator[str]:
    """Where the lists that OpenDSS made of these edits are hardly what their author meant.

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
