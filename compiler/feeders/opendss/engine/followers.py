"""The loads and generators that follow a script's load shapes, and their power at any hour."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from grideco.compiler.arrays import Complexes, Flags, Floats, Integers
from grideco.compiler.feeders.opendss.engine.circuit import build_circuit
from grideco.compiler.feeders.opendss.engine.engine import Elements, Engine
from grideco.compiler.feeders.opendss.engine.scaling import (
    FIXED_REACTIVE_MODELS,
    edit,
    nominal_kva,
    power_settings,
    snapshot_commands,
)
from grideco.compiler.feeders.opendss.script.names import Names
from grideco.compiler.feeders.opendss.script.shapes import FIXED, read_shapes
from grideco.compiler.feeders.script import FeederScript, Shape
from grideco.spec.diagnostics import InputError, Notice, coded, naming
from grideco.spec.io.timeseries.stamps import HOUR

SHAPED_CLASSES = ("load", "generator", "pvsystem")
_EXEMPT = 2  # the status of a load that a snapshot spares the script's loadmult
_KEEPS_KVAR = {"load": FIXED_REACTIVE_MODELS, "generator": (4, 5), "pvsystem": ()}  # by model
_NEAR_HOURS = 1e-5  # within which OpenDSS takes an uneven shape's point as it stands
_MOST_SLIPS = 8
_UNFOLLOWED = {
    "load": ("duty", "cvrcurve"),
    "generator": ("daily", "duty"),
    "pvsystem": ("duty", "tyearly", "tdaily"),
    "storage": ("yearly", "daily", "duty"),
}


@dataclass(frozen=True, eq=False)
class Followers:
    """The elements that follow a shape. A PV system's irradiance stands in place of its kW.

    In one hour, kW = nominal.real·values[active] and kvar = nominal.imag·values[reactive].
    """

    names: tuple[str, ...]  # "class.name"
    nominal: Complexes
    active: Integers
    reactive: Integers
    kvar_per_kw: Floats  # where a shape of actual power gives no kvar
    # The values are a constant 1, and then each shape's active and reactive multiplier.
    shapes: dict[str, Shape]
    warnings: tuple[str, ...]
    level: tuple[str, ...]  # commands for loads with no shape, whose power yearly mode changes

    def values_at(self, hours: Floats) -> Floats:
        """(hours, values), at those hours from the start."""
        whole, seconds = on_the_clock(hours)
        columns = [np.ones(len(hours))]
        for shape in self.shapes.values():
            columns += _sampled(shape, whole + seconds / HOUR)
        return np.column_stack(columns)

    def power(self, values: Floats) -> Complexes:
        """(…, elements), given values (…, values)."""
        kw = self.nominal.real * values[..., self.active]
        kvar = self.nominal.imag * values[..., self.reactive]
        return np.asarray(kw + 1j * np.where(kvar == 0, self.kvar_per_kw * kw, kvar))

    def are(self, kind: str) -> Flags:
        return np.array([name.startswith(f"{kind}.") for name in self.names], dtype=bool)

    def commands(self, values: Floats) -> Iterator[str]:
        """What gives each element its power at one hour."""
        yield from self.level
        for name, power in zip(self.names, self.power(values).tolist(), strict=True):
            is_panel = name.startswith("pvsystem.")
            yield edit(name, f"irradiance={power.real:.17g}" if is_panel else power_settings(power))


def followers_of(script: FeederScript, path: Path, also: Iterable[str] = ()) -> Followers:
    """What follows a shape in OpenDSS's yearly mode, and how. Raises InputError.

    The values are `also` of those shapes.
    """
    engine, names = build_circuit(script, path), Names(script)
    followed: dict[str, tuple[Elements, list[str]]] = {}
    for kind in SHAPED_CLASSES:
        units = engine.elements(kind)
        if kind != "pvsystem":
            units = units.where(units.integers("status") != FIXED)
        own = _shape_of(units)
        followed[kind] = units.where([*map(bool, own)]), [*filter(None, own)]
    wanted = {*also}.union(*(own for _, own in followed.values()))
    # With nothing else to follow, a generator's daily shape still sets the hours, and is warned of.
    read = read_shapes(
        script, sorted(wanted or {*engine.elements("generator").references("daily")} - {""})
    )
    faults = [
        names.fault(name, f"cannot be read: {cause}", "Correct it, or give profile.path a table.")
        for name, cause in read.items()
        if isinstance(cause, str)
    ]
    for kind in ("vsource", "isource"):
        units = engine.elements(kind)
        for name in units.where([*map(bool, _shape_of(units))]).full_names:
            cause = "follows a shape, which a profile cannot apply to a source"
            faults.append(names.fault(name, cause, "Remove its yearly and daily."))
    if faults:
        raise InputError(faults)
    following = {name for units, _ in followed.values() for name in units.full_names}
    shapes = {name: shape for name, shape in read.items() if isinstance(shape, Shape)}
    warnings = (*_slips(shapes, names), *_unfollowed(engine, names, following))
    column = {name: 1 + 2 * number for number, name in enumerate(shapes)}
    loads, multiplier = engine.elements("load"), engine.call("Solution_Get_LoadMult")
    exempt = loads.where((loads.integers("status") == _EXEMPT) & (multiplier != 1))
    engine.run_all(edit(name, "status=variable") for name in exempt.full_names)  # as in yearly mode
    plain = snapshot_commands(engine, 1.0, 1.0)
    has_actual = any(shape.is_actual for shape in shapes.values())
    stated = _kvar_per_kw(engine, followed["load"][0]) if has_actual else {}
    engine.run_all(plain)
    exempt = exempt.where([name not in following for name in exempt.full_names])
    level = tuple(map(edit, exempt.full_names, map(power_settings, nominal_kva(exempt))))
    elements, nominal, active, reactive, ratios = [], [], [], [], []
    for kind, (units, own) in followed.items():
        elements += units.full_names
        powers = units.floats("irradiance") + 0j if kind == "pvsystem" else nominal_kva(units)
        is_fixed = np.isin(units.integers("model"), _KEEPS_KVAR[kind])
        # A snapshot multiplies a generator's power by genmult, which actual kW are spared.
        unit = 1 / (engine.call("Solution_Get_GenMult") or 1) if kind == "generator" else 1.0
        for element, name, power, keeps_kvar in zip(
            units.full_names, own, powers.tolist(), is_fixed.tolist(), strict=True
        ):
            is_actual = shapes[name].is_actual and kind != "pvsystem"
            kvar = power.imag if keeps_kvar else unit * (shapes[name].reactive is not None)
            nominal.append(complex(unit, kvar) if is_actual else power)
            ratios.append(stated.get(element, 0.0) if is_actual and not keeps_kvar else 0.0)
            active.append(column[name])
            reactive.append(0 if keeps_kvar else column[name] + 1)
    kw, kvars = np.array([active, reactive], dtype=np.int64)
    kva = np.array(nominal, dtype=complex)
    return Followers(tuple(elements), kva, kw, kvars, np.array(ratios), shapes, warnings, level)


def on_the_clock(hours: Floats) -> tuple[Floats, Floats]:
    """Whole hours and further seconds, as OpenDSS keeps the time, to a hundredth of a second."""
    return np.divmod(np.round(HOUR * hours, 2), HOUR)


def _kvar_per_kw(engine: Engine, loads: Elements) -> dict[str, float]:
    """The kvar of each load in yearly mode, for a shape that gives it 1 kW and no kvar.

    It is not 0 only if OpenDSS holds that a power factor was stated, which no property tells.
    This overwrites the engine's shapes.
    """
    engine.run("BatchEdit Loadshape..* npts=1 interval=1 mult=[1] qmult=[0]")
    engine.run("Set mode=yearly")
    engine.rebuild()  # a load's admittance is then its present power at its rated voltage
    siemens = np.array([matrix[0, 0] for matrix in loads.admittances()], dtype=complex)
    siemens.imag *= engine.call("Solution_Get_Frequency") / loads.floats("basefreq")
    ratios = -siemens.imag / np.where(siemens.real, siemens.real, 1)
    return dict(zip(loads.full_names, ratios.tolist(), strict=True))


def _shape_of(units: Elements) -> list[str]:
    """A load's daily shape is its yearly one unless it has another. A generator's never is."""
    if units.kind in ("load", "generator"):
        return units.references("yearly")
    pairs = zip(units.references("yearly"), units.references("daily"), strict=True)
    return [yearly or daily for yearly, daily in pairs]


def _slips(shapes: dict[str, Shape], names: Names) -> Iterator[str]:
    found = [(names.fault(name, "", ""), slip) for name in shapes for slip in shapes[name].slips]
    warnings = [f"{Path(at.file or '').name}:{at.line}: {at.cause}" + slip for at, slip in found]
    yield from coded("load_shape", warnings[:_MOST_SLIPS])
    if rest := warnings[_MOST_SLIPS:]:
        words = f"there are {len(rest):,} more such warnings about load shapes"
        yield Notice(words, "load_shape", rest)


def _unfollowed(engine: Engine, names: Names, following: set[str]) -> Iterator[str]:
    for kind, keys in _UNFOLLOWED.items():
        units = engine.elements(kind)
        for key in keys:
            pairs = zip(units.full_names, units.references(key), strict=True)
            if left := [
                names.element(name)
                for name, shape in pairs
                if shape and not (key in ("daily", "duty") and name in following)
            ]:
                unused = naming("shape_not_followed", left, 4)
                yield f"the profile does not apply the {key} shape of {kind} " + unused
    units = engine.elements("generator")
    if left := units.where(units.integers("dispmode") != 0).full_names:
        dispatched = naming("dispatch_not_followed", map(names.element, left), 4)
        yield "the profile does not switch generator " + dispatched + " on and off by its dispmode"


def _sampled(shape: Shape, hours: Floats) -> list[Floats]:
    """Its active and reactive values at those hours, by OpenDSS's rules. A shape repeats."""
    lists = shape.active, shape.active if shape.reactive is None else shape.reactive
    if shape.is_even or len(shape.active) == 1:
        steps = (np.floor if shape.is_stepped else np.rint)(hours / (shape.hours[0] or 1))
        return [own[(steps.astype(int) - 1) % len(own)] for own in lists]
    span = shape.hours[-1]
    within = np.where(hours > span, hours - np.trunc(hours / span) * span, hours)
    latest = np.searchsorted(shape.hours, within + _NEAR_HOURS) - 1  # -1 before the first point
    is_near = np.abs(shape.hours[latest] - within) < _NEAR_HOURS
    # Before its first point an uneven shape is 0 if it is stepped, and otherwise rises from 0.
    if shape.is_stepped:
        between = [np.where(latest < 0, 0, own[latest]) for own in lists]
        between[1] *= shape.reactive is not None  # OpenDSS drops the kvar that has no qmult
    else:
        between = [np.interp(within, [0, *shape.hours], [0, *own]) for own in lists]
    return [np.where(is_near, own[latest], rest) for own, rest in zip(lists, between, strict=True)]
