"""YAML as a tree of text that remembers where each value was written.

Scalars stay text until a model says what they are, so YAML's guesses never apply: `no` is not
false, an id with a leading zero is not octal, and `2e6` is a number wherever one is wanted.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import yaml

from grideco.spec.diagnostics import Fault, InputError, quoted
from grideco.spec.io.reading import MEGABYTE
from grideco.spec.io.text import read_text

SIZE_LIMIT = MEGABYTE
VALUE_LIMIT = 100_000  # counting each alias as all that it stands for
DEPTH_LIMIT = 20

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NULLS = {"", "~", "null", "Null", "NULL"}
_QUOTED_WINDOWS_PATH = re.compile(r'"[^"\n\\]*\\[^"\n]*\.\w{2,7}"')
_DELIBERATE_ESCAPE = re.compile(r"\\(?:\\|x[0-9a-fA-F]{2}|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})")
# The braces of a ${VARIABLE} would end a {flow mapping}, so private-use letters stand in for them.
_VARIABLE = re.compile(r"\$\{(\w+)\}")
_BRACES = str.maketrans("\ue000\ue001", "{}")
_INDENT = re.compile(r"^[ \t]+", re.MULTILINE)


@dataclass(frozen=True)
class YamlNode:
    """A value and its place. The value of a key has the key's line."""

    value: "str | list[YamlNode] | dict[str, YamlNode] | None"
    file: Path | str
    line: int | None


def read_document(path: Path, faults: list[Fault]) -> YamlNode:
    """The tree of a YAML file. Repeated keys go to `faults`; worse raises InputError."""
    return parse_document(read_text(path, SIZE_LIMIT), path, faults)


def parse_document(text: str, file: Path | str, faults: list[Fault]) -> YamlNode:
    """The tree of YAML text, which messages will call `file`."""
    text = _QUOTED_WINDOWS_PATH.sub(_keep_backslashes, text.replace("\xa0", " "))
    text = _VARIABLE.sub("$\ue000\\1\ue001", text)
    tabbed = next((match for match in _INDENT.finditer(text) if "\t" in match[0]), None)
    if tabbed is None:
        return _Builder(text.replace("\t", " "), file, faults).document()
    # Tabs have no fixed width, so they are accepted where every usual width means the same.
    outcomes, errors = [], []
    for width in (2, 4, 8):
        found: list[Fault] = []
        spaced = "\n".join(_expand_indent(line, width) for line in text.split("\n"))
        try:
            outcomes.append((_Builder(spaced, file, found).document(), found))
        except InputError as error:
            errors.append(error)
    if outcomes and all(outcome == outcomes[0] for outcome in outcomes):
        faults += outcomes[0][1]
        return outcomes[0][0]
    line = text.count("\n", 0, tabbed.start()) + 1
    tabs = Fault("a tab leaves the indentation unclear", "Indent with spaces only.", file, line)
    raise InputError([tabs] if outcomes else [*errors[0].faults, tabs])


def _expand_indent(line: str, width: int) -> str:
    return _INDENT.sub(lambda indent: indent[0].expandtabs(width), line).replace("\t", " ")


def _keep_backslashes(match: re.Match[str]) -> str:
    """In "data\\node.glm", YAML would read a line break."""
    is_raw = "\\" in _DELIBERATE_ESCAPE.sub("", match[0])
    return match[0].replace("\\", "\\\\") if is_raw else match[0]


