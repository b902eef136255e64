"""Phase impedance and capacitance of lines, from matrices or from conductors and spacings.

The formulas are the modified Carson equations with neutrals eliminated, as in Kersting,
Distribution System Modeling and Analysis, chapters 4 and 5. The constants are GridLAB-D's.
Resistances are in ohms a mile, capacitances in nF a mile, distances in feet, diameters in inches.
"""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from grideco.compiler.arrays import Complexes, Floats
from grideco.compiler.feeders.gridlabd.objects import GlmFile, GlmObject
from grideco.compiler.feeders.gridlabd.topology import CONDUCTOR
from grideco.compiler.feeders.gridlabd.writer import Writer

EARTH_RESISTIVITY = 100.0  # ohm metres
AIR_PERMITTIVITY = 14.24  # nF a mile
CABLE_PERMITTIVITY = 14.2  # nF a mile, before the insulation's relative permittivity
PER_MILE = "Ohm/mile"
_ASYMMETRY = 1e-3  # of the largest entry: what rounding in a file may explain


class Wire(NamedTuple):
    """A conductor, or the sheath around one. Wires with the same `place` are concentric."""

    place: str
    resistance: float
    gmr: float
    radius: float = 0.0  # of a sheath


@dataclass
class LineConstants:
    """Works out the constants of one configuration on one set of phases, which may include N."""

    model: GlmFile
    writer: Writer
    config: GlmObject
    kind: str
    phases: str

    def conductor(self, place: str) -> GlmObject:
        return self.model.referent(self.config, f"conductor_{place}", (f"{self.kind}_conductor",))

    @property
    def carried(self) -> str:
        return self.phases.replace("N", "")

    @property
    def has_matrix(self) -> bool:
        return any(self.config.phasor(f"z{n}{n}", PER_MILE, 0) for n in "123")

    def impedance(self) -> Complexes:
        if self.has_matrix:
            return self._matrix("z", PER_MILE)
        wires = self._wires()
        frequency = self.model.frequency
        spans = np.diag([wire.gmr for wire in wires])
        for (i, one), (j, other) in combinations(enumerate(wires), 2):
            concentric = one.place == other.place
            spans[i, j] = spans[j, i] = other.radius if concentric else self._span(one, other)
        # GridLAB-D takes wires with no distance between them to be uncoupled.
        coupled = spans > 0
        if not coupled.all():
            self.writer.warn("wires with no distance between them are uncoupled", self.config)
        depth = 7.6786 + math.log(EARTH_RESISTIVITY / frequency) / 2
        earth = 0.00158836 + 0.00202237j * (depth - np.log(np.where(coupled, spans, 1)))
        primitive = coupled * frequency * earth + np.diag([wire.resistance for wire in wires])
        return _eliminate_neutrals(primitive, len(self.carried))

    def capacitance(self) -> Floats:
        none = np.zeros((len(self.carried),) * 2)
        if self.kind == "triplex_line" or not self.model.line_capacitance:
            return none
        if self.has_matrix:
            return self._matrix("c", "nF/mile").real
        try:
            if self.kind == "overhead_line":
                return self._overhead_capacitance()
            return np.diag([_cable_capacitance(self.conductor(p)) for p in self.carried])
        except (ValueError, ZeroDivisionError):
            self.writer.warn("no capacitance, for want of diameters or heights", self.config)
            return none

    def _matrix(self, letter: str, unit: str) -> Complexes:
        numbers = [CONDUCTOR[phase] for phase in self.carried]
        entries = [
            [self.config.phasor(f"{letter}{i}{j}", unit, 0j) for j in numbers] for i in numbers
        ]
        matrix = np.array(entries)
        if self.kind == "triplex_line":
            # GridLAB-D's second leg has the opposite sign, and so must the second row.
            if matrix[1, 1].real < 0:
                matrix[1] *= -1
            else:
                text = "z22 is read as a physical impedance; GridLAB-D needs z21 and z22 negated"
                self.writer.warn(text, self.config)
        if np.abs(matrix - matrix.T).max() > _ASYMMETRY * np.abs(matrix).max():
            remedy = f"Give {letter}12 and {letter}21 alike, and so on."
            raise self.config.error(f"its {letter} matrix is not symmetric", remedy)
        return np.asarray((matrix + matrix.T) / 2)

    def _wires(self) -> list[Wire]:
        """The phase conductors, then all that is grounded."""
        if self.kind == "line":
            raise self.config.error("a plain line needs a z matrix", "Give z11, z22 and z33.")
        places = [p for p in self.phases if p != "N" or self._has_neutral()]
        keys = "resistance", "geometric_mean_radius"
        sheaths = []
        if self.kind == "underground_line":
            keys = "conductor_resistance", "conductor_gmr"
            sheaths = [_sheath(place, self.conductor(place)) for place in self.carried]
        cores = [
            Wire(place, conductor.size(keys[0], PER_MILE), conductor.size(keys[1], "ft"))
            for place, conductor in zip(places, map(self.conductor, places), strict=True)
        ]
        return cores + [sheath for sheath in sheaths if sheath]

    def _has_neutral(self) -> bool:
        """Converters fill the place of a missing neutral with a conductor of no size."""
        key = "conductor_gmr" if self.kind == "underground_line" else "geometric_mean_radius"
        return "conductor_N" in self.config.properties and self.conductor("N").real(key, "ft") != 0

    def _span(self, one: Wire, other: Wire) -> float:
        pair = "".join(sorted(one.place + other.place))
        if self.kind == "triplex_line":
            layers = 1 if "N" in pair else 2  # the neutral is bare
            insulation = self.config.size("insulation_thickness", "in", 0.0)
            return (self.config.size("diameter", "in") + layers * insulation) / 12
        return self._spacing(pair)

    def _spacing(self, pair: str) -> float:
        spacing = self.model.referent(self.config, "spacing", ("line_spacing",))
        return spacing.size(f"distance_{pair}", "ft", 0.0)

    def _overhead_capacitance(self) -> Floats:
        wires = self._wires()
        heights = [self._spacing(f"{wire.place}E") for wire in wires]
        radii = [self.conductor(wire.place).size("diameter", "in", 0.0) / 24 for wire in wires]
        potential = np.diag([math.log(2 * h / r) for h, r in zip(heights, radii, strict=True)])
        for i, j in combinations(range(len(wires)), 2):
            if span := self._span(wires[i], wires[j]):
                to_image = math.sqrt(span**2 + 4 * heights[i] * heights[j])
                potential[i, j] = potential[j, i] = math.log(to_image / span)
        count = len(self.carried)
        return np.asarray(2 * math.pi * AIR_PERMITTIVITY * np.linalg.inv(potential)[:count, :count])


