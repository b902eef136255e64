"""The objects of a .glm file, with typed access to their properties."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field

from grideco.compiler.feeders.gridlabd.macros import Line, Preprocessor
from grideco.compiler.feeders.gridlabd.values import parse_quantity
from grideco.spec.diagnostics import InputError, quoted, suggestion

PHASES = "ABC"
# Files also give a choice by GridLAB-D's number for it, which is its place here, from 0.
_ENUMERATIONS = {
    "status switchA switchB switchC phase_A_state phase_B_state phase_C_state": "OPEN CLOSED",
    "phase_A_status phase_B_status phase_C_status": "BLOWN GOOD",
    "operating_mode": "INDIVIDUAL BANKED",
    "service_status": "OUT_OF_SERVICE IN_SERVICE",
    "bustype": "PQ PV SWING SWING_PQ",
    "reference_phase": "PHASE_A PHASE_B PHASE_C",
    "solver_method": "FBS GS NR",
    "control": "MANUAL VAR VOLT VARVOLT CURRENT",
    "Control": "- MANUAL OUTPUT_VOLTAGE REMOTE_NODE LINE_DROP_COMP",
    "capacitor.control_level": "BANK INDIVIDUAL",
    "control_level": "- INDIVIDUAL BANK",
    "Type": "- A B",
    "regulator_configuration.connect_type": "- WYE_WYE OPEN_DELTA_ABBC",
    "connect_type": "- WYE_WYE DELTA_DELTA DELTA_GWYE SINGLE_PHASE SINGLE_PHASE_CENTER_TAPPED",
    "generator_status": "- OFFLINE ONLINE",
    "generator_mode": "UNKNOWN CONSTANT_V CONSTANT_PQ - CONSTANT_PF SUPPLY_DRIVEN",
    "inverter_type": "TWO_PULSE SIX_PULSE TWELVE_PULSE PWM FOUR_QUADRANT",
    "four_quadrant_control_mode": "NONE CONSTANT_PQ CONSTANT_PF",
}
_NUMBERED = {
    (key, str(number)): word
    for keys, words in _ENUMERATIONS.items()
    for key in keys.split()
    for number, word in enumerate(words.split())
}


@dataclass(eq=False, slots=True)
class GlmObject:
    """One object. Every reader raises InputError, at the line of the property at fault."""

    kind: str
    start: Line
    name: str = ""  # the user's, or class:id where it has none
    identifier: str = ""  # class:id
    properties: dict[str, Line] = field(default_factory=dict)
    nested: dict[str, "GlmObject"] = field(default_factory=dict)  # references made by nesting

    def error(self, cause: str, remedy: str, key: str = "") -> InputError:
        return self.properties.get(key, self.start).error(f"{self}: {cause}", remedy)

    def __str__(self) -> str:
        return f"{self.kind} {self.name}".strip()

    def assign(self, key: str, value: Line) -> None:
        """Properties stay in the order of their last assignment."""
        self.properties.pop(key, None)
        self.nested.pop(key, None)
        self.properties[key] = value

    def text(self, key: str, default: str | None = None) -> str:
        if key in self.properties:
            return self.properties[key].text
        if default is None:
            raise self.error(f"{key} is missing", f"Give its {key}.")
        return default

    def phasor(self, key: str, unit: str, default: complex | None = None) -> complex:
        if default is not None and key not in self.properties:
            return default
        text = self.text(key)
        try:
            return parse_quantity(text, unit)
        except ValueError as error:
            remedy = f"Write a number in {unit}, or NAME*number with a schedule that is defined."
            if "${" in text:
                remedy = "Give the variable a value with #define."
            raise self.error(f"{key} {quoted(text)} {error}", remedy, key) from None

    def phasor_in_parts(
        self, keys: tuple[str, str, str], unit: str, default: complex = 0j
    ) -> complex:
        """A value with keys for the whole, the real and the other part. The last given wins."""
        value = complex(default)
        for key in filter(keys.__contains__, self.properties):
            if key == keys[0]:
                value = self.phasor(key, unit)
            elif key == keys[1]:
                value = complex(self.real(key, unit), value.imag)
            else:
                value = complex(value.real, self.real(key, unit))
        return value

    def power_factor(self, key: str) -> complex:
        """The power of 1 VA at this factor, whose sign is that of the reactive part."""
        factor = self.real(key, "pu", 1.0)
        if abs(factor) > 1:
            raise self.error(f"{key} is {factor:g}", "Give a power factor from -1 to 1.", key)
        return complex(abs(factor), math.sqrt(1 - factor**2) * (-1 if factor < 0 else 1))

    def real(self, key: str, unit: str, default: float | None = None) -> float:
        value = self.phasor(key, unit, default)
        if value.imag:
            raise self.error(f"{key} is complex", "Write a real number.", key)
        return value.real

    def size(self, key: str, unit: str, default: float | None = None) -> float:
        """A positive number. With a default, 0 stands for "not given", as in GridLAB-D."""
        value = self.real(key, unit, default)
        if value < 0 or (value == 0 and default is None):
            raise self.error(f"{key} is {value:g}", "Give a positive value.", key)
        return value or default or 0.0

    def word(self, key: str, default: str | None = None) -> str:
        """An enumeration's keyword, whether the file gives that or its number."""
        value = self.text(key, default).upper()
        if not value.isdigit():
            return value
        return _NUMBERED.get((f"{self.kind}.{key}", value)) or _NUMBERED.get((key, value), value)

    def choice(self, key: str, options: Collection[str], default: str | None = None) -> str:
        value = self.word(key, default)
        if value not in options:
            remedy = f"Use one of {', '.join(options)}."
            raise self.error(f"{key} {quoted(self.text(key))} is not supported", remedy, key)
        return value

    def phases(self, key: str = "phases", default: str | None = None) -> str:
        """Letters of ABC, with N for a neutral, D for delta and S for split phase."""
        letters = self.text(key, default).upper().replace("|", "")
        if letters.strip("ABCDNSG"):
            remedy = "Use the letters A, B, C, N, D and S."
            raise self.error(f"{key} {quoted(self.text(key))} is not a set of phases", remedy, key)
        return letters


