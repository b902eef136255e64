"""Loads, each as a constant power, current or impedance across two conductors."""

import cmath
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache

import numpy as np

from grideco.compiler.arrays import Complexes, Floats
from grideco.compiler.feeders.gridlabd.capacitors import DELTA
from grideco.compiler.feeders.gridlabd.classes import PROPERTIES
from grideco.compiler.feeders.gridlabd.objects import GlmObject, live_letters
from grideco.compiler.feeders.gridlabd.sources import ANGLES
from grideco.compiler.feeders.gridlabd.topology import LEGS, GlmBus
from grideco.compiler.feeders.gridlabd.writer import Writer
from grideco.compiler.network.network import ROOT_3
from grideco.spec.diagnostics import InputError

# Each load model's exponent of the voltage, and its number in OpenDSS.
_MODELS = {"power": (0, 1), "current": (1, 5), "impedance": (2, 2)}
_UNITS = {"power": "VA", "current": "A", "impedance": "Ohm", "shunt": "S"}
_DEMAND = re.compile(
    r"(constant_|base_|)(power|current|impedance|shunt)_([ABC]N?|AB|BC|CA|1|2|12)(?:_real|_reac)?"
)
_OWN_USE = "meter_power_consumption"
# Left to itself, OpenDSS turns every load into an impedance outside 0.95 to 1.05 pu.
_AT_EVERY_VOLTAGE = "vminpu=0 vlowpu=0 vmaxpu=1e6"


def write_loads(item: GlmObject, bus: GlmBus, writer: Writer) -> None:
    for form, quantity, port in dict.fromkeys(filter(None, map(_demand, item.properties))):
        if (key := f"{form}{quantity}_{port}") not in PROPERTIES[item.kind]:
            remedy = "Check its spelling. Demand belongs in a load or a triplex_load."
            raise item.error(f"a {item.kind} has no {key}", remedy, key)
        across = _across(item, port, bus.node.text("phases", ""))
        volts = bus.volts_across(across)
        if form == "base_":
            parts = list(_zip_parts(item, port, bus.volts / bus.rated_volts(item)))
        elif form and item.real(f"base_power_{port}", "VA", 0.0):
            writer.warn("base_power takes the place of the phase's constant_* values", item)
            continue
        else:
            parts = [_constant_part(item, form, quantity, port, across, volts)]
        shape = writer.following.get((item, key), "")
        for model, power in parts:
            _write_load(item, bus, across, model, power, writer, shape)
    if _OWN_USE in item.properties and _OWN_USE in PROPERTIES[item.kind]:
        _write_own_use(item, bus, writer)


def _across(item: GlmObject, port: str, inherited: str) -> str:
    """The phase or the two that a property's suffix stands for."""
    is_delta = port in DELTA and "D" in item.phases(default=inherited)
    return DELTA[port] if is_delta else port.replace("N", "")


def _angle(across: str) -> float:
    """A current's angle counts from that of a balanced voltage, and turns with the real one."""
    return ANGLES.get(across[0], 0.0) + (math.pi / 6 if across in DELTA.values() else 0.0)


def _write_own_use(meter: GlmObject, bus: GlmBus, writer: Writer) -> None:
    """What a meter itself draws, shared equally by its phases or legs."""
    phases = meter.phases(default=bus.node.text("phases", ""))
    ports = LEGS if bus.is_triplex else live_letters(phases)
    for port in ports:
        across = DELTA[port] if "D" in phases and port in DELTA else port
        power = meter.phasor(_OWN_USE, "VA", 0) / len(ports)
        _write_load(meter, bus, across, "power", power, writer)


def _write_load(
    item: GlmObject,
    bus: GlmBus,
    across: str,
    model: str,
    power: complex,
    writer: Writer,
    shape: str = "",
) -> None:
    if power and bus.live.issuperset(across):
        settings = (
            f"phases=1 bus1={bus.terminal(across)} kv={bus.volts_across(across) / 1e3:.12g} "
            f"kw={power.real / 1e3:.12g} kvar={power.imag / 1e3:.12g} "
            f"model={_MODELS[model][1]} {_AT_EVERY_VOLTAGE}"
        ) + f" yearly={shape}" * bool(shape)
        writer.new("Load", item, settings, f"{across}_{model}")
        bus.needs_ground |= len(across) == 1
    elif power:
        writer.warn(f"the load on {across} is left out, as that is not energised", item)


@cache
def _demand(key: str) -> tuple[str, str, str] | None:
    match = _DEMAND.fullmatch(key)
    return (match[1], match[2], match[3]) if match else None


def _constant_part(
    item: GlmObject, form: str, quantity: str, port: str, across: str, volts: float
) -> tuple[str, complex]:
    """A load model, and the power in VA that it draws at `volts`."""
    key = f"{form}{quantity}_{port}"
    value = item.phasor_in_parts((key, f"{key}_real", f"{key}_reac"), _UNITS[quantity])
    if quantity == "power" or not value:
        return "power", value
    if quantity != "current":
        siemens = value if quantity == "shunt" else 1 / value
        return "impedance", volts**2 * siemens.conjugate()
    if not form:
        remedy = f"Use a load or triplex_load with constant_current_{port}."
        raise item.error(f"{key} keeps its angle whatever the voltage's is", remedy, key)
    return "current", cmath.rect(volts, _angle(across)) * value.conjugate()


def _zip_parts(item: GlmObject, port: str, ratio: float) -> Iterator[tuple[str, complex]]:
    """The powers at `ratio` times nominal_voltage. Constant power is the fraction left over."""
    base = item.real(f"base_power_{port}", "VA")
    fractions = {model: item.real(f"{model}_fraction_{port}", "pu", 0.0) for model in _MODELS}
    fractions["power"] = round(1 - fractions["current"] - fractions["impedance"], 12)
    for model, fraction in fractions.items():
        nominal = base * fraction * item.power_factor(f"{model}_pf_{port}")
        yield model, nominal * ratio ** _MODELS[model][0]


def demand_unit(key: str) -> str:
    """The unit of a property that sets a load's active power; nothing for any other."""
    demand = _demand(key)
    return _UNITS[demand[1]] if demand and not key.endswith("_reac") else ""


def nominal_watts(item: GlmObject, key: str, values: Complexes) -> Floats:
    """The active power at nominal_voltage for each of the values that a property may take."""
    form, quantity, port = _demand(key) or ("", "", "")
    if form == "base_":
        process = GlmObject(item.kind, item.start, properties=dict(item.properties))
        process.assign(key, item.start._replace(text="1"))
        with suppress(InputError):  # fractions that vary too leave the apparent power to go by
            values = values * sum(power.real for _, power in _zip_parts(process, port, 1.0))
    if quantity == "power":
        return values.real
    across = _across(item, port, "")
    span = 1.0 if len(across) == 1 else 2.0 if across == LEGS else ROOT_3
    volts = span * item.size("nominal_voltage", "V", 0.0)
    if quantity == "current":
        return np.asarray((cmath.rect(volts, _angle(across)) * values.conjugate()).real)
    if quantity == "impedance":
        values = np.divide(1, values, out=np.zeros_like(values), where=values != 0)
    return np.asarray(volts**2 * values.real)
