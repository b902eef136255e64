"""Reading .dss scripts into the commands that build one snapshot and do nothing else."""

import re
from dataclasses import replace
from pathlib import Path

from grideco.compiler.feeders.opendss import policy
from grideco.compiler.feeders.opendss.coordinates import as_point, read_coordinates
from grideco.compiler.feeders.opendss.edits import (
    copied_shape,
    make_safe,
    sets_actual_power,
    with_file_found,
)
from grideco.compiler.feeders.opendss.engine import classes, keywords, properties
from grideco.compiler.feeders.opendss.paths import PathError, locate
from grideco.compiler.feeders.opendss.syntax import (
    expand,
    is_yes,
    named,
    parameters,
    quote,
    statements,
)
from grideco.compiler.feeders.script import Command, FeederScript
from grideco.spec.diagnostics import Fault, InputError
from grideco.spec.spelling import listed, quoted, suggestion
from grideco.spec.text import read_text

NESTING_LIMIT = 50
STATEMENT_LIMIT = 5_000_000
FAULT_LIMIT = 50
_VARIABLE = re.compile(r"""(?<![^\s=,(\[{"'])@[^\s=,.)\]}"'!]+""")


def read_dss(path: Path) -> FeederScript:
    """Follow a script through every file that it names."""
    reader = _Reader(path.resolve())
    reader.read(reader.place.file)
    return reader.finish()


