"""decompose: write each voltage and limited current as its base-case value plus a deviation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from grideco.compiler.algebra.program import Box, Namer, Program, all_names, sparse_from
from grideco.compiler.arrays import Complexes, Flags, Floats, Integers
from grideco.compiler.passes.emit import PassModel
from grideco.compiler.passes.equations.point import parts
from grideco.compiler.passes.lift import Miblp


@dataclass(frozen=True, eq=False)
class Deviation(PassModel):
    """The bilinear program in y − offset."""

    source: Miblp
    offset: Floats
    # The positions of ΔU at the ports. With z, these fix every other variable.
    filtered: Integers

    def forward(self, point: Floats) -> Floats:
        return point - self.offset

    def back(self, point: Floats) -> Floats:
        return point + self.offset

    def point_of(self, counts: Integers | Floats, voltages: Sequence[Complexes]) -> Floats:
        """A plan and its node voltages, carried forward through every pass."""
        return self.forward(self.source.forward(self.source.source.forward(counts, voltages)))

    def port_program(self, box: Box) -> Program:
        """The program in `box` without its network: the rows that use no node voltage."""
        is_voltage = np.zeros(len(self.offset), dtype=bool)
        is_voltage[np.concatenate([at.layout.voltage for at in self.points])] = True
        rows = np.flatnonzero(~self.program.rows_using(is_voltage))
        return replace(self.program, box=box).part(rows)


def apply(model: Miblp) -> Deviation:
    program = model.program
    offset = np.zeros(len(program.objective))
    is_moved = np.zeros(len(offset), dtype=bool)
    for snapshot in model.points:
        layout = snapshot.layout
        offset[layout.voltage] = parts(snapshot.nominal)
        offset[layout.phasor[::2]] = np.abs(snapshot.readings @ snapshot.nominal)
        is_moved[layout.voltage] = is_moved[layout.phasor] = True

    # c·(a + Δa)·(b + Δb) = c·Δa·Δb + c·b·Δa + c·a·Δb + c·a·b
    row, coefficient, left, right = (
        program.products[field] for field in ("row", "coefficient", "left", "right")
    )
    slopes = sparse_from(
        row, [left, right], coefficient * offset[np.array([right, left])], program.matrix.shape
    )
    constant = program.matrix @ offset
    constant += np.bincount(row, coefficient * offset[left] * offset[right], len(constant))

    moved = replace(
        program,
        matrix=program.matrix + slopes,
        sides=Box(program.sides.lower - constant, program.sides.upper - constant),
        box=Box(program.box.lower - offset, program.box.upper - offset),
        variable_names=(partial(_deviation_names, program.variable_names, is_moved),),
    )
    filtered = np.concatenate([at.layout.port_voltage for at in model.points])
    return Deviation(model.siting, model.points, moved, model, offset, filtered)


def _deviation_names(namers: tuple[Namer, ...], is_moved: Flags) -> list[str]:
    pairs = zip(all_names(namers), is_moved, strict=True)
    return [f"d{name}" if moved else name for name, moved in pairs]
