"""Passing a script's lines to OpenDSS, less those that write files or run programs."""

import re
from collections.abc import Iterable
from functools import partial

from grideco.compiler.feeders.opendss.engine.context import keywords
from grideco.compiler.feeders.opendss.engine.rehearsal import Rehearsal
from grideco.compiler.feeders.opendss.script import policy
from grideco.compiler.feeders.opendss.script.coordinates import as_point, read_coordinates
from grideco.compiler.feeders.opendss.script.edits import unread_after, with_file_found
from grideco.compiler.feeders.opendss.script.objects import Objects
from grideco.compiler.feeders.opendss.script.syntax import expand, is_yes, named, parameters, quote
from grideco.compiler.feeders.opendss.script.transcript import Transcript
from grideco.compiler.feeders.paths import PathError, locate
from grideco.compiler.feeders.script import Command
from grideco.spec.diagnostics import InputError, naming, quoted, suggestion
from grideco.spec.io.text import read_text

_SKIPPED = policy.OUTPUT_COMMANDS | policy.REPORTING_COMMANDS | {"set"}
_DEFINING = {"new": "New", "edit": "Edit", "batchedit": "BatchEdit"}
# `Estimate` also exports, and the other two act on every thread's circuit.
_PLAIN_FORMS = {"estimate": "allocateloads", "solveall": "solve", "clearall": "clear"}


