"""A script's load shapes, which a snapshot does not apply and OpenDSS is not given."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from grideco.compiler.arrays import Floats
from grideco.compiler.feeders.opendss.context import catalogue, properties
from grideco.compiler.feeders.opendss.engine import Engine
from grideco.compiler.feeders.opendss.names import Names
from grideco.compiler.feeders.opendss.paths import PathError, locate
from grideco.compiler.feeders.opendss.syntax import is_yes, named, parameters
from grideco.compiler.feeders.script import FeederScript, Shape, ShapeEdit
from grideco.spec.diagnostics import InputError
from grideco.spec.spelling import listed, quoted
from grideco.spec.text import FILE_LIMIT, MEGABYTE, decode, read_bytes

FIXED = 1  # the status of a load or a generator that follows no shape
_MOST_BYTES = 3 * MEGABYTE  # for a warning's sake: a year for each customer takes minutes to read
_ROUNDING = 1.001
_MOST_POINTS = 10_000_000
_WORDS = re.compile(r"[^\s,|]+")
_BINARY = {"sngfile": "<f4", "dblfile": "<f8"}
_HOURS_IN = {"interval": 1, "minterval": 60, "sinterval": 3600}

_Folders = tuple[Path, ...]
_Settings = list[tuple[str | None, str, _Folders]]  # each property, its value, and where to look


def read_shapes(
    script: FeederScript, wanted: Collection[str] | None = None, most_bytes: int = FILE_LIMIT
) -> dict[str, Shape | str]:
    """Those load shapes or all, by "class.name", or why each cannot be read. Each is read once."""
    if wanted is None or not script.shapes.keys() >= set(wanted):
        settings, reader = _definitions(script.shape_edits), _Reader(most_bytes)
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


def _definitions(edits: Iterable[ShapeEdit]) -> dict[str, _Settings]:
    [stock] = catalogue().readings("loadshape", ["default"], ["mult"])
    found: dict[str, _Settings] = {"loadshape.default": [("mult", stock.strip("[]"), ())]}
    for edit in edits:
        settings: _Settings = []
        for name, given in named(parameters(edit.text), properties("loadshape")):
            copied = found.get(f"loadshape.{given.value.lower()}") if name == "like" else None
            settings += copied or [(name, given.value, edit.folders)]
        if not edit.is_batch:
            found.setdefault(f"loadshape.{edit.name.lower()}", []).extend(settings)
        for name, own in found.items() if edit.is_batch else ():
            with suppress(re.error):
                own += settings if re.search(edit.name, name.partition(".")[2], re.I) else []
    return found


def _located(file: str, folders: _Folders) -> Path:
    errors = []
    for folder in folders:
        try:
            return locate(file, folder)
        except PathError as error:
            errors.append(error)
    raise LookupError(f"its file {quoted(file)} cannot be found: {errors[0]}")


class _Reader:
    """Takes a shape's properties in their order, as OpenDSS does."""

    def __init__(self, most_bytes: int) -> None:
        self._bytes_left = most_bytes
        self._files: list[Path] = []

    def shape(self, settings: _Settings) -> Shape:
        """Raises InputError, LookupError or ValueError."""
        series: dict[str, Floats] = {}
        numbers, is_actual, self._files = {"interval": 1.0, "npts": 0.0}, False, []
        for name, value, folders in settings:
            if name in _HOURS_IN:
                numbers["interval"] = float(value) / _HOURS_IN[name]
            elif name in ("npts", "pbase", "qbase"):
                numbers[name] = float(value)
            elif name == "useactual":
                is_actual = is_yes(value)
            elif name in ("mult", "pmult", "qmult", "hour"):
                series[name.removeprefix("p")] = self._list(value, folders, int(numbers["npts"]))
                numbers["interval"] *= name != "hour"
            elif name in ("csvfile", "pqcsvfile", *_BINARY):
                keys = ["hour"] * (not numbers["interval"]) + ["mult"]
                keys += ["qmult"] * (name == "pqcsvfile")
                columns = self._columns(name, value, folders, range(len(keys)))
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

    def _list(self, value: str, folders: _Folders, points: int) -> Floats:
        """OpenDSS fills a short list with zeros, but ends a shape where its file does."""
        if points > _MOST_POINTS:
            raise ValueError(f"it has over {_MOST_POINTS:,} points")
        if "=" not in value:
            words = _WORDS.findall(value)
            return np.pad(np.array(words, dtype=float), (0, max(points - len(words), 0)))
        (kind, file), *options = ((one.name.lower(), one.value) for one in parameters(value))
        column = next((int(text) for key, text in options if key.startswith("c")), 1)
        header = any(key[:1] == "h" and text[:1] in "yYtT" for key, text in options)
        [values] = self._columns(kind, file, folders, range(column - 1, column), header=header)
        return values

    def _columns(
        self, kind: str, file: str, folders: _Folders, columns: range, *, header: bool = False
    ) -> list[Floats]:
        path = _located(file, folders)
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
