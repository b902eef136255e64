"""The scenario's projects as changes to its feeder's script, each tried alone."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import cached_property
from pathlib import Path

from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.feeders.opendss.engine.circuit import build_circuit
from grideco.compiler.feeders.opendss.engine.context import properties
from grideco.compiler.feeders.opendss.engine.engine import Engine
from grideco.compiler.feeders.opendss.script.names import Names
from grideco.compiler.feeders.opendss.script.syntax import quote
from grideco.compiler.feeders.projects import effects
from grideco.compiler.feeders.projects.change import Change, EditError, applied, combined
from grideco.compiler.feeders.projects.editor import Editor, rehearsed
from grideco.compiler.feeders.projects.equipment import new_buses
from grideco.compiler.feeders.projects.places import EditedElement, places_of
from grideco.compiler.feeders.projects.resize import resized
from grideco.compiler.feeders.script import Command, FeederScript
from grideco.spec import Fault, InputError, Scenario
from grideco.spec.diagnostics import Collecting, coded, naming, quoted
from grideco.spec.scenario.upgrades import ProjectSpec

Snapshots = tuple[Feeder, ...]
_Key = tuple[str | int, ...]
KEPT_FEEDERS, KEPT_NODES = 32, 20_000  # a search comes back to them, but memory must stay flat
_PROJECTS = ("upgrades", "projects")


class ExclusiveProjectsError(InputError):
    """Together they cut a bus off, as two ways to switch one load do, so no plan takes them."""


class Projects:
    """Builds the feeder with any set of the projects. Raises InputError with all their faults."""

    def __init__(
        self, scenario: Scenario, today: Snapshots, load: Callable[[FeederScript], Snapshots]
    ) -> None:
        self.warnings: list[str] = []
        self._scenario, self._today, self._load = scenario, today, load
        self._script, self._specs = today[0].script, [*scenario.upgrades.projects]
        self._changes: dict[int, Change] = {}
        self._kept: dict[tuple[int, ...], Snapshots] = {}  # the latest last
        faults: list[Fault] = []
        for position in range(len(self._specs)):
            with Collecting(faults):
                self._changes[position] = self._read(position)
                self._try_alone(position)
        self.__dict__.pop("_engine", None)  # which is large, and cannot be pickled
        if faults := [*faults, *self._clashes()]:
            raise InputError(dict.fromkeys(faults))

    def at(self, today: Snapshots, load: Callable[[FeederScript], Snapshots]) -> "Projects":
        """These projects at other operating points."""
        other = copy(self)
        other._today, other._load, other._kept = today, load, {}
        return other

    def propose(self, spec: ProjectSpec) -> ProjectSpec:
        """Add a project that grideco wrote, whose edits need no screening. Returns it with a name
        that no other has.
        """
        while (known := next((at for at in self._specs if at.name == spec.name), spec)) != spec:
            spec = spec.model_copy(update={"name": spec.name + "'"})
        if known is spec and spec not in self._specs:
            commands = tuple(Command(text, self._today[0].path, 1) for text in spec.edits)
            buses = {bus: bus for bus in new_buses(spec.edits) if self._script.buses}
            self._changes[len(self._specs)] = Change(commands, buses=buses)
            self._specs.append(spec)
        return spec

    def feeders(self, names: Sequence[str]) -> Snapshots:
        """Each snapshot's feeder with these projects. Raises InputError if they cannot combine."""
        return self._feeders(self._positions(names))

    def commands(self, names: Sequence[str]) -> tuple[str, ...]:
        """The OpenDSS commands that build these projects."""
        positions = self._positions(names)
        texts = [command.text for command in self._together(positions).commands]
        today, changed = self._today[0], self._feeders(positions)[0]
        bases = [
            f"SetkVBase bus={quote(bus.name)} "
            f"kvln={changed.network.base_volts[min(bus.nodes.values())] / 1e3:.12g}"
            for folded, bus in changed.buses.items()
            if folded not in today.buses
        ]
        return (*texts, *["MakeBusList"] * bool(bases), *bases)

    def places(self, names: Sequence[str]) -> dict[str, list[EditedElement]]:
        changes = {self._specs[at].name: self._changes[at] for at in self._positions(names)}
        script = applied(self._script, combined([*changes.values()]))
        engine, spelling = build_circuit(script, self._today[0].path), Names(script)
        return {name: places_of(change, engine, spelling) for name, change in changes.items()}

    def _positions(self, names: Sequence[str]) -> list[int]:
        """In the scenario's order, so that a set of projects has one meaning."""
        known = {spec.name: position for position, spec in enumerate(self._specs)}
        return sorted({known[name] for name in names})

    def _read(self, position: int) -> Change:
        spec, key = self._specs[position], (*_PROJECTS, position)
        if spec.transformer is not None and spec.kva is not None:
            place = self._command(key, "")
            try:
                change, kva = resized(self._engine, self._script, spec.transformer, spec.kva, place)
            except EditError as error:
                raise InputError(self._fault((*key, "transformer"), error)) from None
            if spec.kva < kva:
                self._warn((*key, "kva"), f"this is less than the {kva:g} kVA that it has today")
            return change
        edits = [self._command((*key, "edits", at), text) for at, text in enumerate(spec.edits)]
        editor = Editor(self._script, edits)
        if editor.errors:
            raise InputError(self._fault((*key, "edits", at), error) for at, error in editor.errors)
        for at, text in editor.warnings:
            self._warn((*key, "edits", at), text)
        return editor.change

    @cached_property
    def _engine(self) -> Engine:
        return build_circuit(self._script, self._today[0].path)

    def _try_alone(self, position: int) -> None:
        key, name = (*_PROJECTS, position), quoted(self._specs[position].name)
        pairs = list(zip(self._today, self._feeders([position]), strict=True))
        today, changed = pairs[0]
        pinned = self._pinned(self._changes[position])
        if pinned:
            units = naming("project_edits_pinned", pinned)
            self._warn(key, f"{name} edits " + units + ", which the scenario's pins still hold")
        if all(effects.is_same(*pair) for pair in pairs):
            self._warn(key, f"{name} changes no impedance, rating, load or settled control")
        if lines := effects.suspect_lines(today, changed):
            text = f"{name} changes the impedance of " + naming("project_impedance", lines)
            self._warn(key, text + f" more than a conductor would; {effects.PER_LENGTH}")
        if lines := effects.unrated_lines(today, changed):
            text = f"{name} adds " + naming("project_unrated", lines)
            self._warn(key, text + " with no normamps, and so no limit")
        known = {warning for feeder in self._today for warning in feeder.warnings}
        for warning in dict.fromkeys(one for _, feeder in pairs for one in feeder.warnings):
            if warning not in known:
                self._warn(key, f"with {name}, " + warning)

    def _pinned(self, change: Change) -> list[str]:
        """The regulators and capacitors under a pin whose position or control it edits."""
        scenario, targets = self._scenario, change.targets()
        pins = [*scenario.sole_feeder.taps, *scenario.sole_feeder.capacitors]
        pins += [name for spec in scenario.snapshots for name in (*spec.taps, *spec.capacitors)]
        if not pins:
            return []
        for kind, unit in (("regcontrol", "transformer"), ("capcontrol", "capacitor")):
            controls = self._engine.elements(kind, enabled=None)
            pairs = zip(controls.full_names, controls.references(unit), strict=True)
            targets |= {controlled for control, controlled in pairs if control in targets}
        edited = {
            self._script.elements.get(target, target.partition(".")[2]).casefold()
            for target in targets
            if target.startswith(("transformer.", "capacitor.", "regcontrol."))
        }
        return [name for name in dict.fromkeys(pins) if name.casefold() in edited]

    def _clashes(self) -> Iterator[Fault]:
        """What two projects both create, unless it is one line code or wire, stated alike."""
        first: dict[str, tuple[int, list[str]]] = {}
        for position, change in self._changes.items():
            for target, texts in change.definitions().items():
                owner, theirs = first.setdefault(target, (position, texts))
                is_element = "enabled" in properties(target.partition(".")[0])
                if owner != position and (is_element or texts != theirs):
                    cause = f"{quoted(self._specs[owner].name)} creates {target} too"
                    error = EditError(cause, "Give each its own name, as a plan may take both.")
                    yield self._fault((*_PROJECTS, position), error)

    def _together(self, positions: Sequence[int]) -> Change:
        change = combined([self._changes[at] for at in positions])
        if positions[0] >= len(self._scenario.upgrades.projects):  # all are grideco's own
            return change
        try:
            return rehearsed(self._script, change)
        except EditError as error:
            raise InputError(self._blame(positions, error)) from None

    def _feeders(self, positions: Sequence[int]) -> Snapshots:
        key = tuple(positions)
        found = self._kept.pop(key, None) or self._loaded(positions)
        most = min(KEPT_NODES // sum(len(each.voltage) for each in found), KEPT_FEEDERS)
        self._kept = dict([*self._kept.items(), (key, found)][-max(most, 1) :])
        return found

    def _loaded(self, positions: Sequence[int]) -> Snapshots:
        script = applied(self._script, self._together(positions))
        try:
            feeders = self._load(script)
        except InputError as error:
            raise InputError(
                self._blame(positions, _reworded(one)) for one in error.faults
            ) from None
        pairs = zip(self._today, feeders, strict=True)
        errors = [one for pair in pairs for one in effects.forbidden(*pair)]
        if faults := dict.fromkeys(self._blame(positions, error) for error in errors):
            cuts_off = any(isinstance(one, effects.LostSupplyError) for one in errors)
            raise (ExclusiveProjectsError if cuts_off else InputError)(faults)
        return feeders

    def _blame(self, positions: Sequence[int], error: EditError) -> Fault:
        names = " and ".join(quoted(self._specs[position].name) for position in positions)
        cause = f"{names} cannot be built{' together' * (len(positions) > 1)}: {error.cause}"
        return self._scenario.fault((*_PROJECTS, positions[-1]), cause, error.remedy)

    def _fault(self, key: _Key, error: EditError) -> Fault:
        return self._scenario.fault(key, error.cause, error.remedy)

    def _command(self, key: _Key, text: str) -> Command:
        place = self._scenario.fault(key, "", "")
        return Command(text, Path(place.file or "scenario"), place.line or 1)

    def _warn(self, key: _Key, text: str) -> None:
        place = self._scenario.fault(key, "", "")
        where = f"{Path(place.file).name}:{place.line}: " if place.file and place.line else ""
        self.warnings += coded("project", [where + place.cause + text])


def _reworded(fault: Fault) -> EditError:
    """Today's feeder was solved, so the edits are to blame and not its loads."""
    if fault.code == "no_base_case":
        return EditError(fault.cause, f"Check the edits and their units: {effects.PER_LENGTH}.")
    return EditError(fault.cause, fault.remedy)
