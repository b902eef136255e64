"""Transformers, with GridLAB-D's impedances in ohms and each phase's own nameplate."""

from collections.abc import Sequence

from grideco.compiler.feeders.gridlabd.objects import PHASES, GlmFile, GlmObject
from grideco.compiler.feeders.gridlabd.topology import CENTRE_TAP, Link, Topology
from grideco.compiler.feeders.gridlabd.writer import Writer
from grideco.compiler.network.network import ROOT_3

# OpenDSS puts a default of several per cent in the place of a reactance of exactly 0.
LEAST_PERCENT_REACTANCE = 1e-9
# OpenDSS has no way to say "no rating", so such a phase gets one that nothing reaches.
UNRATED_KVA = 1e6
_NO_SHUNT = 999_999_999 * (1 + 1j)  # GridLAB-D's default, in pu


class Nameplate:
    """A transformer's configuration. Impedances are in pu of the given voltages and `base_kva`."""

    def __init__(self, model: GlmFile, link: Link, writer: Writer) -> None:
        self.config = config = model.referent(link.item, "configuration")
        given = {phase: config.size(f"power{phase}_rating", "kVA", 0.0) for phase in PHASES}
        total = config.size("power_rating", "kVA", sum(given.values()) or None)
        self.kva = given if any(given.values()) else dict.fromkeys(PHASES, total / len(link.phases))
        self.base_kva = total
        if link.connection == CENTRE_TAP and not any(given.values()):
            self.base_kva = total / 3
            text = "with no phase rating, GridLAB-D bases the impedance on power_rating / 3"
            writer.warn(text, config)
        elif link.connection == CENTRE_TAP:
            self.base_kva = given[link.phases] or total
        self.series = self.impedance("{}")
        self.shunt = self.impedance("shunt_{}", _NO_SHUNT)
        if link.connection == CENTRE_TAP:
            self._apply_losses()
        elif config.properties.keys() & {"full_load_loss", "no_load_loss"}:
            writer.warn("GridLAB-D uses loss figures only for centre-tapped transformers", config)
        if not self.series:
            raise config.error("it has no impedance", "Give its resistance and reactance in pu.")

    def _apply_losses(self) -> None:
        angle = complex(1, self.config.size("reactance_resistance_ratio", "pu", 4.5))
        if loss := self.config.size("full_load_loss", "pu", 0.0):
            self.series = loss * angle
        if loss := self.config.size("no_load_loss", "pu", 0.0):
            self.shunt = angle / loss

    def impedance(self, pattern: str, default: complex = 0j) -> complex:
        whole, real, imag = map(pattern.format, ("impedance", "resistance", "reactance"))
        value = self.config.phasor_in_parts((whole, real, imag), "pu", default)
        if value.real < 0 or value.imag < 0:
            raise self.config.error(f"its {whole} has a negative part", "Correct the sign.", whole)
        return value

    @property
    def core(self) -> complex:
        """The core's admittance: the two parts of `shunt` lie in parallel."""
        resistance, reactance = self.shunt.real, self.shunt.imag
        if self.shunt == _NO_SHUNT:
            return 0j
        return complex(resistance and 1 / resistance, reactance and -1 / reactance)


def write_transformer(topology: Topology, link: Link, writer: Writer) -> None:
    plate = Nameplate(topology.model, link, writer)
    if link.connection == CENTRE_TAP:
        _write_centre_tap(link, plate, writer)
    elif not link.connection.startswith("DELTA"):
        _write_wye(link, plate, writer, with_core=topology.model.sweeps)
    elif link.live != PHASES:
        remedy = "Close all three phases that feed it, or open them all."
        raise link.item.error(f"only phase {link.live} of its delta winding is live", remedy)
    elif link.connection == "DELTA_DELTA" and any(bus.needs_ground for bus in link.ends[1].zone()):
        text = "modelled wye-wye, as GridLAB-D does, because its secondary has wye connections"
        writer.warn(text, link.item)
        _write_wye(link, plate, writer, with_core=False)
    else:
        _write_delta(link, plate, writer)


def leakage(percent: complex) -> str:
    """The settings of a two-winding transformer with this series impedance."""
    reactance = max(percent.imag, LEAST_PERCENT_REACTANCE)
    return f"%rs=[{percent.real / 2:.12g} {percent.real / 2:.12g}] xhl={reactance:.12g}"


def windings(buses: Sequence[str], volts: Sequence[float], kva: float) -> str:
    kvs = " ".join([f"{value / 1e3:.12g}" for value in volts])
    kvas = " ".join([f"{kva:.12g}"] * len(buses))
    return f"windings={len(buses)} buses=[{' '.join(buses)}] kvs=[{kvs}] kvas=[{kvas}]"


