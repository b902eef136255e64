"""Lines, switching devices and series reactors, all as OpenDSS lines."""

from typing import NamedTuple

import numpy as np

from grideco.compiler.arrays import Complexes, Floats
from grideco.compiler.feeders.gridlabd.classes import LINES
from grideco.compiler.feeders.gridlabd.impedance import LineConstants
from grideco.compiler.feeders.gridlabd.objects import GlmFile, GlmObject, live_letters
from grideco.compiler.feeders.gridlabd.topology import Link
from grideco.compiler.feeders.gridlabd.writer import Writer

FEET_PER_MILE = 5280
_WORST_CONDITION = 1e9


class _Code(NamedTuple):
    name: str
    ohms_per_foot: float  # of the mode that has the least
    ratings: frozenset[float]


class LineWriter:
    """Writes lines, and a line code for each configuration and set of phases that they use."""

    def __init__(self, model: GlmFile, writer: Writer) -> None:
        self.model = model
        self.writer = writer
        self.codes: dict[tuple[GlmObject, str, str, str], _Code] = {}

    def write(self, link: Link) -> None:
        item, live = link.item, link.live
        if item.kind in LINES:
            settings, ratings = self._line(link, live)
        else:
            settings, ratings = self._lumped(link, live)
        keys = ["continuous_rating", *(f"continuous_rating_{phase}" for phase in live)]
        if ratings := given_amps(item, *keys) or ratings:
            settings += f" normamps={min(ratings):.12g}"
        if len(ratings) > 1:
            self.writer.warn("the phases' ratings differ, and the lowest holds for all", item)
        start, end = (bus.terminal(live) for bus in link.ends)
        name = self.writer.new(
            "Line", item, f"phases={len(live)} bus1={start} bus2={end} {settings}"
        )
        link.record(f"Line.{name}", live)

    def _line(self, link: Link, live: str) -> tuple[str, frozenset[float]]:
        item = link.item
        triplex = item.kind == "triplex_line"
        kinds = ("triplex_line_configuration" if triplex else "line_configuration",)
        config = self.model.referent(item, "configuration", kinds)
        phases = link.phases + "N" * (triplex or "N" in item.phases())
        key = config, item.kind, phases, live
        if key not in self.codes:
            constants = LineConstants(self.model, self.writer, config, item.kind, phases)
            self.codes[key] = self._code(constants, live)
        code = self.codes[key]
        item.text("length")  # may be 0, but not absent
        feet = item.size("length", "ft", 0.0)
        shortest = link.ends[0].least_ohms / code.ohms_per_foot
        if feet < shortest:
            self.writer.warn("lengthened to the least impedance allowed, 1e-7 pu", item)
        return f"linecode={code.name} length={max(feet, shortest):.12g} units=ft", code.ratings

    def _code(self, constants: LineConstants, live: str) -> _Code:
        config = constants.config
        kept = [constants.carried.index(phase) for phase in live]
        try:
            ohms = constants.impedance()[np.ix_(kept, kept)] / FEET_PER_MILE
            modes = np.linalg.svd(ohms, compute_uv=False)
        except np.linalg.LinAlgError:
            modes = np.zeros(1)
        if not modes[-1] * _WORST_CONDITION > modes[0]:
            remedy = "Give every phase of its lines a conductor, or a row of the z matrix."
            raise config.error(f"its impedance on phases {live} is singular", remedy)
        nanofarads = constants.capacitance()[np.ix_(kept, kept)] / FEET_PER_MILE
        name = self.writer.unique("LineCode", f"{config.name}_{live}")
        settings = f"nphases={len(live)} units=ft {_matrices(ohms, nanofarads)}"
        self.writer.command(config, f"New LineCode.{name} {settings}")
        rated = [config]
        if not constants.has_matrix:
            rated = [constants.conductor(phase) for phase in live]
        seasons = "rating.summer.continuous", "rating.winter.continuous"
        ratings = frozenset(min(amps) for item in rated if (amps := given_amps(item, *seasons)))
        return _Code(name, float(modes[-1]), ratings or given_amps(config, *seasons))

    def _lumped(self, link: Link, live: str) -> tuple[str, frozenset[float]]:
        item, least = link.item, complex(link.ends[0].least_ohms)
        if item.kind == "series_reactor":
            phases = live_letters(item.phases())[:1] * 2 if link.ends[0].is_triplex else live
            matrix = np.diag([max(_ohms(item, f"phase_{p}", 0j), least, key=abs) for p in phases])
            settings = _matrices(matrix, np.zeros(matrix.shape))
        else:
            settings = closed_contact(max(self._switch_ohms(item), least, key=abs))
        return f"{settings} length=1", given_amps(item, "current_limit", "rated_current_limit")

    def _switch_ohms(self, item: GlmObject) -> complex:
        """GridLAB-D's stand-in for a closed contact, which its Newton solver needs."""
        if self.model.sweeps:
            return 0j
        default = self.model.settings.size("default_resistance", "Ohm", 1e-4)
        if item.kind == "fuse":
            return item.size("fuse_resistance", "Ohm", default) / (1 + 1j)
        return _ohms(item, "switch", default * (1 - 1j))


def closed_contact(ohms: complex) -> str:
    """The settings of a switch, whose built-in impedance only sequence values replace."""
    sequences = (f"r{n}={ohms.real:.12g} x{n}={ohms.imag:.12g} c{n}=0" for n in "10")
    return f"switch=yes {' '.join(sequences)}"


def _ohms(item: GlmObject, stem: str, default: complex) -> complex:
    keys = f"{stem}_impedance", f"{stem}_resistance", f"{stem}_reactance"
    return item.phasor_in_parts(keys, "Ohm", default)


def given_amps(item: GlmObject, *keys: str) -> frozenset[float]:
    """The ratings in amperes that the file itself gives."""
    return frozenset(item.size(key, "A", 0.0) for key in keys if key in item.properties) - {0.0}


def _matrices(ohms: Complexes, nanofarads: Floats) -> str:
    def triangle(matrix: Floats) -> str:
        rows = (row[: count + 1] for count, row in enumerate(matrix.tolist()))
        return " | ".join(" ".join(f"{value:.12g}" for value in row) for row in rows)

    matrices = {"rmatrix": ohms.real, "xmatrix": ohms.imag, "cmatrix": nanofarads}
    return " ".join(f"{name}=[{triangle(matrix)}]" for name, matrix in matrices.items())
