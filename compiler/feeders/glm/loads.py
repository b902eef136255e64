"""Loads, each as a constant power, current or impedance across two conductors."""

import cmath
import math
import re
from collections.abc import Iterator
from functools import cache

from grideco.compiler.feeders.glm.capacitors import DELTA
from grideco.compiler.feeders.glm.classes import PROPERTIES
from grideco.compiler.feeders.glm.objects import GlmObject, live_letters
from grideco.compiler.feeders.glm.sources import ANGLES
from grideco.compiler.feeders.glm.topology import LEGS, SQRT3, Bus
from grideco.compiler.feeders.glm.writer import Writer

# Each law's exponent of the voltage, and its OpenDSS load model.
_LAWS = {"power": (0, 1), "current": (1, 5), "impedance": (2, 2)}
_UNITS = {"power": "VA", "current": "A", "impedance": "Ohm", "shunt": "S"}
_DEMAND = re.compile(
    r"(constant_|base_|)(power|current|impedance|shunt)_([ABC]N?|AB|BC|CA|1|2|12)(?:_real|_reac)?"
)
_OWN_USE = "meter_power_consumption"
# Left to itself, OpenDSS turns every load into an impedance outside 0.95 to 1.05 pu.
_AT_EVERY_VOLTAGE = "vminpu=0 vlowpu=0 vmaxpu=1e6"


def write_loads(item: GlmObject, bus: Bus, writer: Writer) -> None:
    for form, quantity, port in dict.fromkeys(filter(None, map(_demand, item.properties))):
        if (key := f"{form}{quantity}_{port}") not in PROPERTIES[item.kind]:
            remedy = "Check its spelling. Demand belongs in a load or a triplex_load."
            raise item.error(f"a {item.kind} has no {key}", remedy, key)
        across = port.replace("N", "")
        if port in DELTA and "D" in item.phases(default=bus.node.text("phases", "")):
            across = DELTA[port]
        # The nominal voltage across the load, as a multiple of the voltage to ground.
        span = 1.0 if len(across) == 1 else 2.0 if bus.is_triplex else SQRT3
        volts = span * bus.volts
        if form == "base_":
            parts = list(_zip_parts(item, port, volts, span))
        elif form and item.real(f"base_power_{port}", "VA", 0.0):
            writer.warn("base_power takes the place of the phase's constant_* values", item)
            continue
        else:
            parts = [_constant_part(item, form, quantity, port, across, volts)]
        for law, power in parts:
            _write_load(item, bus, across, volts, law, power, writer)
    if _OWN_USE in item.properties and _OWN_USE in PROPERTIES[item.kind]:
        _write_own_use(item, bus, writer)


def _write_own_use(meter: GlmObject, bus: Bus, writer: Writer) -> None:
    """What a meter itself draws, shared equally by its phases or legs."""
    phases = meter.phases(default=bus.node.text("phases", ""))
    ports = LEGS if bus.is_triplex else live_letters(phases)
    for port in ports:
        across = DELTA[port] if "D" in phases and port in DELTA else port
        volts = bus.volts * (SQRT3 if len(across) == 2 else 1)
        power = meter.phasor(_OWN_USE, "VA", 0) / len(ports)
        _write_load(meter, bus, across, volts, "power", power, writer)


def _write_load(
    item: GlmObject, bus: Bus, across: str, volts: float, law: str, power: complex, writer: Writer
) -> None:
    if power and bus.live.issuperset(across):
        settings = (
            f"phases=1 bus1={bus.terminal(across)} kv={volts / 1e3:.12g} "
            f"kw={power.real / 1e3:.12g} kvar={power.imag / 1e3:.12g} "
            f"model={_LAWS[law][1]} {_AT_EVERY_VOLTAGE}"
        )
        writer.new("Load", item, settings, f"{across}_{law}")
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
    """A law, and the power in VA that it draws at `volts`."""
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
    # The current's angle counts from that of a balanced voltage, and turns with the real one.
    angle = ANGLES.get(across[0], 0.0) + (math.pi / 6 if across in DELTA.values() else 0.0)
    return "current", cmath.rect(volts, angle) * value.conjugate()


def _zip_parts(
    item: GlmObject, port: str, volts: float, span: float
) -> Iterator[tuple[str, complex]]:
    """base_power is drawn at nominal_voltage, and constant power is the fraction left over."""
    base = item.real(f"base_power_{port}", "VA")
    fractions = {law: item.real(f"{law}_fraction_{port}", "pu", 0.0) for law in _LAWS}
    fractions["power"] = round(1 - fractions["current"] - fractions["impedance"], 12)
    ratio = volts / (span * item.size("nominal_voltage", "V", 0.0) or volts)
    for law, fraction in fractions.items():
        key = f"{law}_pf_{port}"
        factor = item.real(key, "pu", 1.0)
        if abs(factor) > 1:
            raise item.error(f"{key} is {factor:g}", "Give a power factor from -1 to 1.", key)
        reactive = math.sqrt(1 - factor**2) * (-1 if factor < 0 else 1)
        yield law, base * fraction * complex(abs(factor), reactive) * ratio ** _LAWS[law][0]