def live_letters(phases: str) -> str:
    """The letters of ABC among `phases`, in order. D alone means all three."""
    letters = "".join(letter for letter in PHASES if letter in phases)
    return letters or (PHASES if "D" in phases else "")


@dataclass(eq=False)
class GlmFile:
    """A whole .glm file with all that it includes."""

    settings: GlmObject  # of the powerflow module
    clock: GlmObject
    source: Preprocessor
    objects: list[GlmObject] = field(default_factory=list)
    index: dict[str, list[GlmObject]] = field(default_factory=dict)  # by name, class:id and id:id
    # Those that the file declares or extends, with their properties.
    own_classes: dict[str, set[str]] = field(default_factory=dict)
    schedules: dict[str, list[list[Line]]] = field(default_factory=dict)  # their blocks' entries
    suggestions_left: int = 10  # each searches every name

    def referent(self, source: GlmObject, key: str, kinds: Collection[str] = ()) -> GlmObject:
        """The object that a property names, which must be of one of `kinds` if any are given."""
        found = source.nested.get(key) or self._look_up(source, key)
        if kinds and found.kind not in kinds:
            remedy = f"Name an object of the class {' or '.join(sorted(kinds))}."
            raise source.error(f"its {key} is the {found}", remedy, key)
        return found

    def _look_up(self, source: GlmObject, key: str) -> GlmObject:
        name = source.text(key)
        found = self.index.get(name, [])
        if len(found) == 1:
            return found[0]
        if found:
            lines = " and ".join(str(each.start.number) for each in found[:2])
            cause = f"its {key} {quoted(name)} could be the objects at lines {lines}"
            raise source.error(cause, "Give each its own name or id.", key)
        self.suggestions_left -= 1
        hint = suggestion(name, self.index) if self.suggestions_left >= 0 else ""
        remedy = f"{hint}Define it, or correct the name."
        raise source.error(f"its {key} {quoted(name)} is not defined", remedy, key)

    @property
    def sweeps(self) -> bool:
        """Whether GridLAB-D would use its sweep solver, whose element models differ slightly."""
        return self.settings.choice("solver_method", ("NR", "FBS", "GS"), "FBS") == "FBS"

    @property
    def frequency(self) -> float:
        return self.settings.size("nominal_frequency", "Hz", 60.0)

    @property
    def line_capacitance(self) -> bool:
        value = self.settings.choice("line_capacitance", ("TRUE", "FALSE", "1", "0"), "FALSE")
        return value in ("TRUE", "1")
