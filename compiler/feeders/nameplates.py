"""What a utility knows a line or a transformer by, and the commands that replace one."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from grideco.compiler.feeders.feeder import Element, Feeder
from grideco.compiler.feeders.opendss.engine.circuit import build_circuit
from grideco.compiler.feeders.opendss.engine.engine import Engine
from grideco.compiler.feeders.opendss.engine.scaling import edit
from grideco.compiler.feeders.opendss.script.names import Names
from grideco.compiler.feeders.opendss.script.stated import stated_shares
from grideco.spec.scenario.upgrades import ReplacementKind

# In the order of OpenDSS's numbers for them, by the first two letters, which are all that it reads.
_UNITS = ("no", "mi", "kf", "km", "m", "ft", "in", "cm", "mm")
_KM = np.array([0, 1.609344, 0.3048, 1, 1e-3, 0.3048e-3, 0.0254e-3, 1e-5, 1e-6])
_CLASSES = {"line": "Line", "transformer": "Transformer", "autotrans": "AutoTrans"}


class Nameplate(NamedTuple):
    """A line or a transformer, which a translation may have built of several parts."""

    name: str  # such as "Line.main"
    kind: ReplacementKind
    parts: tuple[str, ...]  # OpenDSS's "class.name"
    km: float = 0.0
    kva: float = 0.0  # of the first winding
    rated_kva: float = 0.0  # which the script may state to be less
    phases: int = 0


def read_nameplates(feeder: Feeder) -> dict[Element, Nameplate]:
    engine, names = build_circuit(feeder.script, feeder.path), Names(feeder.script)
    found: dict[Element, Nameplate] = {}
    for own in (*line_nameplates(engine, names), *_transformers(engine, feeder)):
        [part] = own.parts
        element = "line" if own.kind != "transformers" else "transformer", names.element(part)
        if other := found.get(element):
            own = other._replace(
                parts=(*other.parts, part),
                kva=other.kva + own.kva,
                rated_kva=other.rated_kva + own.rated_kva,
                phases=min(other.phases + own.phases, 3),
            )
        found[element] = own._replace(
            name=f"{_CLASSES[own.parts[0].partition('.')[0]]}.{element[1]}"
        )
    return found


def line_nameplates(engine: Engine, names: Names) -> Iterator[Nameplate]:
    """A line that states no unit of length has that of its line code, if any."""
    lines, codes = engine.elements("line"), engine.elements("linecode", enabled=None)
    by_code = dict(zip(codes.full_names, codes.integers("units").tolist(), strict=True))
    inherited = [by_code.get(code, 0) for code in lines.references("linecode")]
    units = np.where(lines.integers("units"), lines.integers("units"), inherited).astype(int)
    # A line forgets its unit once an impedance follows it.
    is_forgotten = (units == 0) & (lines.order_set("units") > 0) & (lines.integers("switch") == 0)
    for at in np.flatnonzero(is_forgotten).tolist():
        written = names.setting(lines.full_names[at], "units").lower()[:2].replace("me", "m")
        units[at] = _UNITS.index(written) if written in _UNITS else 0
    is_switch, km = (
        (lines.integers("switch") != 0) | (units == 0),
        lines.floats("length") * _KM[units],
    )
    for at, name in enumerate(lines.full_names):
        yield Nameplate("", "switches" if is_switch[at] else "lines", (name,), float(km[at]))


def _transformers(engine: Engine, feeder: Feeder) -> Iterator[Nameplate]:
    shares = stated_shares(engine, feeder.script)
    for kind in ("transformer", "autotrans"):
        for name, phases, _, kvas, _ in engine.elements(kind).nameplates():
            kva = float(sum(feeder.script.phase_kva.get(name.partition(".")[2]) or kvas[:1]))
            rated = kva * min(shares.get(name, 1), 1)
            yield Nameplate("", "transformers", (name,), 0.0, kva, rated, phases)


def replacement_commands(feeder: Feeder, sizes: Mapping[Nameplate, float]) -> Iterator[str]:
    """What gives each element that many amperes or kVA, and leaves it its impedance in ohms."""
    engine = build_circuit(feeder.script, feeder.path)
    for plate, size in sizes.items():
        for part in plate.parts:
            if plate.kind != "transformers":
                yield edit(part, f"normamps={size:.12g} emergamps={size:.12g}")
                continue
            # OpenDSS holds impedances and losses in per cent of the kVA.
            unit, scale = engine.element(part), size / plate.kva
            grown = {key: scale * unit.float_lists(key)[0] for key in ("kvas", "%rs", "xscarray")}
            lists = (f"{key}=[{' '.join(f'{x:.12g}' for x in own)}]" for key, own in grown.items())
            shunts = (
                f"{key}={unit.floats(key)[0] / scale:.12g}"
                for key in ("%noloadloss", "%imag", "ppm_antifloat")
            )
            ratings = (f"{key}={grown['kvas'][0]:.12g}" for key in ("normhkva", "emerghkva"))
            yield edit(part, " ".join([*lists, *shunts, *ratings]))
