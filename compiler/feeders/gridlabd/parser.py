"""From the lines of a .glm file to its objects."""

import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from grideco.compiler.feeders.gridlabd.classes import PROPERTIES
from grideco.compiler.feeders.gridlabd.macros import MAX_NESTING, Line, Preprocessor, unquote
from grideco.compiler.feeders.gridlabd.objects import GlmFile, GlmObject
from grideco.spec.diagnostics import Fault, InputError, quoted, raise_faults

_PIECE = re.compile(r"""((?:[^;{}"'$]++|"[^"]*+"|'[^']*+'|\$\{[\w:.]*+\}|["'$])*+)([;{}]?)""")
_HEADER = re.compile(r"(?:(\S+)\s+)?object\s+(?:\w+\.)?(\w+)\s*(?::\s*(\S*))?")
_MODIFY = re.compile(r"modify\s+([^\s.]+)\.(\S+)\s+(.+)")
_SKIPPED_BLOCKS = {"module", "filter", "extern", "intrinsic", "gui"}
_SKIPPED_STATEMENTS = {"module", "class", "filter", "export", "link", "extern"}
_DECLARATION = re.compile(r"(\w+)\s*(?:\[[^\]]*\])?$")
_SETTING_PREFIX = "powerflow::"

Statement = tuple[Line, str]  # its text, and the mark that ended it: ";", "{" or "}"


def parse_glm(path: Path) -> GlmFile:
    return _Parser(path).parse()


def _statements(lines: Iterable[Line], by_line: Callable[[], bool]) -> Iterator[Statement]:
    """While `by_line()` holds, the end of a line ends a statement too."""
    start: Line | None = None
    pieces: list[str] = []
    for line in lines:
        for text, mark in _PIECE.findall(line.text):
            if text := text.strip():
                start = start or line
                pieces.append(text)
            if mark or (start and by_line()):
                _, file, number = start or line
                yield Line("\n".join(pieces), file, number), mark or ";"
                start, pieces = None, []
    if start:
        raise start.error("the file ends in the middle of this statement", "End it with ;.")


