"""The loads and generators that follow a script's load shapes, and their power at any hour."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from grideco.compiler.arrays import Complexes, Flags, Floats, Integers
from grideco.compiler.feeders.opendss.circuit import build_circuit
from grideco.compiler.feeders.opendss.engine import Elements, Engine
from grideco.compiler.feeders.opendss.names import Names
from grideco.compiler.feeders.opendss.scaling import (
    FIXED_REACTIVE_MODELS,
    edit,
    nominal_kva,
    power_settings,
    snapshot_commands,
)
from grideco.compiler.feeders.opendss.shapes import FIXED, read_shapes
from grideco.compiler.feeders.script import FeederScript, Shape
from grideco.spec.diagnostics import InputError
from grideco.spec.spelling import listed

SHAPED_CLASSES = ("load", "generator", "pvsystem")
_UNFOLLOWED = {
    "load": ("duty", "cvrcurve"),
    "generator": ("duty",),
    "pvsystem": ("duty", "tyearly", "tdaily"),
    "storage": ("yearly", "daily", "duty"),
}


@dataclass(frozen=True, eq=False)
class Followers:
    """Each element has kW = nominal.real·values[active], and kvar = nominal.imag·values[reactive],
    given the `values` of one hour. A PV system's irradiance stands in place of its kW.
    """

    names: tuple[str, ...]  # "class.name"
    nominal: Complexes
    active: Integers
    reactive: Integers
    kvar_per_kw: Floats  # where a shape of actual power gives no kvar
    # The values are a constant 1, and then each shape's active and reactive multiplier.
    shapes: dict[str, Shape]
    warnings: tuple[str, ...]

    def values_at(self, hours: Floats) -> Floats:
        """(hours, values), at those hours from the start."""
        columns = [np.ones(len(hours))]
        for shape in self.shapes.values():
            reactive = shape.active if shape.reactive is None else shape.reactive
            columns += (_sampled(shape, series, hours) for series in (shape.active, reactive))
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
        for name, power in zip(self.names, self.power(values).tolist(), strict=True):
            is_panel = name.startswith("pvsystem.")
            yield edit(name, f"irradiance={power.real:.17g}" if is_panel else power_settings(power))


def followers_of(script: FeederScript, path: Path, also: Iterable[str] = ()) -> Followers:
    """Each follows its yearly shape, or else its daily one. Raises InputError.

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
    read = read_shapes(script, sorted({*also}.union(*(own for _, own in followed.values()))))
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
    warnings = tuple(_unfollowed(engine, names, following))
    shapes = {name: shape for name, shape in read.items() if isinstance(shape, Shape)}
    column = {name: 1 + 2 * number for number, name in enumerate(shapes)}
    stated = _stated_kvar_per_kw(followed["load"][0])
    engine.run_all(snapshot_commands(engine, 1.0, 1.0))
    elements, nominal, active, reactive, ratios = [], [], [], [], []
    for kind, (units, own) in followed.items():
        elements += units.full_names
        powers = units.floats("irradiance") + 0j if kind == "pvsystem" else nominal_kva(units)
        is_fixed = np.isin(units.integers("model"), FIXED_REACTIVE_MODELS) & (kind == "load")
        for element, name, power, keeps_kvar in zip(
            units.full_names, own, powers.tolist(), is_fixed.tolist(), strict=True
        ):
            is_actual = shapes[name].is_actual and kind != "pvsystem"
            kvar = power.imag if keeps_kvar else float(shapes[name].reactive is not None)
            nominal.append(complex(1.0, kvar) if is_actual else power)
            ratios.append(stated.get(element, 0.0) if is_actual and not keeps_kvar else 0.0)
            active.append(column[name])
            reactive.append(0 if keeps_kvar else column[name] + 1)
    kw, kvars = np.array([active, reactive], dtype=np.int64)
    kva = np.array(nominal, dtype=complex)
    return Followers(tuple(elements), kva, kw, kvars, np.array(ratios), shapes, warnings)


def _stated_kvar_per_kw(loads: Elements) -> dict[str, float]:
    """Of the loads that were last given a power factor. OpenDSS takes any other's as 1."""
    stated = loads.where(loads.order_set("pf") > loads.order_set("kvar"))
    ratios = np.tan(np.arccos(np.clip(stated.floats("pf"), -1, 1)))
    return dict(zip(stated.full_names, ratios.tolist(), strict=True))


def _shape_of(units: Elements) -> list[str]:
    pairs = zip(units.references("yearly"), units.references("daily"), strict=True)
    return [yearly or daily for yearly, daily in pairs]


def _unfollowed(engine: Engine, names: Names, following: set[str]) -> Iterator[str]:
    for kind, keys in _UNFOLLOWED.items():
        units = engine.elements(kind)
        for key in keys:
            pairs = zip(units.full_names, units.references(key), strict=True)
            if left := [
                names.element(name)
                for name, shape in pairs
                if shape and not (key == "duty" and name in following)
            ]:
                yield f"the profile does not apply the {key} shape of {kind} {listed(left, 4)}"


def _sampled(shape: Shape, series: Floats, hours: Floats) -> Floats:
    """As in OpenDSS, a shape repeats. An even one takes its nearest point, and any other a line."""
    if shape.is_even:
        return np.asarray(series[(np.rint(hours / shape.hours[0]).astype(int) - 1) % len(series)])
    span = shape.hours[-1] or 1.0
    within = np.where(hours > span, hours % span, hours)
    start = series[0] if shape.hours[0] == 0 else series[-1]
    return np.asarray(np.interp(within, [0, *shape.hours], [start, *series]))
