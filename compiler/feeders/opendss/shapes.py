"""The peaks of load shapes, which a snapshot does not apply and OpenDSS is not given."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

import numpy as np

from grideco.compiler.feeders.opendss.context import properties
from grideco.compiler.feeders.opendss.engine import Engine
from grideco.compiler.feeders.opendss.names import Names
from grideco.compiler.feeders.opendss.paths import locate
from grideco.compiler.feeders.opendss.syntax import named, parameters, statements
from grideco.compiler.feeders.script import FeederScript
from grideco.spec.diagnostics import InputError
from grideco.spec.spelling import listed
from grideco.spec.text import MEGABYTE, decode, read_bytes, read_text

_MOST_BYTES = 3 * MEGABYTE  # of data files, since a year for each customer takes minutes to read
_ROUNDING = 1.001
_FIXED = 1  # the status of a load that follows no shape
_DEFINES = re.compile(
    r"""(?:new|edit)\s+(?:object\s*=\s*)?["']?loadshape\.([^\s,"']+)["']?""", re.I
)
_CONTINUES = re.compile(r"~|m(?:ore)?\s", re.I)
_WORDS = re.compile(r"[^\s,|]+")
_BINARY = {"sngfile": "<f4", "dblfile": "<f8"}

_Settings = list[tuple[str | None, str, Path]]  # each property, its value and its file's folder


def unstudied_peaks(
    engine: Engine, script: FeederScript, names: Names, load_scale: float
) -> Iterator[str]:
    """Warnings of load shapes that rise above `load_scale`. Call it before any load is scaled."""
    shapes = engine.elements("loadshape", enabled=None)
    if len(shapes) < 2:  # OpenDSS has one of its own
        return
    loads = engine.elements("load")
    loads = loads.where((loads.integers("status") != _FIXED) & (loads.floats("kw") > 0))
    users: dict[str, list[tuple[float, str]]] = defaultdict(list)
    for kind in ("daily", "yearly", "duty"):
        for shape, kw, load in zip(
            loads.references(kind), loads.floats("kw").tolist(), loads.full_names, strict=True
        ):
            users[shape].append((kw, load))
    in_kw = set(shapes.where(shapes.integers("useactual") != 0).full_names)
    above, unread, wanted = [], [], frozenset(users) - {""}
    if wanted not in script.peaks:
        script.peaks[wanted] = dict(_peaks(script.files, wanted))
    for shape, peak in script.peaks[wanted].items():
        kw, load = min(users[shape]) if shape in in_kw else (1.0, users[shape][0][1])
        if math.isnan(peak):
            unread.append(names.element(shape))
        elif peak / kw > load_scale * _ROUNDING:
            above.append((peak / kw, names.element(shape), names.element(load)))
    studied = f"loads are studied at {load_scale:g} times their kW"
    if above:
        above.sort(reverse=True)
        worst = listed((f"{shape} at {peak:.4g} (load {load})" for peak, shape, load in above), 4)
        yield f"{studied}, but shapes peak above that: {worst}; raise feeder.load_scale to cover it"
    if unread:
        yield f"{studied}; the peaks of these load shapes were not read: {listed(unread, 4)}"


def _peaks(files: Iterable[Path], wanted: Collection[str]) -> Iterator[tuple[str, float]]:
    """Each shape's highest multiplier; NaN where its values are absent, or too many."""
    settings, reader = _definitions(files) if wanted else {}, _Values()
    for shape in sorted(settings.keys() & wanted):
        peak = math.nan
        for name, value, folder in settings[shape]:
            if name in ("mult", "pmult", "csvfile", "pqcsvfile", *_BINARY):
                peak = reader.highest(name, value, folder, settings[shape])
            elif name == "action" and value[:1].lower() == "n":
                peak /= _number(settings[shape], "pbase", 0) or peak or 1
        yield shape, peak


def _definitions(files: Iterable[Path]) -> dict[str, _Settings]:
    found: dict[str, _Settings] = defaultdict(list)
    for path in files:
        try:
            text = read_text(path)
        except InputError:  # a binary data file
            continue
        shape = ""
        for _, line in statements(text) if "loadshape." in text.lower() else ():
            if start := _DEFINES.match(line):
                shape = f"loadshape.{start[1].lower()}"
            elif not (shape and (start := _CONTINUES.match(line))):
                shape = ""
                continue
            for name, given in named(parameters(line[start.end() :]), properties("loadshape")):
                copied = found.get(f"loadshape.{given.value.lower()}") if name == "like" else None
                found[shape] += copied or [(name, given.value, path.parent)]
    return found


def _number(settings: _Settings, wanted: str, default: float) -> float:
    given = (value for name, value, _ in reversed(settings) if name == wanted)
    try:
        return float(next(given, default))
    except ValueError:
        return default


class _Values:
    def __init__(self) -> None:
        self._bytes_left = _MOST_BYTES

    def highest(self, name: str, value: str, folder: Path, settings: _Settings) -> float:
        try:
            if name.endswith("file"):  # at uneven intervals, each row starts with its hour
                width = 1 if _number(settings, "interval", 1) else 2
                values = self._from_file(name, locate(value, folder), width, stride=width)
            elif "=" in value:
                (kind, file), *options = (
                    (one.name.lower(), one.value) for one in parameters(value)
                )
                column = next((int(text) for key, text in options if key.startswith("c")), 1)
                header = any(key[:1] == "h" and text[:1] in "yYtT" for key, text in options)
                values = self._from_file(kind, locate(file, folder), column, header=header)
            else:
                values = list(map(float, _WORDS.findall(value)))
            return float(np.max(values[: int(_number(settings, "npts", 0)) or None]))
        except (InputError, LookupError, ValueError):
            return math.nan

    def _from_file(
        self, kind: str, path: Path, column: int, *, stride: int = 1, header: bool = False
    ) -> list[float]:
        content = read_bytes(path, self._bytes_left)
        self._bytes_left -= len(content)
        if kind in _BINARY:
            return list(np.frombuffer(content, _BINARY[kind])[stride - 1 :: stride].tolist())
        rows = filter(None, map(_WORDS.findall, decode(content, path).split("\n")[header:]))
        return [float(row[column - 1]) for row in rows]