class Screen:
    """Sorts lines by their command. What a line does to the circuit is left to OpenDSS."""

    def __init__(self, record: Transcript) -> None:
        self._record, self._objects = record, Objects(record)
        self._is_snapshot = True

    def read(self, lines: Iterable[Command]) -> None:
        """Take these lines, and those of the files that they include."""
        record = self._record
        for record.place in lines:
            self._line(record.place.text)
            if len(record.faults) >= policy.FAULT_LIMIT:
                raise InputError(record.faults)

    def _line(self, line: str) -> None:
        line = f"~ {line[1:].lstrip()}" if line.startswith("~") else line
        first = next(parameters(line), None)
        if first is None or not first.value:
            return
        rest = line[first.end :]
        if first.name:
            owner, _, name = first.name.rpartition(".")
            self._objects.assign(owner, f"{name}={first.written} {rest}")
            return
        word = self._record.resolve(first.value)
        verb = expand(word, keywords("Command"))
        if verb is None or rest.startswith("="):  # which would make a property of the verb
            remedy = f"{suggestion(word, keywords('Command'))}Start a comment with '!'."
            self._record.refuse(f"{quoted(word)} is not an OpenDSS command", remedy)
        elif verb in _DEFINING:
            self._objects.define(_DEFINING[verb], rest)
        elif verb in ("~", "more", "m"):
            self._objects.more(rest)
        elif verb in ("redirect", "compile", "cd", "buscoords", "latlongcoords"):
            self._follow(verb, rest)
        else:
            self._command(_PLAIN_FORMS.get(verb, verb), rest)

    def _command(self, verb: str, rest: str) -> None:
        record = self._record
        if verb in ("set", "solve"):
            self._options(rest)
            rest = ""
        if verb in policy.REFUSED_COMMANDS:
            cause = f"the command {record.place.text.split()[0]} is not supported"
            record.leave_out(cause, policy.REFUSED_COMMANDS[verb])
        elif verb == "doscmd":
            record.warn("the shell command was not run")
        elif verb == "setbusxy":
            given = named(parameters(rest), ("bus", "x", "y"))
            values = {name: record.resolve(one.value) for name, one in given}
            if point := as_point([values.get("x", ""), values.get("y", "")]):
                record.coordinates[values.get("bus", "").casefold()] = point
        elif verb == "clear":
            self._objects, self._is_snapshot = Objects(record), True
            record.shape_edits.clear()
            record.emit("Clear")
        elif verb == "?":  # all that lasts of it is that it selects the object
            asked = next(parameters(rest), None)
            if asked and record.child.ask(Rehearsal.can_answer, asked.value):
                self._pass("select", quote(asked.value.rpartition(".")[0]))
        elif verb not in _SKIPPED and (self._is_snapshot or verb not in policy.STEPPING_COMMANDS):
            self._pass(verb, rest)

    def _pass(self, verb: str, rest: str) -> None:
        if verb in policy.CONTROLLING_COMMANDS:
            kinds = (kind for kind in policy.PROTECTION_CLASSES if kind in self._objects.defined)
            self._record.aside([f"Disable {kind}.*" for kind in kinds])
        self._record.emit(f"{verb.capitalize()} {rest}")
        self._objects.active = None

    def _options(self, rest: str) -> None:
        record = self._record
        for name, option in named(parameters(rest), keywords("Option")):
            value = record.resolve(option.value)
            if not value:
                if unread := unread_after(option, rest):
                    record.warn(f"OpenDSS stops at an empty value, and ignores {quoted(unread)}")
                return
            if option.name.lower() in policy.FOREIGN_OPTIONS or name in policy.SKIPPED_OPTIONS:
                continue
            if name is None:
                hint = suggestion(option.name, keywords("Option"))
                record.refuse(
                    f"{quoted(option.name)} is not an OpenDSS option", f"{hint}Correct it."
                )
            elif name == "datapath":
                self._change_folder(value)
            elif not self._overrule(name, value.lower()):
                find = partial(self._objects.find_data, folder=record.includes.folder)
                self._pass("set", f"{name}={with_file_found(value, find) or option.written}")
                if name == "%normal":
                    record.aside(record.child.ask(Rehearsal.restated_ratings))

    def _overrule(self, name: str, value: str) -> bool:
        """Deal with an option that would make the circuit other than one snapshot."""
        record = self._record
        if name == "mode":
            self._is_snapshot = "snapshot".startswith(value)
            if self._is_snapshot:
                self._pass(*policy.RESET.split())
            else:
                record.warn(f"mode {quoted(value)} is ignored; loads are at their nominal power")
        elif name == "loadmodel" and value.startswith("a"):
            record.warn("loadmodel=admittance is ignored; each load keeps its own model")
        elif name == "controlmode" and not value.startswith(("o", "s")):
            record.warn(f"controlmode {quoted(value)} is read as static, in which controls settle")
            record.emit("Set controlmode=static")
        elif name == "seasonrating" and is_yes(value):
            record.warn("seasonal ratings are ignored; each line keeps its normamps")
        elif name == "allowduplicates":
            self._objects.allows_duplicates = is_yes(value)
        elif name == "cktmodel" and value.startswith("p"):
            remedy = "Give the three-phase model of the feeder."
            record.leave_out("a positive-sequence circuit is not supported", remedy)
        else:
            return name == "frequency" and not self._is_snapshot
        return True

    def _follow(self, verb: str, rest: str) -> None:
        record, includes = self._record, self._record.includes
        first = next(parameters(rest), None)
        name = record.resolve(first.value) if first else ""
        if verb == "cd":
            return self._change_folder(name)
        # People leave the quotes off a name with spaces in it.
        names = [name, re.split(r"!|\s//", rest)[0].strip(), f"{name}.dss"]
        try:
            path = includes.find(names, includes.folder, record.place.file.parent)
        except PathError as error:
            if verb.endswith("coords"):
                return record.warn(f"no coordinates are read from {quoted(name)}: {error}")
            remedy = f"Correct the name, or put the file in {includes.folder}."
            return record.refuse(f"cannot read {quoted(name)}: {error}", remedy)
        if verb.endswith("coords"):
            found, unreadable = read_coordinates(read_text(path))
            for bus, (x, y) in found.items():
                record.coordinates[bus] = (y, x) if verb == "latlongcoords" else (x, y)
            if unreadable:
                lines = naming("unread_coordinates", unreadable)
                record.warn(f"{path.name} has no 'bus, x, y' on line " + lines)
        elif cause := includes.loop(path):
            record.refuse(cause, "Remove this line.")
        else:
            self.read(includes.follow(path, record.place, stays=verb == "compile"))
        return None

    def _change_folder(self, name: str) -> None:
        includes = self._record.includes
        try:
            includes.folder = locate(name, includes.folder, is_folder=True)
        except PathError as error:
            self._record.warn(f"the folder {quoted(name)} is not used: {error}")
