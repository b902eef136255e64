"""The files that a script includes, and how often they may be read."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

from grideco.compiler.feeders.opendss.script.syntax import statements
from grideco.compiler.feeders.paths import PathError, locate
from grideco.compiler.feeders.script import Command
from grideco.spec.diagnostics import Fault, InputError, quoted
from grideco.spec.io.text import read_text

NESTING_LIMIT = 50
INCLUDE_LIMIT = 20_000
REPEAT_LIMIT = 500_000  # commands in files that were read before


class Includes:
    """Follows a script from file to file."""

    def __init__(self, master: Path) -> None:
        self.folder = master.parent  # OpenDSS's working directory
        self.files: dict[Path, None] = {}
        self._open = [master]
        self._statements: dict[Path, list[Command]] = {}
        self._includes = self._repeats = 0
        self._locate = cache(locate)

    def lines(self, path: Path) -> list[Command]:
        """The lines of a file that are neither blank nor comments."""
        if path not in self._statements:
            self.files[path] = None
            numbered = statements(read_text(path))
            self._statements[path] = [Command(line, path, number) for number, line in numbered]
        return self._statements[path]

    def follow(self, path: Path, place: Command, *, stays: bool) -> Iterator[Command]:
        """The lines of a file that `place` includes. Its folder `stays` the working directory."""
        self._includes += 1
        self._repeats += len(self._statements.get(path, ()))
        for count, limit, words in (
            (self._includes, INCLUDE_LIMIT, "includes files more than {:,} times"),
            (self._repeats, REPEAT_LIMIT, "repeats more than {:,} commands"),
        ):
            if count > limit:
                cause = f"the script {words.format(limit)}, which is the limit"
                remedy = "Check for files that are redirected to again and again."
                raise InputError(Fault(cause, remedy, place.file, place.line))
        before, self.folder = self.folder, path.parent
        self._open.append(path)
        yield from self.lines(path)
        self._open.pop()
        self.folder = path.parent if stays else before

    def loop(self, path: Path) -> str:
        """Why the file cannot be included here, or ""."""
        if path in self._open or len(self._open) >= NESTING_LIMIT:
            return f"{quoted(path.name)} includes itself, or is over {NESTING_LIMIT} files deep"
        return ""

    def find(self, names: list[str], *folders: Path) -> Path:
        """`locate` a file, and list it among those that are read."""
        path = self.locate(names, *folders)
        self.files[path] = None
        return path

    def locate(self, names: list[str], *folders: Path) -> Path:
        """The first of these names in the first of these folders. Raises PathError."""
        errors = []
        for folder in dict.fromkeys(folders):
            for name in names:
                try:
                    return self._locate(name, folder)
                except PathError as error:
                    errors.append(error)
        raise errors[0]
