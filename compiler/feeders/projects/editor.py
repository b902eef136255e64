"""Reading a project's edits under the rules of a feeder file, with OpenDSS in a child process."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from grideco.compiler.feeders.opendss.engine.context import classes, keywords, properties
from grideco.compiler.feeders.opendss.engine.process import CrashError, DssProcess, process
from grideco.compiler.feeders.opendss.engine.rehearsal import Rehearsal
from grideco.compiler.feeders.opendss.script import policy
from grideco.compiler.feeders.opendss.script.names import Names
from grideco.compiler.feeders.opendss.script.screen import Screen
from grideco.compiler.feeders.opendss.script.syntax import (
    expand,
    named,
    parameters,
    quote,
    statements,
)
from grideco.compiler.feeders.opendss.script.transcript import Transcript
from grideco.compiler.feeders.projects.change import Change, EditError
from grideco.compiler.feeders.projects.spelling import Spelling
from grideco.compiler.feeders.script import Command, FeederScript
from grideco.spec.diagnostics import quoted, suggestion

_VERBS = {
    verb.lower(): verb
    for verb in ("New", "Edit", "BatchEdit", "Open", "Close", "Enable", "Disable")
}
_ALLOWED = "A project may use New, Edit, ~, BatchEdit, Open, Close, Enable and Disable."
_COPIED = ("linecode", "xfmrcode")  # an element copies these when it names them
_CRASH = "Check its counts (phases, windings, terminals), and that all it names is fully defined."


class Editor:
    """One project's edits. Its faults and warnings come with each edit's position."""

    def __init__(self, script: FeederScript, edits: Sequence[Command]) -> None:
        self.errors: list[tuple[int, EditError]] = []
        self.warnings: list[tuple[int, str]] = []
        self._script, self._spelling = script, Spelling(script)
        self._target = ""  # which `~` continues
        self._position = 0
        self._created: set[str] = set()
        self._codes: dict[str, int] = {}  # that were edited, and that no later edit has named
        commands: tuple[Command, ...] = ()
        try:
            with process() as child:
                self._record = _resumed(script, child)
                self._screen = Screen(self._record)
                for self._position, edit in enumerate(edits):
                    self._read(edit)
                commands = self._record.script().commands
        except CrashError:
            error = EditError("OpenDSS crashes or stalls on this edit", _CRASH)
            self.errors.append((self._position, error))
        for code, position in self._codes.items():
            text = f"this changes no element until a later edit gives it {code} again"
            self.warnings.append((position, text))
        self.change = Change(commands, buses=self._spelling.new_buses)

    def _read(self, edit: Command) -> None:
        lines = [line for _, line in statements(edit.text.replace("\r", "\n"))]
        if not lines:
            self.warnings.append((self._position, "this is only a comment, and changes nothing"))
        for line in lines:
            try:
                if not line.replace("\t", " ").isprintable():
                    raise EditError("this has a control character in it", "Type it again.")
                self._statement(replace(edit, text=line))
            except EditError as error:
                self.errors.append((self._position, error))

    def _statement(self, place: Command) -> None:
        verb, target, rest = self._split(place.text)
        kind, _, name = target.partition(".")
        kind, self._target = kind.lower(), target
        if kind == "circuit":
            raise EditError("a project cannot change the circuit itself", "Edit Vsource.source.")
        if kind not in classes() or not name:
            remedy = f"{suggestion(kind, classes())}Write '{verb} Class.name'."
            raise EditError(f"{quoted(target)} is no OpenDSS class and name", remedy)
        if kind in policy.TIME_SERIES_CLASSES:
            remedy = "Put it in the feeder file, where a project can name it."
            raise EditError(f"a project cannot define or change a {kind}", remedy)
        is_batch = verb == "BatchEdit" or (name == "*" and verb in ("Enable", "Disable"))
        parts = [] if is_batch else self._parts(verb, kind, name)
        watched = ["enabled"] if verb in ("Enable", "Disable") else []
        if verb in ("New", "Edit", "BatchEdit"):
            watched = list(self._properties(kind, rest))
            rest = self._spelling.settings(kind, parts, rest)
        elif "enabled" not in properties(kind):
            raise EditError(f"a {kind} is not in the circuit", "Name a line or another element.")
        # What one winding or conductor reads says nothing of the others.
        is_watched = verb not in ("New", "Open", "Close") and not {"wdg", "cond"} & {*watched}
        child = self._record.child
        before = child.ask(Rehearsal.readings, kind, parts, watched) if is_watched else None
        for part in parts or [name]:
            self._run(replace(place, text=f"{verb} {quote(f'{kind}.{part}')} {rest}"))
        if is_watched and before == child.ask(Rehearsal.readings, kind, parts, watched):
            text = "no element takes a new value from this, so it changes nothing"
            self.warnings.append((self._position, text))
        elif verb == "New":
            self._created.add(target.lower())
        elif verb == "Edit" and kind in _COPIED and target.lower() not in self._created:
            self._codes[f"{kind}={name.lower()}"] = self._position

    def _split(self, line: str) -> tuple[str, str, str]:
        """The verb in full, the "class.name" and the rest."""
        line = f"~ {line[1:]}" if line.startswith("~") else line
        first = next(parameters(line), None)
        if first is None:
            raise EditError(f"{quoted(line)} is not an OpenDSS command", _ALLOWED)
        rest = line[first.end :]
        if first.name:
            owner, _, name = first.name.rpartition(".")
            return "Edit", owner or self._continued(), f"{name}={first.written} {rest}"
        verb = expand(first.value, keywords("Command"))
        if verb in ("~", "more", "m"):
            return "Edit", self._continued(), rest
        if verb is None:
            remedy = f"{suggestion(first.value, _VERBS.values())}{_ALLOWED}"
            raise EditError(f"{quoted(first.value)} is not an OpenDSS command", remedy)
        if verb not in _VERBS:
            raise EditError(f"the command {quoted(first.value)} is not allowed here", _ALLOWED)
        target = next(parameters(rest), None)
        return _VERBS[verb], target.value if target else "", rest[target.end :] if target else ""

    def _continued(self) -> str:
        if not self._target:
            raise EditError("these properties belong to no object", "Write 'Edit Class.name'.")
        return self._target

    def _parts(self, verb: str, kind: str, name: str) -> list[str]:
        child, parts = self._record.child, self._spelling.parts(kind, name)
        exists = child.ask(Rehearsal.has, f"{kind}.{parts[0]}")
        if verb == "New" and exists:
            remedy = "Give the new one another name, or change this one with Edit."
            raise EditError(f"there is a {kind} {quoted(name)} already", remedy)
        if verb != "New" and not exists:
            known = (f"{kind}.{one}" for one in child.ask(Rehearsal.names, kind))
            hint = suggestion(name, map(Names(self._script).element, known))
            remedy = f"{hint}Name it as the feeder file does, or create it with New."
            if self._script.buses:
                remedy += " A translation leaves out open switches and all that is dead."
            raise EditError(f"the feeder has no {kind} {quoted(name)}", remedy)
        return parts

    def _properties(self, kind: str, text: str) -> Iterator[str]:
        renamed = policy.RENAMED_PROPERTIES.get(kind, {})
        for name, given in named(parameters(text), properties(kind)):
            if not given.value:
                remedy = "Give it one: OpenDSS stops reading there."
                raise EditError(f"{given.name or 'a property'} has no value", remedy)
            if name := renamed.get(given.name.lower(), name):
                self._codes.pop(f"{name}={given.value.lower()}", None)
                yield name
            elif given.name:
                remedy = f"{suggestion(given.name, properties(kind))}Use OpenDSS's name for it."
                raise EditError(f"a {kind} has no property {quoted(given.name)}", remedy)

    def _run(self, command: Command) -> None:
        record = self._record
        record.child.ask(Rehearsal.take_complaints)
        self._screen.read([command])
        faults = [*record.faults, *record.unmodelled]
        names_file = bool(record.includes.files)
        for found in (record.faults, record.unmodelled, record.includes.files):
            found.clear()
        if names_file:
            raise EditError("a project's edits cannot read a file", "Write its values here.")
        if faults:
            raise EditError(faults[0].cause, faults[0].remedy)
        if complaints := record.child.ask(Rehearsal.take_complaints):
            raise EditError(f"OpenDSS refuses this: {complaints}", "Correct or remove it.")


def rehearsed(script: FeederScript, change: Change) -> Change:
    """The change, once OpenDSS has survived a solve with it. Raises EditError.

    It gains the commands that switch off any meter whose element it takes out of service.
    """
    try:
        with process() as child:
            record = _resumed(script, child)
            for record.place in change.commands:
                record.emit(record.place.text)
            record.conclude()
    except CrashError:
        raise EditError("OpenDSS crashes or stalls when it solves the feeder", _CRASH) from None
    if record.unmodelled:
        raise EditError(record.unmodelled[0].cause, record.unmodelled[0].remedy)
    if record.is_faulty:
        raise EditError("OpenDSS refuses the edits", "Check them in OpenDSS, in this order.")
    return replace(change, commands=record.script().commands)


def _resumed(script: FeederScript, child: DssProcess) -> Transcript:
    """A record of what follows the script, which the child has then run."""
    for command in script.commands:
        child.run(command.text)
        if policy.NEW_CIRCUIT.match(command.text):
            child.run(policy.TRUST_NAMES)
    return Transcript(script.files[0], child, stepwise=False)
