"""What OpenDSS has been given of a script, and what was found on the way."""

from pathlib import Path

from grideco.compiler.feeders.opendss.engine.process import DssProcess
from grideco.compiler.feeders.opendss.engine.rehearsal import Rehearsal
from grideco.compiler.feeders.opendss.script import policy
from grideco.compiler.feeders.opendss.script.includes import Includes
from grideco.compiler.feeders.opendss.script.names import Names
from grideco.compiler.feeders.opendss.script.syntax import quote
from grideco.compiler.feeders.script import Command, FeederScript, ShapeEdit
from grideco.spec.diagnostics import Fault


class Transcript:
    """Passes commands to the child process, and keeps them for every later engine."""

    def __init__(self, master: Path, child: DssProcess, *, stepwise: bool) -> None:
        self.child, self.includes = child, Includes(master)
        self.place = self.circuit = Command("", master, 1)  # being read; with `New Circuit`
        self.running = ""  # the latest command
        self.faults: list[Fault] = []
        self.unmodelled: list[Fault] = []
        self.coordinates: dict[str, tuple[float, float]] = {}
        self.shape_edits: list[ShapeEdit] = []
        self.frequencies: tuple[float, float, float] | None = None
        self.is_faulty = False
        self.refused: Command | None = None  # the first that OpenDSS refused
        self._stepwise = stepwise
        self.commands: list[Command] = []
        self._warnings: dict[str, None] = {}

    def script(self) -> FeederScript:
        """All that has been run."""
        return FeederScript(
            tuple(self.commands),
            tuple(self.includes.files),
            warnings=tuple(self._warnings),
            coordinates=self.coordinates,
            faults=tuple(self.unmodelled),
            shape_edits=tuple(self.shape_edits),
        )

    def emit(self, text: str) -> None:
        """Run a command, and keep it."""
        text = text.strip()
        if policy.solves(text):  # a meter on an element that is out of service would crash it
            self.aside(self.child.ask(Rehearsal.idle_meters))
        if not (policy.solves(text) and (self.faults or self.unmodelled)):
            self.running = text
            self.child.run(text)
            if self._stepwise:
                self.child.ask(Rehearsal.has_circuit)
        self.commands.append(Command(text, self.place.file, self.place.line))

    def aside(self, commands: list[str]) -> None:
        """Emit commands of our own, and leave the script's active object as it was."""
        if commands:
            selected = self.child.ask(Rehearsal.selected)
            for command in [*commands, *[f"Select {quote(selected)}"] * bool(selected)]:
                self.emit(command)

    def conclude(self) -> None:
        """Try the solve that is to come, unless the script ends with one."""
        is_solved = self.running == "Solve"
        self.frequencies = self.child.ask(Rehearsal.frequencies)
        self.aside(self.child.ask(Rehearsal.idle_meters))
        self.running = "Solve"
        if not self.unmodelled and (wires := self.child.ask(Rehearsal.try_solving, is_solved)):
            name, _, cause = wires.lower().partition(".")[2].partition(": ")
            kind = (
                "linegeometry" if self.child.ask(Rehearsal.has, f"linegeometry.{name}") else "line"
            )
            remedy = "Give each conductor a wire, and check their positions, sizes and units."
            cause = f"is refused by OpenDSS: {cause.rstrip('.')}"
            self.unmodelled.append(Names(self.script()).fault(f"{kind}.{name}", cause, remedy))
        refused = self.child.ask(Rehearsal.first_refused)
        self.refused = next((one for one in self.commands if one.text == refused), None)
        self.is_faulty = bool(self.unmodelled or refused)
        self.child.ask(Rehearsal.restart)

    def resolve(self, word: str) -> str:
        """A word, with OpenDSS's value in place of a variable."""
        return self.child.ask(Rehearsal.resolve, word) if word.startswith("@") else word

    def warn(self, text: str) -> None:
        """A warning about the present line."""
        self._warnings[f"{self.place.file.name}:{self.place.line}: " + text] = None

    def refuse(self, cause: str, remedy: str) -> None:
        """A fault of the present line, after which the circuit means nothing."""
        self.faults.append(Fault(cause, remedy, self.place.file, self.place.line))

    def leave_out(self, cause: str, remedy: str) -> None:
        """A fault of the present line that is reported with those of the circuit."""
        self.unmodelled.append(Fault(cause, remedy, self.place.file, self.place.line))
