"""A feeder as OpenDSS commands, which is what every file format is read into."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from grideco.spec.diagnostics import Fault

if TYPE_CHECKING:
    from grideco.compiler.arrays import Floats, Integers

EVERY_MOMENT = "profile"  # in place of `feeder.schedules`: keep the loads' course over time


@dataclass(frozen=True)
class Command:
    """One OpenDSS command and the place in the user's files that it came from."""

    text: str
    file: Path
    line: int


@dataclass(frozen=True)
class Regulator:
    """How a regulator's tap numbers map to OpenDSS transformers."""

    transformers: Mapping[str, str]  # phase letter -> transformer name; a gang repeats one name
    step: float  # per unit for each tap
    lowest: int
    highest: int
    inverse: bool = False  # ANSI type B: the ratio is 1 / (1 - step·tap), not 1 + step·tap

    def ratio(self, tap: int) -> float:
        """The tap to set on the second winding."""
        return 1 / (1 - self.step * tap) if self.inverse else 1 + self.step * tap


@dataclass(frozen=True, eq=False)
class Shape:
    """A load shape: multipliers, or kW and kvar if it `is_actual`."""

    hours: "Floats"  # from the start, at each point
    active: "Floats"
    reactive: "Floats | None"
    is_even: bool  # whether it has a fixed interval
    is_actual: bool
    files: tuple[Path, ...]  # that hold its values
    is_stepped: bool = False  # interpolation=edge: each value lasts until the next point
    slips: tuple[str, ...] = ()  # where OpenDSS may not read it as its author meant


@dataclass(frozen=True, eq=False)
class ShapeEdit:
    """Properties that a script gives to a load shape, or to all whose names match."""

    name: str  # in lower case, or the pattern of a batch
    is_batch: bool
    command: Command  # safe to run, with its files' absolute paths
    position: int  # how many of the script's commands come before it
    files: tuple[Path, ...]
    absent: str  # why one of its files cannot be found, or ""
    like: str  # the shape that it copies, or ""
    is_in_snapshot: bool = False  # as the edits of a shape in actual kW are


@dataclass(frozen=True)
class FeederScript:
    """Commands that build the circuit, and what OpenDSS itself cannot hold about it.

    OpenDSS names are in lower case here. The mappings may be empty for a native OpenDSS feeder,
    where the circuit says it all.
    """

    commands: tuple[Command, ...]
    files: tuple[Path, ...]  # every file that was read
    # User's bus name -> OpenDSS bus. A child node shares its parent's bus; the parent comes first.
    buses: Mapping[str, str] = field(default_factory=dict)
    # "class.name" in OpenDSS -> the user's name. Several elements may make up one of the user's.
    elements: Mapping[str, str] = field(default_factory=dict)
    regulators: Mapping[str, Regulator] = field(default_factory=dict)  # by the user's name
    # User's capacitor name -> phase letter -> the OpenDSS capacitor that serves that phase.
    capacitors: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    # Transformer -> kVA of each of its phases in terminal order, where that is not an equal
    # share of the winding's kVA. 0 means that the phase has no unit.
    phase_kva: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    # User's bus name -> its phases ("BC"), for a child node with fewer than the bus that it shares.
    phases: Mapping[str, str] = field(default_factory=dict)
    # Case-folded OpenDSS bus -> (x, y), besides those that the commands set.
    coordinates: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    # What was left out because it cannot be modelled. Loading reports it with all else of its kind.
    faults: tuple[Fault, ...] = ()
    # In the order in which they run. `commands` lack those that a snapshot does not need.
    shape_edits: tuple[ShapeEdit, ...] = field(default=(), compare=False, repr=False)
    # Each load shape that was asked for, or why it cannot be read. Every snapshot asks again.
    shapes: dict[str, Shape | str] = field(default_factory=dict, compare=False, repr=False)
    # Of the shapes' points, in seconds from 1970, where they were made from schedules.
    times: "Integers | None" = field(default=None, compare=False, repr=False)