class _Builder:
    """Builds the tree from PyYAML's events, and stops as soon as a limit is passed.

    `yaml.compose` would refuse an anchor that is defined twice, which YAML allows.
    """

    def __init__(self, text: str, file: Path | str, faults: list[Fault]) -> None:
        self.text, self.file, self.faults = text, file, faults
        self.events: Iterator[yaml.Event] = yaml.parse(text, Loader=_LOADER)
        self.anchors: dict[str, tuple[YamlNode, int, int]] = {}  # with its size and height
        self.size = 0
        self.deepest = 0

    def document(self) -> YamlNode:
        roots = []
        try:
            for event in self.events:
                if isinstance(event, yaml.NodeEvent):
                    roots.append(self.node(event, 0))
        except yaml.YAMLError as error:
            raise InputError(self.syntax_fault(error)) from error
        roots = [root for root in roots if root.value is not None]
        if len(roots) > 1:
            cause = "a second YAML document starts here"
            raise self.refusal(cause, "Remove the '---' line above it.", roots[1].line)
        return roots[0] if roots else YamlNode(None, self.file, 1)

    def node(self, event: yaml.Event, depth: int) -> YamlNode:
        assert isinstance(event, yaml.NodeEvent) and event.start_mark is not None
        line = event.start_mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                cause = f"the alias *{event.anchor} has no finished anchor before it"
                raise self.refusal(cause, "Define the anchor first, or quote the text.", line)
            node, size, height = self.anchors[event.anchor]
            self.count(size, depth + height, line)
            return node
        size_before, deepest_before = self.size, self.deepest
        self.deepest = 0
        self.count(1, depth, line)
        tag = getattr(event, "tag", None)
        if tag and not re.fullmatch(r"!|tag:yaml.org,2002:(str|int|float|bool|null|map|seq)", tag):
            raise self.refusal(f"the YAML tag {quoted(tag)} is not supported", "Remove it.", line)
        if isinstance(event, yaml.ScalarEvent):
            node = YamlNode(_scalar(event), self.file, line)
        elif isinstance(event, yaml.SequenceStartEvent):
            node = YamlNode(
                [self.node(item, depth + 1) for item in self.members()], self.file, line
            )
        else:
            node = YamlNode(self.mapping(depth + 1), self.file, line)
        if event.anchor:
            self.anchors[event.anchor] = (node, self.size - size_before, self.deepest - depth)
        self.deepest = max(self.deepest, deepest_before)
        return node

    def members(self) -> Iterator[yaml.Event]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def mapping(self, depth: int) -> dict[str, YamlNode]:
        entries: dict[str, YamlNode] = {}
        merged: dict[str, YamlNode] = {}
        previous, previous_end = "", -1
        for event in self.members():
            key = self.node(event, depth)
            value_event = next(self.events)
            value = replace(self.node(value_event, depth), line=key.line)
            if not isinstance(key.value, str):
                remedy = "Write 'key: value', and put quotes around text that holds braces."
                raise self.refusal("a key here is empty or is not plain text", remedy, key.line)
            assert event.start_mark and event.end_mark and value_event.end_mark
            follows_comma = event.start_mark.index == previous_end + 1 and value.value is None
            if follows_comma and re.fullmatch(r"[\d.]+", key.value) and previous in entries:
                # YAML splits {budget: 2,000,000} at its commas.
                joined = f"{entries[previous].value},{key.value}"
                entries[previous] = replace(entries[previous], value=joined)
                previous_end = event.end_mark.index
                continue
            previous = key.value
            previous_end = value_event.end_mark.index if isinstance(value.value, str) else -9
            if key.value == "<<":
                merged = self.merge_sources(value) | merged
            elif key.value in entries:
                first = entries[key.value].line
                cause = f"the key {quoted(key.value)} is repeated (first on line {first})"
                self.faults.append(Fault(cause, "Keep one of the two.", self.file, key.line))
            else:
                entries[key.value] = value
        return merged | entries

    def merge_sources(self, value: YamlNode) -> dict[str, YamlNode]:
        merged: dict[str, YamlNode] = {}
        for source in value.value if isinstance(value.value, list) else [value]:
            if not isinstance(source.value, dict):
                raise self.refusal("'<<' merges only mappings", "Give it an alias.", value.line)
            merged = source.value | merged
        return merged

    def count(self, values: int, depth: int, line: int) -> None:
        self.size += values
        self.deepest = max(self.deepest, depth)
        if self.size > VALUE_LIMIT:
            cause = f"with its aliases expanded, this passes the limit of {VALUE_LIMIT:,} values"
            raise self.refusal(cause, "Use fewer aliases, and keep long lists in tables.", line)
        if depth > DEPTH_LIMIT:
            cause = f"this is nested past the limit of {DEPTH_LIMIT} levels"
            raise self.refusal(cause, "Check the brackets and the indentation.", line)

    def refusal(self, cause: str, remedy: str, line: int | None) -> InputError:
        return InputError(Fault(cause, remedy, self.file, line))

    def syntax_fault(self, error: yaml.YAMLError) -> Fault:
        if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
            control = re.search(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]", self.text)
            line = self.text.count("\n", 0, control.start()) + 1 if control else None
            return Fault("a control character is not valid YAML", "Remove it.", self.file, line)
        cause = f"this is not valid YAML: {error.problem}"
        if error.context and error.context_mark:
            cause += f" ({error.context}, from line {error.context_mark.line + 1})"
        remedy = (
            "Check the indentation, the brackets and the space after each colon. "
            "Put quotes around text that holds : # { } [ or ]."
        )
        return Fault(cause, remedy, self.file, error.problem_mark.line + 1)


def _scalar(event: yaml.ScalarEvent) -> str | None:
    text: str = event.value.translate(_BRACES)
    if event.style:
        return text
    if len(text) > 1 and text[0] + text[-1] in ("“”", "‘’"):  # a word processor's quotes
        return text[1:-1]
    return None if text in _NULLS else text
