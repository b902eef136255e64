"""Half-defined elements, on which OpenDSS crashes or fails without naming them."""

import re
from collections.abc import Collection, Iterator

import numpy as np

from grideco.compiler.feeders.opendss.engine import Engine, properties
from grideco.compiler.feeders.opendss.names import Names
from grideco.compiler.feeders.opendss.scaling import edit
from grideco.compiler.feeders.opendss.syntax import named, parameters
from grideco.compiler.feeders.opendss.windings import read_transformers
from grideco.compiler.network.network import GROUND
from grideco.spec.diagnostics import Fault

_ABOUT_A_LINE = re.compile(r"""(?:new|edit|batchedit) \W?line\..*\bg|reconductor""", re.IGNORECASE)
_ABOUT_A_CURVE = re.compile(r"(?:New|Edit) \W?xycurve\.")
_ABOUT_A_TRANSFORMER = re.compile(r"(?:New|Edit) \W?(transformer|xfmrcode)\.")
_CONDUCTOR_LISTS = ("wires", "cncables", "tscables")


def bare_geometry(engine: Engine, command: str, whole: set[str]) -> str:
    """The geometry that `command` gives a line, if it lacks a wire. `whole` remembers the rest."""
    if not _ABOUT_A_LINE.match(command):
        return ""
    for key, parameter in named(parameters(command), properties("line")):
        name = f"linegeometry.{parameter.value.lower()}"
        if key == "geometry" and name not in whole and engine.has(name):
            geometry = engine.element(name)
            for conductor in range(geometry.integers("nconds")[0]):
                engine.run(edit(name, f"cond={conductor + 1}"))
                if not geometry.references("wire")[0]:
                    return name
            whole.add(name)
    return ""


def unsized_curve(engine: Engine, command: str) -> str:
    """The curve that `command` gives values to before their number, or ""."""
    if not _ABOUT_A_CURVE.match(command):
        return ""
    _, target, *given = parameters(command)
    name = target.value.lower()
    if engine.has(name) and engine.element(name).integers("npts")[0] > 0:
        return ""
    keys = (key for key, _ in named(given, properties("xycurve")))
    first = next((key for key in keys if key in ("npts", "like", "points", "xarray", "yarray")), "")
    return name if first in ("xarray", "yarray") else ""


def overphased_transformer(command: str) -> str:
    """The transformer that `command` gives more phases than OpenDSS has memory for, or ""."""
    if not (kind := _ABOUT_A_TRANSFORMER.match(command)):
        return ""
    _, target, *given = parameters(command)
    for key, parameter in named(given, properties(kind[1])):
        if key == "phases" and (digits := re.match(r"\d+", parameter.value)) and int(digits[0]) > 3:
            return target.value.lower()
    return ""


def idle_meters(engine: Engine) -> list[str]:
    """Commands that switch off the meters and sensors that have no element in service."""
    return [
        edit(name, "enabled=no")
        for meters in map(engine.elements, ("energymeter", "sensor"))
        for name, element in zip(meters.full_names, meters.references("element"), strict=True)
        if not element
        or (meters.kind, element) == ("energymeter", "vsource.source")  # given no element
        or not engine.element(element).integers("enabled")[0]
    ]


def half_defined(engine: Engine, names: Names) -> Iterator[Fault]:
    """Elements whose admittance or power is not a number."""
    lines, loads = engine.elements("line"), engine.elements("load")
    spaced = lines.where([bool(name) for name in lines.references("spacing")])
    wired = sum(map(spaced.order_set, _CONDUCTOR_LISTS), np.zeros(len(spaced)))
    units = engine.elements("transformer")
    for found, cause, remedy in (
        (spaced.where(wired == 0), "has a spacing but no wires", "Give its wires or cables."),
        (lines.where(lines.floats("length") == 0), "has no length", "Give one, or switch=yes."),
        (
            units.where([not kvas[0] > 0 for kvas in units.float_lists("kvas")]),
            "has no positive kVA",
            "Give its rating.",
        ),
        (
            loads.where(~np.isfinite(loads.floats("kw") + loads.floats("kvar"))),
            "has a power that is not a number",
            "Give kW and kvar, or a power factor other than 0.",
        ),
    ):
        for name in found.full_names:
            yield names.fault(name, cause, remedy)


def adrift(engine: Engine, regulators: Collection[str]) -> list[str]:
    """Transformers that give a winding no tie to ground, so that rounding may swamp a solve."""
    units = engine.elements("transformer")
    untied = set(units.where(units.floats("ppm_antifloat") == 0).full_names) - set(regulators)
    return [
        unit.name
        for unit in read_transformers(engine)
        if unit.name in untied
        and any(all(GROUND not in (coil or ()) for coil in one.coils) for one in unit.windings)
    ]


def cancelled_groundings(engine: Engine) -> list[str]:
    """The loads whose Rneut would ground a neutral, but which OpenDSS's power flow cancels."""
    loads = engine.elements("load")
    loads = loads.where((loads.floats("rneut") >= 0) & (loads.integers("conn") == 0))
    return [
        name
        for name, nodes in zip(loads.full_names, loads.nodes(), strict=True)
        if nodes[0, -1] != GROUND
    ]