class _Reader:
    def __init__(self, path: Path) -> None:
        self.place = Command("", path, 0)
        self.folder = path.parent
        self.open_files: list[Path] = []
        self.files: dict[Path, None] = {}
        self.commands: list[Command] = []
        self.faults: list[Fault] = []
        self.unmodelled: list[Fault] = []
        self.warnings: dict[str, None] = {}
        self.coordinates: dict[str, tuple[float, float]] = {}
        self.variables: dict[str, str] = {}
        self.active = ("", "")  # the class and name that `~` continues
        # Edits of time series, held until it is known which matter: position, folder, class, name.
        self.series: list[tuple[int, Path, str, str]] = []
        self.defined: dict[str, set[str]] = {}  # class -> names, in lower case
        self.allows_duplicates = False
        self.is_snapshot = True
        self.statements = 0

    def read(self, path: Path) -> None:
        self.files[path] = None
        self.folder = path.parent
        self.open_files.append(path)
        for number, line in statements(read_text(path)):
            self.place = Command(line, path, number)
            self.statements += 1
            if self.statements > STATEMENT_LIMIT:
                cause = f"the script has more than {STATEMENT_LIMIT:,} commands"
                self.refuse(cause, "Check for files that are redirected to again and again.")
                raise InputError(self.faults)
            self.interpret(self.substitute(line) if "@" in line else line)
            if len(self.faults) >= FAULT_LIMIT:
                raise InputError(self.faults)
        self.open_files.pop()

    def finish(self) -> FeederScript:
        self.settle_series()
        if self.faults:
            raise InputError(self.faults + self.unmodelled)
        return FeederScript(
            tuple(command for command in self.commands if command.text),
            tuple(self.files),
            warnings=tuple(self.warnings),
            coordinates=self.coordinates,
            faults=tuple(self.unmodelled),
        )

    def interpret(self, line: str) -> None:
        if line.startswith("~"):
            return self.edit("Edit", *self.active, line[1:])
        first = next(parameters(line), None)
        if first is None:
            return None
        rest = line[first.end :]
        if first.name:  # class.name.property=value
            owner, _, name = first.name.rpartition(".")
            return self.edit("Edit", *self.identify(owner), f"{name}={first.written} {rest}")
        verb = expand(first.value, keywords("Command"))
        if verb in ("new", "edit", "batchedit", "select"):
            self.define(verb, rest)
        elif verb in ("more", "m"):
            self.edit("Edit", *self.active, rest)
        elif verb in ("set", "solve"):
            self.set_options(rest)
            if verb == "solve" and self.is_snapshot:
                self.solve("Solve")
        elif verb in ("redirect", "compile", "cd", "buscoords", "latlongcoords"):
            self.follow(verb, rest)
        elif verb in policy.PASSED_COMMANDS:
            self.emit(f"{verb.capitalize()} {rest}")
            if verb in ("open", "close") and (target := next(parameters(rest), None)):
                self.active = self.identify(target.value)
        else:
            self.interpret_rare(verb, first.value, rest)
        return None

    def interpret_rare(self, verb: str | None, word: str, rest: str) -> None:
        if verb is None:
            remedy = f"{suggestion(word, keywords('Command'))}Start a comment with '!'."
            self.refuse(f"{quoted(word)} is not an OpenDSS command", remedy)
        elif verb in policy.REFUSED_COMMANDS:
            self.leave_out(f"the command {word} is not supported", policy.REFUSED_COMMANDS[verb])
        elif verb == "var":
            self.variables |= {one.name.lower(): one.written for one in parameters(rest)}
        elif verb == "setbusxy":
            given = {name: one.value for name, one in named(parameters(rest), ("bus", "x", "y"))}
            if point := as_point([given.get("x", ""), given.get("y", "")]):
                self.coordinates[given.get("bus", "").casefold()] = point
        elif verb in ("clear", "clearall"):
            self.defined.clear()
            self.is_snapshot = True
            self.emit("Clear")
        elif verb in ("allocateloads", "estimate"):
            self.solve("AllocateLoads")
        elif verb == "doscmd":
            self.warn("the shell command was not run")

    def solve(self, command: str) -> None:
        for kind in policy.PROTECTION_CLASSES:
            if kind in self.defined:
                self.emit(f"Disable {kind}.*")
        self.emit(command)

    def substitute(self, line: str) -> str:
        return _VARIABLE.sub(lambda word: self.variables.get(word[0].lower(), word[0]), line)

    def identify(self, target: str) -> tuple[str, str]:
        kind, dot, name = target.partition(".")
        return (kind.lower(), name) if dot else (self.active[0], target or self.active[1])

    def define(self, verb: str, rest: str) -> None:
        target = next(parameters(rest), None)
        kind, name = self.identify(target.value) if target and target.value else ("", "")
        if target is None or not name:
            self.refuse(f"{verb} names no object", f"Write '{verb} Class.name' and its properties.")
        elif kind not in classes() and kind != "circuit":
            remedy = f"{suggestion(kind, classes())}Otherwise remove it."
            self.leave_out(f"{quoted(target.value)} is of a class that is not supported", remedy)
            self.active = ("monitor", name)  # so that its further lines are skipped too
        elif verb == "select":
            self.active = (kind, name)
        elif verb == "new":
            self.edit(*self.register(kind, name), rest[target.end :])
        else:
            self.edit(verb.capitalize(), kind, name, rest[target.end :])

    def register(self, kind: str, name: str) -> tuple[str, str, str]:
        """The verb, class and name for a `New`. As in OpenDSS, a repeated one is an edit."""
        if kind == "circuit":
            self.defined["vsource"] = {"source"}
            return "New", kind, name
        taken = self.defined.setdefault(kind, set())
        if name.lower() in taken:
            is_element = "enabled" in properties(kind)
            if not (is_element and self.allows_duplicates):
                if is_element:
                    self.warn(f"{kind} {name} is defined again, which changes the earlier one")
                return "Edit", kind, name
            name += f"_{len(taken)}"
            while name.lower() in taken:
                name += "_"
        taken.add(name.lower())
        return "New", kind, name

    def edit(self, verb: str, kind: str, name: str, text: str) -> None:
        self.active = ("vsource", "source") if kind == "circuit" else (kind, name)
        if self.active[0] not in classes():
            remedy = "Define the object first, with 'New Class.name'."
            self.refuse("these properties belong to no object", remedy)
        elif kind in policy.TIME_SERIES_CLASSES:
            if verb == "New":
                self.emit(f"New {quote(f'{kind}.{name}')}")
            self.series.append((len(self.commands), self.folder, kind, name))
            self.emit(f"{'Edit' if verb == 'New' else verb} {text}")
        elif kind != "monitor":
            self.emit(self.safe(verb, *((kind, name) if verb == "New" else self.active), text))

    def safe(self, verb: str, kind: str, name: str, text: str) -> str:
        edit = make_safe("vsource" if kind == "circuit" else kind, text, self.find_data)
        for cause, remedy in edit.refusals:
            self.leave_out(f"{kind} {name} {cause}", remedy)
        return f"{verb} {quote(f'{kind}.{name}')} {edit.text.strip()}"

    def settle_series(self) -> None:
        """A snapshot needs only load shapes in actual kW, so other series' files may be absent."""
        shapes = [
            (name.lower(), *self.commands[at].text.partition(" ")[::2])
            for at, _, kind, name in self.series
            if kind == "loadshape"
        ]
        actual = {name for name, _, text in shapes if sets_actual_power(text)}
        # Copies and batch edits tie shapes to one another, and then all are read.
        tied = bool(actual) and any(
            verb != "Edit" or copied_shape(text) for _, verb, text in shapes
        )
        for at, folder, kind, name in self.series:
            self.place, self.folder = self.commands[at], folder
            verb, _, text = self.place.text.partition(" ")
            needed = kind == "loadshape" and (tied or name.lower() in actual)
            text = self.safe(verb, kind, name, text) if needed else ""
            self.commands[at] = replace(self.place, text=text)

    def set_options(self, rest: str) -> None:
        for name, option in named(parameters(rest), keywords("Option")):
            value = option.value.lower()
            if option.name.lower() in policy.FOREIGN_OPTIONS:
                continue
            if name is None:
                hint = suggestion(option.name, keywords("Option"))
                self.refuse(f"{quoted(option.name)} is not an OpenDSS option", f"{hint}Correct it.")
            elif name == "mode":
                self.is_snapshot = "snapshot".startswith(value)
                if not self.is_snapshot:
                    self.warn(f"mode {quoted(value)} is ignored; loads are at their nominal power")
                else:
                    self.emit(policy.RESET)
            elif name == "loadmodel" and value.startswith("a"):
                self.warn("loadmodel=admittance is ignored; each load keeps its own model")
            elif name == "allowduplicates":
                self.allows_duplicates = is_yes(value)
            elif name == "datapath":
                self.change_folder(option.value)
            elif name in ("object", "element"):
                self.active = self.identify(option.value)
            elif name == "cktmodel" and value.startswith("p"):
                remedy = "Give the three-phase model of the feeder."
                self.leave_out("a positive-sequence circuit is not supported", remedy)
            elif name == "controlmode":
                self.emit(f"Set controlmode={'off' if value.startswith('o') else 'static'}")
            elif name in policy.PASSED_OPTIONS:
                self.emit(f"Set {name}={with_file_found(option, self.find_data)}")

    def follow(self, verb: str, rest: str) -> None:
        first = next(parameters(rest), None)
        # People leave the quotes off a name with spaces in it.
        names = [first.value if first else "", re.split(r"!|\s//", rest)[0].strip()]
        if verb == "cd":
            return self.change_folder(names[0])
        try:
            path = self.find([*names, f"{names[0]}.dss"])
        except PathError as error:
            if verb.endswith("coords"):
                return self.warn(f"no coordinates are read from {quoted(names[0])}: {error}")
            return self.refuse_missing(names[0], error)
        if verb.endswith("coords"):
            self.add_coordinates(path, swapped=verb == "latlongcoords")
        elif path in self.open_files or len(self.open_files) >= NESTING_LIMIT:
            cause = f"{quoted(path.name)} includes itself, or is over {NESTING_LIMIT} files deep"
            self.refuse(cause, "Remove this line.")
        else:
            folder = self.folder
            self.read(path)
            self.folder = path.parent if verb == "compile" else folder
        return None

    def find(self, names: list[str]) -> Path:
        errors = []
        for folder in dict.fromkeys([self.folder, self.place.file.parent]):
            for name in names:
                try:
                    return locate(name, folder)
                except PathError as error:
                    errors.append(error)
        raise errors[0]

    def find_data(self, name: str) -> str:
        try:
            path = self.find([name])
        except PathError as error:
            self.refuse_missing(name, error)
            return name
        self.files[path] = None
        return str(path)

    def change_folder(self, name: str) -> None:
        try:
            self.folder = locate(name, self.folder, is_folder=True)
        except PathError as error:
            self.warn(f"the folder {quoted(name)} is not used: {error}")

    def add_coordinates(self, path: Path, *, swapped: bool) -> None:
        self.files[path] = None
        found, unreadable = read_coordinates(read_text(path))
        self.coordinates |= {bus: (y, x) if swapped else (x, y) for bus, (x, y) in found.items()}
        if unreadable:
            self.warn(f"{path.name} has no 'bus, x, y' on line {listed(unreadable)}")

    def emit(self, text: str) -> None:
        self.commands.append(Command(text.strip(), self.place.file, self.place.line))

    def warn(self, text: str) -> None:
        self.warnings[f"{self.place.file.name}:{self.place.line}: {text}"] = None

    def refuse(self, cause: str, remedy: str) -> None:
        self.faults.append(Fault(cause, remedy, self.place.file, self.place.line))

    def refuse_missing(self, name: str, error: PathError) -> None:
        remedy = f"Correct the name, or put the file in {self.folder}."
        self.refuse(f"cannot read {quoted(name)}: {error}", remedy)

    def leave_out(self, cause: str, remedy: str) -> None:
        self.unmodelled.append(Fault(cause, remedy, self.place.file, self.place.line))