class _Parser:
    def __init__(self, path: Path) -> None:
        self.source = Preprocessor()
        self.by_line = False
        self.statements = _statements(self.source.lines(path), lambda: self.by_line)
        self.settings = GlmObject("module", Line("", path, 1), "powerflow")
        self.model = GlmFile(self.settings, GlmObject("clock", Line("", path, 1)), self.source)
        self.changes: list[Line] = []
        self.faults: list[Fault] = []

    def parse(self) -> GlmFile:
        try:
            for line, mark in self.statements:
                self._top_level(line, mark)
        except InputError as error:  # nothing after a broken structure can be trusted
            raise InputError([*self.faults, *error.faults]) from None
        self._index()
        for line in self.changes:
            self._modify(line)
        raise_faults(self.faults)
        for name, value in self.source.variables.items():
            if name.startswith(_SETTING_PREFIX):
                setting = self.settings.start._replace(text=unquote(value))
                self.settings.properties[name.removeprefix(_SETTING_PREFIX)] = setting
        return self.model

    def _reject(self, line: Line, cause: str, remedy: str) -> None:
        self.faults += line.error(cause, remedy).faults

    def _top_level(self, line: Line, mark: str) -> None:
        words = line.text.split()
        keyword = words[0] if words else ""
        if mark == "}":
            raise line.error("a } here closes nothing", "Remove it, or add the missing {.")
        if keyword in ("module", "class") and len(words) > 2 and "\n" in line.text:
            raise _unreadable(line)
        if mark == "{":
            if keyword == "object":
                self._object(line, None, 1)
            elif keyword == "class" and "object" not in words:
                found = (_DECLARATION.search(part.text[-200:]) for part, _ in self._block(line))
                declared = self.model.own_classes.setdefault(words[-1], set())
                declared.update(one[1] for one in found if one)
            elif keyword == "schedule" and len(words) == 2:
                self._schedule(words[1], line)
            elif words == ["clock"]:
                for part, _ in self._block(line, by_line=True):
                    key, _, value = " ".join(part.text.split()).partition(" ")
                    self.model.clock.assign(key, part._replace(text=value))
            elif words == ["module", "powerflow"]:
                self._body(self.settings, line, 1)
            elif keyword in _SKIPPED_BLOCKS and "object" not in words:
                self._block(line)
            else:
                raise _unreadable(line)
        elif keyword == "modify":
            self.changes.append(line)
        elif keyword == "global" and len(words) > 2:
            self.source.variables[words[2].partition("[")[0]] = " ".join(words[3:]).lstrip("= ")
        elif keyword == "script":
            self.source.warnings.append(line.remark("script is skipped: reading runs no program"))
        elif keyword and keyword not in _SKIPPED_STATEMENTS:
            raise _unreadable(line)

    def _block(self, start: Line, by_line: bool = False) -> list[Statement]:
        """All statements up to the } that closes the block."""
        depth, found, self.by_line = 1, [], by_line
        for line, mark in self.statements:
            found.append((line, mark))
            depth += (mark == "{") - (mark == "}")
            if depth == 0:
                self.by_line = False
                return found
        raise _unclosed(start)

    def _schedule(self, name: str, start: Line) -> None:
        blocks: list[list[Line]] = [[]]
        for line, mark in self._block(start, by_line=True):
            if mark == "{":
                if not line.text:  # the block's name stood on the line before
                    del blocks[-1][-1:]
                blocks.append([])
            elif text := line.text.partition("#")[0].strip():
                blocks[-1].append(line._replace(text=text))
        if self.model.schedules.setdefault(name, blocks) is not blocks:
            both = self.model.schedules[name], blocks
            first, second = ([[one.text for one in block] for block in each] for each in both)
            if first != second:
                self._reject(start, f"schedule {name} is already defined", "Keep one of the two.")

    def _object(self, line: Line, outer: GlmObject | None, depth: int) -> None:
        header = _HEADER.fullmatch(line.text)
        if header is None:
            raise _unreadable(line)
        if depth > MAX_NESTING:
            cause = f"objects are nested past the limit of {MAX_NESTING} levels"
            raise line.error(cause, "Look for a missing } above.")
        key, kind, number = header.groups()
        item = GlmObject(kind, line, identifier=f"{kind}:{number}" if number else "")
        if number and ".." in number and kind in PROPERTIES:
            self._reject(line, f"{item.identifier} is a range of objects", "Write each one out.")
        if outer and key:
            outer.nested[key] = item
            outer.properties[key] = line
        elif outer:
            item.nested["parent"] = outer
            item.properties["parent"] = line
        self.model.objects.append(item)
        self._body(item, line, depth)

    def _body(self, item: GlmObject, start: Line, depth: int) -> None:
        for line, mark in self.statements:
            if mark == "{":
                self._object(line, item, depth + 1)
            elif line.text:
                key, *rest = line.text.split(None, 1)
                value = rest[0] if rest else ""
                if "\n" in value and (item.kind in PROPERTIES or item is self.settings):
                    self._reject(line, f"the value of {key} runs into the next line", "Add a ;.")
                item.assign(key, Line(unquote(value), line.file, line.number))
            if mark == "}":
                return
        raise _unclosed(start)

    def _index(self) -> None:
        """Name every object. A repeated id is harmless until something refers to it."""
        index = self.model.index
        for position, item in enumerate(self.model.objects):
            name = item.text("name", "")
            if name in index and item.kind in PROPERTIES:
                first = index[name][0].start
                place = f"{first.file.name}:{first.number}"
                cause = f"the name {quoted(name)} is already used at {place}"
                self._reject(item.properties["name"], cause, "Give each object its own name.")
            if not item.identifier and (given := item.text("id", "")):
                item.identifier = f"{item.kind}:{given}"
            item.name = name or item.identifier
            if not item.name or item.name in index:
                item.name = f"{item.kind}#{position}"
            number = item.identifier.partition(":")[2]
            for key in {item.name, item.identifier, number and f"id:{number}"} - {""}:
                index.setdefault(key, []).append(item)

    def _modify(self, line: Line) -> None:
        match, index = _MODIFY.fullmatch(line.text), self.model.index
        if match is None or len(index.get(match[1], ())) != 1:
            self._reject(line, "this modifies no one object", "Write modify NAME.property value;")
            return
        index[match[1]][0].assign(match[2], line._replace(text=unquote(match[3])))


def _unreadable(line: Line) -> InputError:
    remedy = "Write objects as `object class { property value; }`, and look for a missing ; or }."
    return line.error(f"cannot read {quoted(line.text)}", remedy)


def _unclosed(line: Line) -> InputError:
    return line.error("this block is never closed", "Add its }, or check that the file is whole.")