def _eliminate_neutrals(matrix: Complexes, count: int) -> Complexes:
    coupling = matrix[count:, :count]
    return matrix[:count, :count] - coupling.T @ np.linalg.solve(matrix[count:, count:], coupling)


def _sheath(place: str, cable: GlmObject) -> Wire | None:
    """A cable's tape shield, or the one wire that stands for its concentric neutral."""
    if gmr := cable.size("shield_gmr", "ft", 0.0):
        return Wire(place, cable.size("shield_resistance", PER_MILE, 0.0), gmr, gmr)
    if not (gmr := cable.size("neutral_gmr", "ft", 0.0)):
        return None
    strands = math.ceil(cable.size("neutral_strands", "pu"))
    radius = (cable.size("outer_diameter", "in") - cable.size("neutral_diameter", "in", 0.0)) / 24
    if radius <= 0:
        raise cable.error("its neutral strands are as thick as the cable", "Check the diameters.")
    resistance = cable.size("neutral_resistance", PER_MILE, 0.0) / strands
    return Wire(place, resistance, radius * (gmr * strands / radius) ** (1 / strands), radius)


def _cable_capacitance(cable: GlmObject) -> float:
    sheath = _sheath("", cable)
    if sheath is None:
        return 0.0
    core = cable.size("conductor_diameter", "in", 0.0)
    if cable.size("shield_gmr", "ft", 0.0):
        tape = cable.size("shield_diameter", "in", 0.0) - cable.size("shield_thickness", "in", 0.0)
        shape = math.log(tape / core)
    else:
        strands = cable.size("neutral_strands", "pu")
        bundle = strands * cable.size("neutral_diameter", "in", 0.0) / 24
        shape = math.log(24 * sheath.radius / core) - math.log(bundle / sheath.radius) / strands
    relative = cable.size("insulation_relative_permitivitty", "pu", 1.0)
    return 2 * math.pi * CABLE_PERMITTIVITY * relative / shape
