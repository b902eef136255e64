"""A script's load shapes, which a snapshot does not apply and OpenDSS is not given."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from grideco.compiler.arrays import Floats
from grideco.compiler.feeders.opendss.context import properties
from grideco.compiler.feeders.opendss.engine import Engine
from grideco.compiler.feeders.opendss.names import Names
from grideco.compiler.feeders.opendss.paths import locate
from grideco.compiler.feeders.opendss.syntax import is_yes, named, parameters, statements
from grideco.compiler.feeders.script import FeederScript, Shape
from grideco.spec.diagnostics import InputError
from grideco.spec.spelling import listed, quoted
from grideco.spec.text import FILE_LIMIT, MEGABYTE, decode, read_bytes, read_text

FIXED = 1  # the status of a load or a generator that follows no shape
_MOST_BYTES = 3 * MEGABYTE  # for a warning's sake: a year for each customer takes minutes to read
_ROUNDING = 1.001
_DEFINES = re.compile(
    r"""(new|edit|batchedit)\s+(?:object\s*=\s*)?["']?loadshape\.([^\s,"']+)["']?""", re.I
)
_CONTINUES = re.compile(r"~|m(?:ore)?\s", re.I)
_WORDS = re.compile(r"[^\s,|]+")
_BINARY = {"sngfile": "<f4", "dblfile": "<f8"}
_HOURS_IN = {"interval": 1, "minterval": 60, "sinterval": 3600}

_Settings = list[tuple[str | None, str, Path]]  # each property, its value and its file's folder


def read_shapes(
    script: FeederScript, wanted: Collection[str] | None = None, most_bytes: int = FILE_LIMIT
) -> dict[str, Shape | str]:
    """Those load shapes or all, by "class.name", or why each cannot be read. Each is read once."""
    if wanted is None or not script.shapes.keys() >= set(wanted):
        settings, reader = _definitions(script.files), _Reader(most_bytes)
        wanted = settings.keys() if wanted is None else wanted
        for name in sorted(set(wanted) - script.shapes.keys()):
            try:
                script.shapes[name] = reader.shape(settings.get(name, []))
            except InputError as error:
                script.shapes[name] = error.faults[0].cause
            except (LookupError, ValueError) as error:
                script.shapes[name] = str(error)
    return {name: script.shapes[name] for name in wanted}


def unstudied_peaks(
    engine: Engine, script: FeederScript, names: Names, load_scale: float
) -> Iterator[str]:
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
    for name, shape in read_shapes(script, wanted, _MOST_BYTES).items():
        if isinstance(shape, str):
            unread.append(names.element(name))
            continue
        kw, load = min(users[name]) if shape.is_actual else (1.0, users[name][0][1])
        if (peak := float(shape.active.max()) / kw) > load_scale * _ROUNDING:
            above.append((peak, names.element(name), names.element(load)))
    studied = f"loads are studied at {load_scale:g} times their kW"
    if above:
        above.sort(reverse=True)
        worst = listed((f"{name} at {peak:.4g} (load {load})" for peak, name, load in above), 4)
        yield (
            f"{studied}, but shapes peak above that: {worst}; raise feeder.load_scale to cover it, "
            "or set profile.source to feeder"
        )
    if unread:
        yield f"{studied}; the peaks of these load shapes were not read: {listed(unread, 4)}"


def _definitions(files: Iterable[Path]) -> dict[str, _Settings]:
    found: dict[str, _Settings] = defaultdict(list)
    batches: list[tuple[str, _Settings]] = []  # a master's come after the files that it includes
    for path in files:
        try:
            text = read_text(path)
        except InputError:  # a binary data file
            continue
        settings: _Settings | None = None
        for _, line in statements(text) if "loadshape." in text.lower() else ():
            if (start := _DEFINES.match(line)) and start[1].lower() == "batchedit":
                batches.append((start[2], settings := []))
            elif start:
                settings = found[f"loadshape.{start[2].lower()}"]
            elif settings is None or not (start := _CONTINUES.match(line)):
                settings = None
                continue
            for name, given in named(parameters(line[start.end() :]), properties("loadshape")):
                copied = found.get(f"loadshape.{given.value.lower()}") if name == "like" else None
                settings += copied or [(name, given.value, path.parent)]
    for pattern, edits in batches:
        for name, own in found.items():
            with suppress(re.error):
                own += edits if re.search(pattern, name.partition(".")[2], re.I) else []
    return found


class _Reader:
    """Takes a shape's properties in their order, as OpenDSS does."""

    def __init__(self, most_bytes: int) -> None:
        self._bytes_left = most_bytes
        self._files: list[Path] = []

    def shape(self, settings: _Settings) -> Shape:
        """Raises InputError, LookupError or ValueError."""
        series: dict[str, Floats] = {}
        numbers, is_actual, self._files = {"interval": 1.0, "npts": 0.0}, False, []
        for name, value, folder in settings:
            if name in _HOURS_IN:
                numbers["interval"] = float(value) / _HOURS_IN[name]
            elif name in ("npts", "pbase", "qbase"):
                numbers[name] = float(value)
            elif name == "useactual":
                is_actual = is_yes(value)
            elif name in ("mult", "pmult", "qmult", "hour"):
                series[name.removeprefix("p")] = self._list(value, folder)
            elif name in ("csvfile", "pqcsvfile", *_BINARY):
                keys = ["hour"] * (not numbers["interval"]) + ["mult"]
                keys += ["qmult"] * (name == "pqcsvfile")
                columns = self._columns(name, value, folder, range(len(keys)))
                series |= zip(keys, columns, strict=True)
            elif name == "action" and value[:1].lower() == "n":
                for key, base in (("mult", "pbase"), ("qmult", "qbase")):
                    if key in series:
                        series[key] = series[key] / (
                            numbers.get(base) or abs(series[key]).max() or 1
                        )
                is_actual = False
            series = {key: own[: int(numbers["npts"]) or None] for key, own in series.items()}
        if not len(active := series.get("mult", np.zeros(0))):
            raise ValueError("it has no values")
        hours: Floats = numbers["interval"] * np.arange(1, len(active) + 1, dtype=np.float64)
        hours = hours if numbers["interval"] else series.get("hour", hours[:0])
        if any(len(own) != len(active) for own in (hours, series.get("qmult", active))):
            raise ValueError("its multipliers and hours differ in number")
        if (
            not all(np.isfinite(own).all() for own in series.values())
            or (np.diff(hours) <= 0).any()
        ):
            raise ValueError("a value is not a number, or its hours do not rise")
        is_even = bool(numbers["interval"])
        return Shape(hours, active, series.get("qmult"), is_even, is_actual, tuple(self._files))

    def _list(self, value: str, folder: Path) -> Floats:
        if "=" not in value:
            return np.array(_WORDS.findall(value), dtype=float)
        (kind, file), *options = ((one.name.lower(), one.value) for one in parameters(value))
        column = next((int(text) for key, text in options if key.startswith("c")), 1)
        header = any(key[:1] == "h" and text[:1] in "yYtT" for key, text in options)
        [values] = self._columns(kind, file, folder, range(column - 1, column), header=header)
        return values

    def _columns(
        self, kind: str, file: str, folder: Path, columns: range, *, header: bool = False
    ) -> list[Floats]:
        try:
            path = locate(file, folder)
        except LookupError as error:
            raise LookupError(f"its file {quoted(file)} cannot be found: {error}") from None
        content = read_bytes(path, self._bytes_left)
        self._bytes_left -= len(content)
        self._files.append(path)
        if kind in _BINARY:
            values = np.frombuffer(content, _BINARY[kind]).astype(float)
            return list(values.reshape(-1, len(columns)).T)
        found = []
        for line, text in enumerate(decode(content, path).split("\n")[header:], start=1 + header):
            try:
                if words := _WORDS.findall(text):
                    found.append([float(words[column]) for column in columns])
            except (IndexError, ValueError):
                raise ValueError(f"{path.name}:{line} lacks a number") from None
        return list(np.array(found).reshape(-1, len(columns)).T)
