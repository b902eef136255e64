"""The answers that feeders have given so far, kept in a file so that a later run can go on."""

import contextlib
import hashlib
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from pathlib import Path

from grideco.compiler.plan.models import InputRecord, Record
from grideco.compiler.territory.territory import Territory
from grideco.runtime.territory.questions import Answer

JOURNAL_FILE = ".grideco-progress"


class _Entry(Record):
    problem: str
    feeder: int
    answer: Answer


class Journal:
    """A line for each answer. It serves only the very problem that it was written for, though with
    any gap and time limit. With no folder it keeps nothing.
    """

    def __init__(
        self, folder: Path | None, territory: Territory, inputs: Sequence[InputRecord]
    ) -> None:
        self._path, scenario = folder and folder / JOURNAL_FILE, territory.scenario
        keys = scenario.model_dump(mode="json", exclude={"expect", "name", "solver"})
        files = [each for each in inputs if each.path not in scenario.files]
        facts = ascii(
            (
                version("grideco"),
                keys,
                files,
                len(territory.wants.needs),
                territory.wants.demand.chargers,
            )
        )
        self._problem = hashlib.sha256(facts.encode()).hexdigest()

    def recall(self) -> Iterator[tuple[int, Answer]]:
        with contextlib.suppress(OSError):
            for line in self._path.read_bytes().splitlines() if self._path else ():
                with contextlib.suppress(ValueError):  # a line that a crash has cut short
                    if (entry := _Entry.model_validate_json(line)).problem == self._problem:
                        yield entry.feeder, entry.answer

    def add(self, feeder: int, answer: Answer) -> None:
        entry = _Entry(problem=self._problem, feeder=feeder, answer=answer)
        if self._path:  # a full disk is reported when the result is written
            with contextlib.suppress(OSError), self._path.open("ab") as file:
                file.write(b"\n" + entry.model_dump_json().encode())
