"""The commands and data files that give load shapes their values, made ready for OpenDSS."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from grideco.compiler.feeders.opendss.script.syntax import parameters
from grideco.compiler.feeders.script import Command, FeederScript, ShapeEdit
from grideco.spec.io.reading import FILE_LIMIT, read_bytes
from grideco.spec.io.text import decode

_SHAPE_EDIT = re.compile(r"(Batch)?Edit \W?loadshape\.|New \W?loadshape\..*=")
_NOT_PLAIN = re.compile(rb"[\0\x1a\x80-\xff]|\r(?!\n)")


def edits_by_shape(edits: Iterable[ShapeEdit]) -> dict[str, list[ShapeEdit]]:
    """The edits that make each "loadshape.name", in order, with those of any that it copies."""
    found: dict[str, list[ShapeEdit]] = defaultdict(list, default=[])
    for edit in edits:
        names = [edit.name]
        if edit.is_batch:
            names = []
            with suppress(re.error):
                names = [name for name in found if re.search(edit.name, name, re.IGNORECASE)]
        for name in names:
            found[name] = [*dict.fromkeys([*found[name], *found.get(edit.like, ()), edit])]
    return {f"loadshape.{name}": own for name, own in found.items()}


def with_shapes(script: FeederScript, edits: Mapping[ShapeEdit, Command]) -> list[Command]:
    """The script's commands with these edits of load shapes, each where the user wrote it."""
    added: dict[int, list[Command]] = defaultdict(list)
    for edit in filter(edits.__contains__, script.shape_edits):
        added[edit.position].append(edits[edit])
    commands = []
    for count, command in enumerate(script.commands, start=1):
        commands += [command] * (not _SHAPE_EDIT.match(command.text)) + added.get(count, [])
    return commands


def files_of(edit: ShapeEdit) -> Iterator[tuple[str, str, Path | None, bool]]:
    """Each property of an edit: its name, its value, any file, and whether that file is text."""
    longest: Sequence[Path] = sorted(edit.files, key=lambda file: -len(str(file)))
    for given in parameters(edit.command.text):
        file = next((one for one in longest if str(one) in given.value), None)
        kind = given.name if given.name.endswith("file") else given.value.lstrip()
        yield given.name, given.value, file, not kind.lower().startswith(("s", "d"))


class Copies:
    """Copies of shapes' files in a folder, for OpenDSS to open.

    A worker has no other way to the user's files, and OpenDSS reads only plain ASCII lines.
    """

    def __init__(self, folder: str, most_bytes: int | None = None) -> None:
        self._folder, self._bytes_left = Path(folder), most_bytes
        self._paths: dict[str, str] = {}

    def command(self, edit: ShapeEdit) -> Command:
        """The edit's command, which names the copies. Raises InputError."""
        if not edit.files:
            return edit.command
        for _, _, file, is_text in files_of(edit):
            if file and str(file) not in self._paths:
                self._paths[str(file)] = self._copy(file, is_text)
        names = sorted(self._paths.keys() & map(str, edit.files), key=len, reverse=True)
        text = edit.command.text
        if names:
            text = re.sub("|".join(map(re.escape, names)), lambda at: self._paths[at[0]], text)
        return replace(edit.command, text=text)

    def _copy(self, file: Path, is_text: bool) -> str:
        content = read_bytes(file, FILE_LIMIT if self._bytes_left is None else self._bytes_left)
        if self._bytes_left is not None:
            self._bytes_left -= len(content)
        if is_text and _NOT_PLAIN.search(content):
            content = decode(content, file).encode()
        copy = self._folder / str(len(self._paths))
        copy.write_bytes(content)
        return str(copy)
