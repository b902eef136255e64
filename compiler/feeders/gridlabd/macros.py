"""The macro layer of a .glm file: comments, #include, #define and conditions."""

import operator
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from grideco.compiler.feeders.paths import PathError, descend
from grideco.spec.diagnostics import Fault, InputError, quoted
from grideco.spec.io.text import read_text

MAX_BYTES = 100_000_000  # of all files together, with variables expanded
MAX_LINE_LENGTH = 100_000  # once a variable has been expanded in it
MAX_INCLUDES = 1_000
MAX_NESTING = 32  # of includes, and of objects

_COMMENT = re.compile(r"(?<!:)//.*")  # a URL is not a comment
_VARIABLE = re.compile(r"\$\{([\w:.]+)\}")
_MACRO = re.compile(r"#\s*(\w*)\s*(.*)")
_INCLUDE = re.compile(r"(?:using\s*\(([^)]*)\)\s*)?(?:\"([^\"]+)\"|<([^>]+)>)\s*;?")
_COMPARISON = re.compile(r"([^<>=!]*)(<=|>=|==|!=|<|>)(.*)")
_COMPARE = {
    "<": operator.lt,
    ">": operator.gt,
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
_WITHOUT_EFFECT = {"print", "warning", "verbose", "debug", "option", "setenv", "binpath", "libpath"}
_PROGRAMS = {"system", "exec", "start", "command", "wget", "curl", "on_exit", "gridlabd", "sleep"}


class Line(NamedTuple):
    """Text and where it stands."""

    text: str
    file: Path
    number: int

    def error(self, cause: str, remedy: str) -> InputError:
        return InputError(Fault(cause, remedy, self.file, self.number))

    def remark(self, text: str) -> str:
        return f"{self.file.name}:{self.number}: {text}"


class _Condition(NamedTuple):
    opened: Line
    holds: bool
    within_active: bool


class Preprocessor:
    """Yields the model's own lines, and keeps the variables and the files that it met."""

    def __init__(self) -> None:
        self.variables: dict[str, str] = {}
        self.files: dict[Path, None] = {}
        self.warnings: list[str] = []
        self._open_files: list[Path] = []
        self._size = 0
        self._includes = 0

    def lines(self, path: Path) -> Iterator[Line]:
        content = read_text(path, MAX_BYTES)
        self._count(len(content), Line("", path, 1))
        self.files[path] = None
        self._open_files.append(path.resolve())
        conditions: list[_Condition] = []
        active = True
        for number, raw in enumerate(content.split("\n"), 1):
            text = (_COMMENT.sub("", raw) if "//" in raw else raw).strip()
            if not text:
                continue
            line = Line(text, path, number)
            if active and "${" in text:
                line = self._expand(line)
            macro = _MACRO.match(line.text) if text[0] == "#" else None
            if macro is None:
                if active:
                    yield line
            elif macro[1] in ("if", "ifdef", "ifndef", "ifexist", "else", "endif"):
                active = self._branch(macro[1], macro[2], line, conditions, active)
            elif active:
                yield from self._obey(macro[1], macro[2], line)
        if conditions:
            raise conditions[-1].opened.error("this condition never ends", "Add its #endif.")
        self._open_files.pop()

    def rows(self, name: Line) -> list[Line]:
        """The lines of a data file, but for blanks and comments."""
        path = self._find(name.text, name)
        if path is None:
            remedy = "Put it beside the model, or remove the player."
            raise name.error(f"the player's file {quoted(name.text)} is not there", remedy)
        content = read_text(path, MAX_BYTES)
        self._count(len(content), name)
        self.files[path] = None
        texts = enumerate((text.strip() for text in content.split("\n")), 1)
        rows = [Line(text, path, at) for at, text in texts if text.strip(",;") and text[0] != "#"]
        if not rows:
            raise Line("", path, 1).error("this file has no rows", "Give it times and values.")
        return rows

    def _count(self, size: int, line: Line) -> None:
        self._size += size
        if self._size > MAX_BYTES:
            cause = f"the model is larger than the limit of {MAX_BYTES // 10**6} MB"
            raise line.error(cause, "Keep one feeder in it, with less data.")

    def _expand(self, line: Line) -> Line:
        """An unknown variable stays as it is, and is a fault only where its value matters."""
        values = (self.variables.get(name, "") for name in _VARIABLE.findall(line.text))
        added = sum(map(len, values))
        if added > MAX_LINE_LENGTH:
            cause = f"the variables in this line expand past {MAX_LINE_LENGTH:,} characters"
            raise line.error(cause, "Look for a #define that repeats another many times.")
        self._count(added, line)
        text = _VARIABLE.sub(lambda match: self.variables.get(match[1], match[0]), line.text)
        return line._replace(text=text)

    def _branch(
        self, macro: str, argument: str, line: Line, conditions: list[_Condition], active: bool
    ) -> bool:
        """Follow a conditional macro, and tell whether the lines after it count."""
        if macro not in ("else", "endif"):
            holds = active and self._holds(macro, argument, line)
            conditions.append(_Condition(line, holds, active))
            return holds
        if not conditions:
            raise line.error(f"#{macro} has no #if before it", "Remove it, or add the #if.")
        if macro == "endif":
            return conditions.pop().within_active
        return conditions[-1].within_active and not conditions[-1].holds

    def _holds(self, macro: str, argument: str, line: Line) -> bool:
        if macro == "ifexist":
            return self._find(unquote(argument), line) is not None
        if macro != "if":
            return (argument in self.variables) == (macro == "ifdef")
        match = _COMPARISON.fullmatch(argument)
        if match is None or "${" in argument:
            remedy = "Write it as #if NAME == value, with a #define for every variable."
            raise line.error(f"cannot evaluate the condition {quoted(argument)}", remedy)
        left, right = match[1].strip(), match[3].strip()
        sides = unquote(self.variables.get(left, left)), unquote(right)
        try:
            return bool(_COMPARE[match[2]](*map(float, sides)))
        except ValueError:
            return bool(_COMPARE[match[2]](*sides))

    def _obey(self, macro: str, argument: str, line: Line) -> Iterator[Line]:
        if macro == "include":
            yield from self.lines(self._included(argument, line))
        elif macro in ("define", "set"):
            self._define(argument)
        elif macro == "undef":
            self.variables.pop(argument, None)
        elif macro == "error":
            raise line.error(f"the file stops with #error {argument}", "Do as it says.")
        elif macro in _PROGRAMS:
            self.warnings.append(line.remark(f"#{macro} is skipped: reading runs no program"))
        elif macro not in _WITHOUT_EFFECT:
            raise line.error(f"the macro #{macro} is not supported", "A comment starts with //.")

    def _define(self, assignment: str) -> None:
        name, _, value = assignment.partition("=")
        self.variables[name.strip()] = value.strip()

    def _included(self, argument: str, line: Line) -> Path:
        match = _INCLUDE.fullmatch(argument)
        if match is None:
            raise line.error("this #include names no file", 'Write it as #include "name.glm".')
        for assignment in match[1].split(",") if match[1] else ():
            self._define(assignment)
        name = match[2] or match[3]
        path = self._find(name, line)
        if path is None:
            remedy = "Put it beside this file, or correct its path. Nothing is downloaded."
            raise line.error(f"the included file {quoted(name)} is not there", remedy)
        if path.resolve() in self._open_files:
            raise line.error(f"{quoted(name)} includes itself", "Remove an #include of the cycle.")
        self._includes += 1
        if len(self._open_files) > MAX_NESTING or self._includes > MAX_INCLUDES:
            cause = f"includes exceed the limit of {MAX_NESTING} levels or {MAX_INCLUDES:,} in all"
            raise line.error(cause, "Join some of the files.")
        return path

    def _find(self, name: str, line: Line) -> Path | None:
        """Look beside the main file, as a run from there does, then beside the including one."""
        for folder in (next(iter(self.files)).parent, line.file.parent):
            try:
                path = descend(folder, Path(name.replace("\\", "/")).parts)
            except PathError as error:
                remedy = "Write the name in the letter case of the file that is meant."
                raise line.error(f"{quoted(name)} is not clear: {error}", remedy) from None
            if path and path.is_file():
                return path
        return None


def unquote(text: str) -> str:
    in_quotes = len(text) > 1 and text[0] == text[-1] and text[0] in "\"'"
    return text[1:-1] if in_quotes else text
