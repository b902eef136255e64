"""Edits that may bring a voltage back. They are guesses, for a power flow to confirm."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from grideco.compiler.arrays import Complexes
from grideco.compiler.feeders.feeder import Branch, Feeder
from grideco.compiler.feeders.opendss.engine.circuit import build_circuit
from grideco.compiler.feeders.opendss.engine.engine import Engine
from grideco.compiler.feeders.opendss.engine.scaling import edit
from grideco.compiler.feeders.opendss.script.names import Names
from grideco.compiler.feeders.primaries import Primaries
from grideco.compiler.feeders.projects.equipment import triangle
from grideco.compiler.feeders.services import services_of, without_services
from grideco.spec.diagnostics import listed, quoted

SETTING_STEP = 0.0125  # of a set point: two taps
MOST_LINES = 4
LEAST_DROP = 0.1  # of the drop along all the lines to the bus


class Proposal(NamedTuple):
    name: str
    words: str
    edits: tuple[str, ...]


def voltage_proposals(
    feeder: Feeder, bus: str, voltage: Complexes, is_low: bool
) -> Iterator[Proposal]:
    """Projects that may mend the limit that a bus or a service's secondary breaks at `voltage`."""
    node = next(
        (unit.coils[0].positive for unit in services_of(feeder) if unit.name == bus),
        min(feeder.buses[bus.casefold()].nodes.values()),
    )
    feeder = without_services(feeder)
    path = Primaries(feeder).branches_to(node)
    engine, names = build_circuit(feeder.script, feeder.path), Names(feeder.script)
    if lines := _steepest_lines(feeder, path, voltage) if is_low else []:
        engine.rebuild()
        units = [one for one in engine.elements("line").full_names if names.element(one) in lines]
        rated = {probe.element: probe.amps for probe in feeder.addresses.lines}
        yield Proposal(
            f"reconductor {listed(lines)}",
            f"a conductor of half the resistance on {listed(map(quoted, lines))}",
            tuple(_reconductored(engine, unit, rated.get(unit)) for unit in units),
        )
    yield from _setting(engine, names, path, 1 if is_low else -1)


def _steepest_lines(feeder: Feeder, path: Sequence[Branch], voltage: Complexes) -> list[str]:
    drops: dict[str, float] = {}
    for line in itertools.takewhile(lambda branch: branch.kind != "regulator", path):
        near, far = (feeder.buses[name.casefold()].nodes for name in line.buses[:2])
        if line.kind == "line" and (phases := near.keys() & far.keys()):
            steps = (abs(voltage[near[phase]]) - abs(voltage[far[phase]]) for phase in phases)
            drops[line.name] = max(map(abs, steps))
    steepest = sorted(drops, key=lambda name: -drops[name])[:MOST_LINES]
    least = LEAST_DROP * sum(drops.values())
    return [name for name in steepest if drops[name] >= min(least, drops[steepest[0]] / 2)]


def _reconductored(engine: Engine, unit: str, amps: float | None) -> str:
    """A matrix makes OpenDSS forget the line's units, so all three are given per own length."""
    line = engine.element(unit)
    [admittance], length = line.admittances(), float(line.floats("length")[0])
    size = len(admittance) // 2
    impedance = np.linalg.inv(-admittance[:size, size:]) / length
    shunt = 2 * (admittance[:size, :size] + admittance[:size, size:]).imag / length
    nanofarads = 1e9 * shunt / (2 * math.pi * engine.call("Solution_Get_Frequency"))
    # The mutual resistance is the earth's, which a conductor does not change.
    own = np.diag(impedance.real)
    earth = (impedance.real.sum(axis=1) - own) / max(size - 1, 1)
    resistance = impedance.real - np.diag(np.maximum(own - earth, 0) / 2)
    matrices = {"rmatrix": resistance, "xmatrix": impedance.imag, "cmatrix": nanofarads}
    settings = [f"{name}=[{triangle(matrix)}]" for name, matrix in matrices.items()]
    return edit(unit, " ".join([*settings, *([f"normamps={amps:g}"] if amps else [])]))


def _setting(engine: Engine, names: Names, path: Sequence[Branch], sign: int) -> Iterator[Proposal]:
    """A new set point for the nearest regulator upstream, or else for the source."""
    way, scale = "raise" if sign > 0 else "lower", 1 + sign * SETTING_STEP
    controls = engine.elements("regcontrol")
    units = [names.element(unit) for unit in controls.references("transformer")]
    for nearest in (branch for branch in path if branch.name in units):
        bank = {branch.name for branch in path if branch.buses == nearest.buses}
        chosen = controls.where([unit in bank for unit in units])
        pairs = zip(chosen.full_names, chosen.floats("vreg").tolist(), strict=True)
        yield Proposal(
            f"{way} the set point of {nearest.name}",
            f"a set point {SETTING_STEP:.2%} {'higher' if sign > 0 else 'lower'} at "
            f"{listed(map(quoted, sorted(bank)))}",
            tuple(edit(control, f"vreg={scale * volts:.5g}") for control, volts in pairs),
        )
        return
    if len(sources := engine.elements("vsource")) == 1:
        setting = f"{scale * sources.floats('pu')[0]:.5g}"
        yield Proposal(
            f"{way} the source's voltage",
            f"a source voltage of {setting} pu",
            (edit(sources.full_names[0], f"pu={setting}"),),
        )
