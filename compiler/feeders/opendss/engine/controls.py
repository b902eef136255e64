"""Regulators and capacitors: where they stand, and commands that put them there."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass

from grideco.compiler.arrays import Integers
from grideco.compiler.feeders.opendss.engine.engine import Engine
from grideco.compiler.feeders.opendss.engine.scaling import edit
from grideco.compiler.feeders.opendss.script.names import Names
from grideco.compiler.feeders.opendss.script.syntax import quote
from grideco.compiler.feeders.script import Regulator
from grideco.spec.diagnostics import Fault, listed, quoted, raise_faults, suggestion

Blame = Callable[[tuple[str, ...], str, str], Fault]
Taps = Mapping[str, Mapping[str, int]]
Pins = tuple[Taps, Mapping[str, str], Blame]  # the arguments of `Controls.pin`
LETTERS = {"1": "A", "2": "B", "3": "C"}
_REGULATOR_REACTANCE = 1.0  # per cent; a transformer has more


@dataclass(frozen=True)
class _TapChanger:
    regulator: Regulator
    winding: int  # that moves, from 0
    is_translated: bool = False  # so that its ratio is that of both windings' taps


class Controls:
    """The tap changers and capacitors of a circuit, by the user's names."""

    def __init__(self, engine: Engine, names: Names) -> None:
        self._engine, script = engine, names.script
        self._changers = {
            name: _TapChanger(one, 1, is_translated=True) for name, one in script.regulators.items()
        }
        self._aliases: dict[str, str] = {}
        # A translation lists its own regulators and capacitors, but not those of a project.
        self._find_tap_changers(names, script.elements if script.regulators else ())
        # The user's capacitor -> phase -> the OpenDSS capacitor and its conductor, from 0.
        self._banks = {
            name: {phase: (f"capacitor.{unit}", 0) for phase, unit in units.items()}
            for name, units in script.capacitors.items()
        }
        self._find_capacitors(names)
        # The "class.name" of every transformer with a tap changer.
        self.tapped = self._tapped()
        self._units = engine.elements("transformer").among(self.tapped)
        self._capacitors = engine.elements("capacitor")
        # The "class.name" of each control that is enabled, and of the unit that it moves.
        self.automatic: dict[str, str] = {}
        for kind, target in (("regcontrol", "transformer"), ("capcontrol", "capacitor")):
            controls = engine.elements(kind)
            self.automatic.update(
                zip(controls.full_names, controls.references(target), strict=True)
            )
        self.pinned: list[str] = []  # the controls that `pin` has stopped

    def _tapped(self) -> set[str]:
        return {unit for changer in self._changers.values() for unit in _units(changer).values()}

    def taps(self) -> dict[str, dict[str, int]]:
        """The nearest tap number on each phase of each regulator."""
        ratios = dict(zip(self._units.full_names, self._units.float_lists("taps"), strict=True))
        found: dict[str, dict[str, int]] = {}
        for name, changer in self._changers.items():
            regulator = changer.regulator
            for phase, unit in _units(changer).items():
                if unit in ratios:
                    first = ratios[unit][0] if changer.is_translated else 1
                    ratio = ratios[unit][changer.winding] / first
                    steps = (1 - 1 / ratio if regulator.inverse else ratio - 1) / regulator.step
                    found.setdefault(name, {})[phase] = round(steps)
        return found

    def closed_phases(self) -> dict[str, str]:
        """The closed phases of each capacitor."""
        closed = {
            (unit, at)
            for unit, steps, conductors in self._capacitor_states()
            for at, is_open in enumerate(conductors)
            if steps.any() and not is_open
        }
        return {
            name: "".join(sorted(phase for phase, place in bank.items() if place in closed))
            for name, bank in self._banks.items()
        }

    def pin(self, taps: Taps, capacitors: Mapping[str, str], blame: Blame) -> None:
        """Set the given positions, and stop the controls that would move them."""
        faults: list[Fault] = []
        commands: dict[str, list[str]] = {}
        for written, positions in taps.items():
            commands |= self._pin_taps(written, positions, blame, faults)
        for written, phases in capacitors.items():
            commands |= self._pin_capacitor(written, phases.upper(), blame, faults)
        raise_faults(faults)
        self.pinned = [name for name, unit in self.automatic.items() if unit in commands]
        self._engine.run_all(edit(name, "enabled=no") for name in self.pinned)
        present = {*self._units.full_names, *self._capacitors.full_names}
        self._engine.run_all(
            line for unit in commands if unit in present for line in commands[unit]
        )

    def commands(self) -> list[str]:
        """What brings the script's circuit to the present positions."""
        ratios = dict(zip(self._units.full_names, self._units.float_lists("taps"), strict=True))
        setting = {unit: edit(unit, f"taps={taps.tolist()}") for unit, taps in ratios.items()}
        for name, positions in self.taps().items():
            changer = self._changers[name]
            for phase, tap in positions.items() if changer.is_translated else ():
                unit = _units(changer)[phase]
                # An edit may leave a tap between two steps.
                if math.isclose(ratios[unit][1] / ratios[unit][0], changer.regulator.ratio(tap)):
                    setting[unit] = self._tap_command(changer, unit, tap)
        commands = list(setting.values())
        for name, steps, conductors in self._capacitor_states():
            commands += _capacitor_commands(name, steps.tolist(), conductors)
        return list(dict.fromkeys(commands))

    def _capacitor_states(self) -> Iterator[tuple[str, Integers, list[bool]]]:
        units = self._capacitors
        return zip(
            units.full_names, units.integer_lists("states"), units.open_conductors(), strict=True
        )

    def _tap_command(self, changer: _TapChanger, unit: str, tap: int) -> str:
        setting = f"wdg={changer.winding + 1} tap={changer.regulator.ratio(tap)!r}"
        return edit(unit, f"wdg=1 tap=1 {setting}" if changer.is_translated else setting)

    def _pin_taps(
        self, written: str, positions: Mapping[str, int], blame: Blame, faults: list[Fault]
    ) -> dict[str, list[str]]:
        key = ("feeder", "taps", written)
        name = _lookup(written, self._changers) or self._aliases.get(written.casefold())
        if name is None:
            faults.append(blame(key, *_unknown("regulator", written, self._changers)))
            return {}
        changer, chosen = self._changers[name], dict[str, int]()
        units = _units(changer)
        lowest, highest = changer.regulator.lowest, changer.regulator.highest
        for phase, tap in positions.items():
            if phase.upper() not in units:
                problem = f"regulator {name} has no phase {phase}", f"Use {listed(units)}."
            elif not lowest <= tap <= highest:
                problem = f"regulator {name} has no tap {tap}", f"Use {lowest} to {highest}."
            elif chosen.setdefault(units[phase.upper()], tap) != tap:
                problem = f"the phases of regulator {name} move together", "Give them one tap."
            else:
                continue
            faults.append(blame((*key, phase), *problem))
        return {unit: [self._tap_command(changer, unit, tap)] for unit, tap in chosen.items()}

    def _pin_capacitor(
        self, written: str, phases: str, blame: Blame, faults: list[Fault]
    ) -> dict[str, list[str]]:
        key = ("feeder", "capacitors", written)
        name = _lookup(written, self._banks)
        if name is None:
            faults.append(blame(key, *_unknown("capacitor", written, self._banks)))
            return {}
        bank = self._banks[name]
        if absent := sorted(set(phases) - set(bank)):
            remedy = f"Use any of {''.join(bank)}, or '' to open it."
            faults.append(blame(key, f"capacitor {name} has no phase {listed(absent)}", remedy))
        closed = {bank[phase] for phase in phases if phase in bank}
        units, commands = {unit for unit, _ in bank.values()}, {}
        for unit, steps, conductors in self._capacitor_states():
            if unit in units:
                is_open = [(unit, at) not in closed for at in range(len(conductors))]
                commands[unit] = _capacitor_commands(
                    unit, [int(not all(is_open))] * len(steps), is_open
                )
        return commands

    def _find_tap_changers(self, names: Names, translated: Collection[str]) -> None:
        """Transformers under a RegControl, and regulators that were left without one."""
        controls = self._engine.elements("regcontrol", enabled=None)
        targets = controls.references("transformer")
        winding_of = dict(zip(targets, (controls.integers("tapwinding") - 1).tolist(), strict=True))
        units = self._engine.elements("transformer")
        stiff = units.where(units.floats("xhl") <= _REGULATOR_REACTANCE)
        for name, kvs in zip(stiff.full_names, stiff.float_lists("kvs"), strict=True):
            if len(kvs) == 2 and kvs[0] == kvs[1] and name not in translated:
                winding_of.setdefault(name, 1)
        found = winding_of.keys() - self._tapped()
        units = units.among(found)
        for unit, buses, count in zip(
            units.full_names, units.bus_names(), units.integers("phases"), strict=True
        ):
            winding = winding_of[unit]
            low, high, steps = (
                self._engine.winding_property(unit, winding, name)
                for name in ("mintap", "maxtap", "numtaps")
            )
            step = (high - low) / steps if steps > 0 and high > low else 1.0
            phases = dict.fromkeys(_letters(buses[winding], count), unit.partition(".")[2])
            regulator = Regulator(phases, step, round((low - 1) / step), round((high - 1) / step))
            name = names.element(unit)  # which the units of a translated bank share
            name = unit.partition(".")[2] if name in self._changers else name
            self._changers[name] = _TapChanger(regulator, winding)
        for control, unit in zip(controls.names, targets, strict=True):
            if unit in found:
                self._aliases[control.casefold()] = names.element(unit)

    def _find_capacitors(self, names: Names) -> None:
        listed = {unit for bank in self._banks.values() for unit, _ in bank.values()}
        units = self._engine.elements("capacitor")
        units = units.where([name not in listed for name in units.full_names])
        for unit, buses, count in zip(
            units.full_names, units.bus_names(), units.integers("phases"), strict=True
        ):
            letters = _letters(buses[0], count)
            self._banks[names.element(unit)] = {
                phase: (unit, at) for at, phase in enumerate(letters)
            }


