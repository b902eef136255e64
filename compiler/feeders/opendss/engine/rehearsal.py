"""The engine in the child process, and what is asked of it."""

import math
import re
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from grideco.compiler.feeders.opendss.engine.context import (
    Context,
    EngineError,
    array_bytes,
    classes,
    lib,
    properties,
)
from grideco.compiler.feeders.opendss.script import policy
from grideco.compiler.feeders.opendss.script.syntax import quote

if TYPE_CHECKING:  # these import pydantic, which would slow the child's start
    from grideco.compiler.feeders.script import FeederScript
    from grideco.spec.diagnostics import Fault

    Check = Callable[[FeederScript, Path], list[Fault]]

# Processor time for one command. A count such as phases=1e9 keeps OpenDSS busy for minutes.
_SECONDS = 10
_SOLVE_SECONDS_PER_COMMAND = 0.01  # more, for each command so far


class Rehearsal(Context):
    """Runs a script to see that OpenDSS survives it. Its errors are left to `find_faults`."""

    deadline = math.inf  # of the running command, in this process's time
    count = 0
    refused = ""  # the first command that failed
    complaints = ""  # of the solves since the last that worked

    def restart(self) -> None:
        """Start afresh. Freeing the circuit often brings corrupted memory to light."""
        Context.__init__(self)
        self.count, self.refused, self.complaints = 0, "", ""

    def perform(self, commands: Iterable[str]) -> None:
        """Run commands, but no solve once one has failed."""
        for command in commands:
            solves = policy.solves(command)
            self.count += 1
            self._allow(self.count if solves else 0)
            if not (self.refused and solves):
                try:
                    self.run(command)
                except EngineError as error:
                    self.refused = self.refused or ("" if command == "Solve" else command)
                    self.complaints += f"{error}\n"
                else:
                    self.complaints = "" if command == "Solve" else self.complaints
        self.deadline = math.inf

    def try_solving(self, is_solved: bool) -> str:
        """Begin what loading will do. Returns the complaint about a line's wires, if any."""
        if not is_solved:
            self.perform(["Set maxiterations=2 maxcontroliter=2", "Solve"])
        if self.complaints and not self.refused:
            if wires := re.search(r"LineGeometry\..*", self.complaints):
                return wires[0]
            with suppress(EngineError):
                self.rebuild()  # what is an error to a command is a crash to this
        return ""

    def take_complaints(self) -> str:
        """What OpenDSS has refused since this was last asked, on one line."""
        complaints, self.complaints = self.complaints, ""
        return " ".join(complaints.split())

    def first_refused(self) -> str:
        """The first command that OpenDSS has refused, or ""."""
        return self.refused

    def diagnose(self, check: "Check", script: "FeederScript", path: Path) -> "list[Fault]":
        """Look for faults with an engine of the check's own."""
        self._allow(len(script.commands))
        faults = check(script, path)
        self.deadline = math.inf
        return faults

    def _allow(self, commands: int) -> None:
        self.deadline = time.process_time() + _SECONDS + commands * _SOLVE_SECONDS_PER_COMMAND

    def resolve(self, word: str) -> str:
        """What OpenDSS makes of a word that starts with a variable."""
        with suppress(EngineError):
            return self.answer(f"var {quote(word)}")
        return word

    def can_answer(self, question: str) -> bool:
        """Whether the object of a "class.name.property" exists."""
        kind, _, name = question.lower().rpartition(".")[0].partition(".")
        return kind in classes() and self.has(f"{kind}.{name}")

    def frequencies(self) -> tuple[float, float, float] | None:
        """That of the first source, that of the solution, and the circuit's base frequency."""
        if self.refused or not self.has_circuit():
            return None
        source = next(iter(self.settings("vsource", "frequency").values()))
        base = self.answer("Get basefrequency")
        return float(source), self.call("Solution_Get_Frequency"), float(base)

    def load_shape(self, full_name: str) -> tuple[dict[str, float], dict[str, bytes]]:
        """A load shape's settings, and its lists as 8-byte floats. An absent list is empty."""
        handle, number = self._handle(full_name), properties("loadshape").index
        settings = {
            name: lib.Obj_GetInt32(handle, number(name) + 1)
            for name in ("npts", "useactual", "interpolation")
        }
        settings["interval"] = lib.Obj_GetFloat64(handle, number("interval") + 1)
        names = ("mult", "qmult", "hour")
        calls = ((handle, number(name) + 1) for name in names)
        lists = array_bytes("double", lib.Obj_GetFloat64Array, calls)
        return settings, dict(zip(names, lists, strict=True))

    def idle_meters(self) -> list[str]:
        """Commands that switch off the meters and sensors that have no element in service."""
        return [
            f"Edit {quote(f'{kind}.{name}')} enabled=no"
            for kind in ("energymeter", "sensor")
            for name, element in self.settings(kind, "element").items()
            if self.is_enabled(f"{kind}.{name}")
            and (
                not element
                or (kind, element.lower()) == ("energymeter", "vsource.source")  # given none
                or not self.is_enabled(element.lower())
            )
        ]

    def restated_ratings(self) -> list[str]:
        """Commands that mark each line's rating as stated, where it looks like the default."""
        return [
            f"Edit {quote(f'line.{name}')} normamps={amps}"
            for name, amps in self.settings("line", "normamps").items()
            if float(amps) == policy.BUILT_IN_AMPS
        ]