def _rebase(link: Link, plate: Nameplate, kva: float) -> float:
    """The factor that takes GridLAB-D's pu impedance to pu of one phase's voltage and `kva`."""
    return (link.volts[1] / link.nameplate(0)[1]) ** 2 * kva / plate.base_kva


def _add(item: GlmObject, settings: str, kva: float, writer: Writer, suffix: str = "") -> str:
    name = writer.new("Transformer", item, f"phases=1 {settings} ppm=0", suffix)
    if not kva:
        writer.phase_kva[name] = (0.0,)
    return f"Transformer.{name}"


def _write_wye(link: Link, plate: Nameplate, writer: Writer, with_core: bool) -> None:
    """One unit for each phase, so that each has its own rating. Only the sweep counts the core."""
    for phase in link.live:
        kva = plate.kva[phase] or UNRATED_KVA
        scale = _rebase(link, plate, kva)
        buses = [bus.terminal(phase) for bus in link.ends]
        settings = (
            f"{windings(buses, link.nameplate(0), kva)} {leakage(100 * scale * plate.series)}"
        )
        if with_core and plate.core:
            core = 100 * plate.core / scale
            settings += f" %noloadloss={core.real:.12g} %imag={-core.imag:.12g}"
        link.record(_add(link.item, settings, plate.kva[phase], writer, phase), phase)
    for bus in link.ends:
        bus.needs_ground = True


def _write_delta(link: Link, plate: Nameplate, writer: Writer) -> None:
    ratings = tuple(plate.kva.values())
    volts = [ROOT_3 * value for value in link.nameplate(0)]
    percent = 100 * _rebase(link, plate, sum(ratings) / 3) * plate.series
    settings = (
        f"phases=3 {windings([bus.terminal(PHASES) for bus in link.ends], volts, sum(ratings))}"
    )
    if link.connection == "DELTA_DELTA":
        settings += " conns=[delta delta]"
    else:
        # Both programs let the high side lead by 30°, but differ on which is high at 1:1.
        settings += " conns=[delta wye] ppm=0" + " leadlag=lead" * (volts[0] == volts[1])
    name = writer.new("Transformer", link.item, f"{settings} {leakage(percent)}")
    if len(set(ratings)) > 1:
        writer.phase_kva[name] = ratings
    link.record(f"Transformer.{name}", PHASES)


def _write_centre_tap(link: Link, plate: Nameplate, writer: Writer) -> None:
    """Three windings, and the core as a reactor on the primary.

    GridLAB-D hangs the core y behind the primary's own impedance z. By Thévenin, the legs then see
    the primary voltage and z both divided by k = 1 + z·y, and the primary an admittance y / k.
    The turns ratio takes |k|; the angle of k, of the order of |z·y| ≈ 1e-4 rad, is dropped.
    """
    first, second = plate.impedance("{}1"), plate.impedance("{}2")
    if first or second:
        arms = [plate.series, first or second, second or first]
    else:  # the usual split for interlaced secondaries
        r, x = plate.series.real, plate.series.imag
        arms = [complex(0.5 * r, 0.8 * x), complex(r, 0.4 * x), complex(r, 0.4 * x)]
    k = 1 + arms[0] * plate.core
    arms[0] /= k
    kva = plate.kva[link.phases] or UNRATED_KVA
    high, low, third = (100 * kva / plate.base_kva * arm for arm in arms)
    pairs = {"xhl": high + low, "xht": high + third, "xlt": low + third}
    primary, secondary = link.ends[0].terminal(link.phases), link.ends[1].name
    buses = [primary, f"{secondary}.1.0", f"{secondary}.0.2"]
    settings = windings(buses, [link.volts[0] * abs(k), link.volts[1], link.volts[1]], kva)
    settings += f" %rs=[{high.real:.12g} {low.real:.12g} {third.real:.12g}]"
    for name, percent in pairs.items():
        settings += f" {name}={max(percent.imag, LEAST_PERCENT_REACTANCE):.12g}"
    link.record(_add(link.item, settings, plate.kva[link.phases], writer), link.phases)
    link.ends[0].needs_ground = True
    if plate.core:
        ohms = k / plate.core * link.volts[0] ** 2 / (1e3 * plate.base_kva)
        settings = f"phases=1 bus1={primary} z=[{ohms.real:.12g} {ohms.imag:.12g}]"
        writer.new("Reactor", link.item, settings, "core")