def switch_commands(name: str, terminal: int, is_open: list[bool]) -> list[str]:
    """What leaves just these conductors of a terminal open."""
    opened = [f"Open {quote(name)} {terminal} {at + 1}" for at, one in enumerate(is_open) if one]
    return [f"Close {quote(name)} {terminal}", *opened]


def _capacitor_commands(name: str, steps: list[int], is_open: list[bool]) -> list[str]:
    return [edit(name, f"states={steps}"), *switch_commands(name, 1, is_open)]


def _units(changer: _TapChanger) -> dict[str, str]:
    return {phase: f"transformer.{unit}" for phase, unit in changer.regulator.transformers.items()}


def _letters(bus: str, phases: int) -> list[str]:
    """The phases of a terminal that is written "bus.3.1"."""
    given = bus.split(".")[1:]
    numbers = given[:phases] + [str(at + 1) for at in range(len(given), phases)]
    return [LETTERS.get(number, number) for number in numbers]


def _lookup(written: str, known: Mapping[str, object]) -> str | None:
    return next((name for name in known if name.casefold() == written.casefold()), None)


def _unknown(kind: str, written: str, known: Mapping[str, object]) -> tuple[str, str]:
    remedy = f"{suggestion(written, known)}It has {listed(known)}." if known else "Remove this."
    return f"the feeder has no {kind} {quoted(written)}", remedy
