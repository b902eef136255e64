"""Generators, PV and storage, held at the output that they have in the base case."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from grideco.compiler.arrays import Complexes, Flags
from grideco.compiler.feeders.opendss.engine.engine import Elements, Engine
from grideco.compiler.feeders.opendss.engine.scaling import edit, power_settings, rated_volts
from grideco.compiler.feeders.opendss.script.policy import INJECTOR_CLASSES
from grideco.compiler.feeders.opendss.script.syntax import quote
from grideco.compiler.network.network import GROUND

DISPATCHER_CLASSES = (
    "invcontrol",
    "expcontrol",
    "storagecontroller",
    "gendispatcher",
    "espvlcontrol",
)
HELD_PREFIX = "grideco_held_"


class Leg(NamedTuple):
    """One phase of a load or injector."""

    element: int  # its position in its class
    nodes: tuple[int, int]


def legs(elements: Elements) -> list[Leg]:
    """The pairs of nodes that the elements' phases sit across."""
    found = []
    deltas, counts = elements.integers("conn") == 1, elements.integers("phases")
    for element, nodes in enumerate(elements.nodes()):
        is_delta, phases = deltas[element], counts[element]
        ends = nodes[0].tolist()
        for phase in range(phases):
            far = ends[(phase + 1) % len(ends)] if is_delta else ends[-1]
            found.append(Leg(element, (ends[phase], far)))
    return found


def constant_power_load(name: str, terminal: str, volts: float, power_va: complex) -> str:
    """A load across two nodes that no voltage and no load multiplier changes."""
    return (
        f"New {quote(f'Load.{name}')} bus1={quote(terminal)} phases=1 conn=wye "
        f"kV={volts / 1e3:.12g} {power_settings(power_va / 1e3)} "
        "model=1 vminpu=0 vlowpu=0 vmaxpu=1e6 status=fixed"
    )


def leg_powers(elements: Elements, voltages: Complexes) -> tuple[list[Leg], Complexes, Complexes]:
    """The elements' legs, the voltage across each (V) and the power that each draws (VA)."""
    found, grounded = legs(elements), np.append(voltages, 0)
    across = np.array([grounded[near] - grounded[far] for _, (near, far) in found], complex)
    powers = np.zeros(len(found), complex)
    start = 0
    deltas, counts = elements.integers("conn") == 1, elements.integers("phases")
    for currents, phases, is_delta in zip(elements.currents(), counts, deltas, strict=True):
        own = slice(start, start := start + phases)
        if is_delta and phases == 3 and across[own].any():
            powers[own] = _delta_powers(across[own], currents)
        elif is_delta and phases == 2:
            powers[own] = across[own] * np.conj([currents[0], -currents[2]])
        else:
            powers[own] = across[own] * np.conj(currents[:phases])
    return found, across, powers


def _delta_powers(across: Complexes, currents: Complexes) -> Complexes:
    """Terminal currents leave a circulating current free: take the most even split of power."""
    uneven = across * np.conj(currents - np.roll(currents, -1)) / 3
    spread = across - across.mean()
    circulating = np.vdot(spread, uneven - uneven.mean()) / np.vdot(spread, spread)
    return np.asarray(uneven - circulating * across)


def hold_commands(engine: Engine) -> tuple[list[str], list[str]]:
    """Commands that swap each injector that steers its output for fixed powers; and their names."""
    dispatchers = [name for kind in DISPATCHER_CLASSES for name in engine.elements(kind).full_names]
    commands, held = [edit(name, "enabled=no") for name in dispatchers], []
    for kind in INJECTOR_CLASSES:
        units = engine.elements(kind)
        units = units.where(_steers(units) | bool(dispatchers))
        if len(units):
            held += units.full_names
            commands += [edit(name, "enabled=no") for name in units.full_names]
            commands += _stand_ins(engine, units)
    return commands, held


def _steers(units: Elements) -> Flags:
    """Which units do not simply give constant power between vminpu and vmaxpu."""
    steers = (units.integers("model") != 1) | (units.integers("balanced") != 0)
    steers |= (units.integers("conn") == 1) & (units.integers("phases") == 2)
    if units.kind != "generator":
        steers |= units.integers("limitcurrent") != 0
    return np.asarray(steers)


def held_unit(load: str) -> str | None:
    """The "class.name" of the injector that a load stands in for, if it is such a load."""
    if not load.startswith(prefix := f"load.{HELD_PREFIX}"):
        return None
    kind, _, numbered = load.removeprefix(prefix).partition("_")
    return f"{kind}.{numbered.partition('_')[2]}"


def _stand_ins(engine: Engine, units: Elements) -> Iterator[str]:
    nodes, volts = engine.node_names(), rated_volts(units)
    found, _, powers = leg_powers(units, engine.voltages())
    buses = [terminals[0].partition(".")[0] for terminals in units.bus_names()]
    for at, (leg, power) in enumerate(zip(found, powers, strict=True)):
        ends = ["0" if node == GROUND else nodes[node].rpartition(".")[2] for node in leg.nodes]
        name = f"{HELD_PREFIX}{units.kind}_{at}_{units.names[leg.element]}"
        yield constant_power_load(
            name, ".".join([buses[leg.element], *ends]), volts[leg.element], power
        )
