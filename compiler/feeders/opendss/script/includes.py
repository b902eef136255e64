"""The files of a script: which one a name means, and how often they may be read."""

import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PureWindowsPath

from grideco.compiler.feeders.opendss.script.syntax import statements
from grideco.compiler.feeders.script import Command
from grideco.spec.diagnostics import Fault, InputError, listed, quoted
from grideco.spec.io.text import read_text

NESTING_LIMIT = 50
INCLUDE_LIMIT = 20_000
REPEAT_LIMIT = 500_000  # commands in files that were read before


class PathError(LookupError):
    """A name fits no file, or more than one."""


def locate(written: str, folder: Path, *, is_folder: bool = False) -> Path:
    """The file that `written` means in a script that runs in `folder`.

    Most were named on Windows, so letter case and the kind of slash are free. An absolute path from
    another machine is looked for under `folder`, by its longest tail that exists there.
    """
    path = PureWindowsPath(written.strip())
    parts = path.parts[1:] if path.anchor else path.parts
    attempts = [(folder, parts)]
    if path.anchor:
        tails = range(len(parts) + is_folder)
        attempts = [(Path(path.anchor.replace("\\", "/")), parts)]
        attempts += [(folder, parts[start:]) for start in tails]
    for start, names in attempts:
        found = _descend(start, names)
        if found and (os.path.isdir if is_folder else os.path.isfile)(found):
            return found.resolve()
    raise PathError("it does not exist")


def _descend(path: Path, names: tuple[str, ...]) -> Path | None:
    for name in names:
        try:
            if (path / name).exists():
                path /= name
                continue
            fits = sorted(one for one in path.iterdir() if one.name.casefold() == name.casefold())
        except (OSError, ValueError):
            return None
        if len(fits) > 1:
            raise PathError(f"it could be any of {listed(one.name for one in fits)}")
        if not fits:
            return None
        path = fits[0]
    return path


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
