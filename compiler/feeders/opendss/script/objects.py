"""The lines of a script that define and edit objects."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from grideco.compiler.feeders.opendss.engine.context import classes, properties
from grideco.compiler.feeders.opendss.engine.rehearsal import Rehearsal
from grideco.compiler.feeders.opendss.script import policy
from grideco.compiler.feeders.opendss.script.edits import Lookup, make_safe, shape_setting
from grideco.compiler.feeders.opendss.script.syntax import is_yes, parameters, quote
from grideco.compiler.feeders.opendss.script.transcript import Transcript
from grideco.compiler.feeders.paths import PathError
from grideco.compiler.feeders.script import Command, ShapeEdit
from grideco.spec.diagnostics import quoted, suggestion


@dataclass(frozen=True)
class _Edit:
    verb: str
    kind: str
    name: str
    text: str
    place: Command
    folder: Path


class Objects:
    """Passes on `New`, `Edit` and `~`, less the properties that write files or load libraries."""

    def __init__(self, record: Transcript) -> None:
        self._record = record
        self.active: tuple[str, str] | None = None  # None where OpenDSS must be asked
        self.defined: dict[str, set[str]] = {}  # class -> names, in lower case
        self.allows_duplicates = False
        # A snapshot needs only load shapes in actual kW, so the others' files may be absent.
        self._held: dict[int, _Edit] = {}  # by their number among the record's shape edits
        self._actual: set[str] = set()
        self._shape_verb = "New"  # which edits a shape too; OpenDSS takes no Edit before a circuit

    def define(self, verb: str, rest: str) -> None:
        """`New`, `Edit` or `BatchEdit`."""
        record, target = self._record, next(parameters(rest), None)
        kind, name = self._identify(record.resolve(target.value)) if target else ("", "")
        if target is None or not name or rest[target.end :].startswith("="):
            remedy = f"Write '{verb} Class.name' and its properties."
            record.refuse(f"{verb.lower()} names no object", remedy)
        elif kind not in classes() and kind != "circuit":
            remedy = f"{suggestion(kind, classes())}Otherwise remove it."
            record.leave_out(f"{quoted(target.value)} is of a class that is not supported", remedy)
            self.active = ("monitor", name)  # so that its further lines are skipped too
        elif verb == "New":
            self._edit(*self._register(kind, name), rest[target.end :])
        else:
            self._edit(verb, kind, name, rest[target.end :])

    def assign(self, owner: str, text: str) -> None:
        """`class.name.property=value`, where the class or both may be left out."""
        self._edit(
            "Edit", *self._identify(owner or self._record.child.ask(Rehearsal.selected)), text
        )

    def more(self, text: str) -> None:
        """`~` or `More`."""
        self._edit("~", *self._active(), text)

    def find_data(self, name: str, folder: Path) -> str:
        """The absolute path of a data file."""
        record = self._record
        try:
            return str(
                record.includes.find([record.resolve(name)], folder, record.place.file.parent)
            )
        except PathError as error:
            remedy = f"Correct the name, or put the file in {folder}."
            record.refuse(f"cannot read {quoted(name)}: {error}", remedy)
            return name

    def _active(self) -> tuple[str, str]:
        return self.active or self._record.child.ask(Rehearsal.active)

    def _identify(self, target: str) -> tuple[str, str]:
        kind, dot, name = target.partition(".")
        return (kind.lower(), self._record.resolve(name)) if dot else (self._active()[0], target)

    def _register(self, kind: str, name: str) -> tuple[str, str, str]:
        """The verb, class and name for a `New`. As in EPRI's OpenDSS, a repeated one is an edit."""
        if kind == "circuit":
            return "New", kind, name
        if kind not in self.defined:  # OpenDSS has objects of its own in some classes
            is_stocked = kind == "vsource" or "enabled" not in properties(kind)
            stock = self._record.child.ask(Rehearsal.names, kind) if is_stocked else ()
            self.defined[kind] = set(stock)
        taken = self.defined[kind]
        if name.lower() in taken:
            if "enabled" not in properties(kind):
                return "Edit", kind, name
            if not self.allows_duplicates:
                self._record.warn(f"{kind} {name} is defined again, which changes the earlier one")
                return "Edit", kind, name
            name += f"_{len(taken)}"
            while name.lower() in taken:
                name += "_"
        taken.add(name.lower())
        return "New", kind, name

    def _edit(self, verb: str, kind: str, name: str, text: str) -> None:
        record = self._record
        edit = _Edit(verb, kind, name, text, record.place, record.includes.folder)
        if kind == "circuit" and verb != "New":
            return record.warn(
                "OpenDSS ignores an edit of the circuit; edit Vsource.source instead"
            )
        if kind not in classes() and kind != "circuit":
            remedy = "Define the object first, with 'New Class.name'."
            return record.refuse("these properties belong to no object", remedy)
        is_known = verb != "BatchEdit" and name.lower() in self.defined.get(kind, ())
        if (
            verb == "Edit"
            and not is_known
            and not record.child.ask(Rehearsal.has, f"{kind}.{name}")
        ):
            record.warn(f"there is no {kind} {name}, so this edit is ignored")
        if kind == "monitor" or kind in policy.TIME_SERIES_CLASSES:
            if verb != "~":  # the object alone, since later lines may name it
                off = "enabled=no" if kind == "monitor" else ""
                record.emit(f"{verb} {quote(f'{kind}.{name}')} {off}")
            if kind == "loadshape":
                self._hold(edit)
        else:
            self._emit(edit, verb)
        if kind == "circuit":
            record.circuit, self._shape_verb = record.place, "Edit"
            record.child.run(policy.TRUST_NAMES)
        if verb != "~":
            self.active = (kind, name) if is_known and kind in policy.PLAIN_CLASSES else None
        return None

    def _emit(self, edit: _Edit, verb: str) -> None:
        find = partial(self.find_data, folder=edit.folder)
        self._record.emit(_command(edit, verb, self._safe(edit, find)))

    def _safe(self, edit: _Edit, find: Lookup) -> str:
        record, kind = self._record, "vsource" if edit.kind == "circuit" else edit.kind
        safe = make_safe(kind, edit.text, find, record.resolve)
        for cause, remedy in safe.refusals:
            record.leave_out(f"{edit.kind} {edit.name} {cause}", remedy)
        if safe.unread:
            record.warn(f"OpenDSS stops at an empty value, and ignores {quoted(safe.unread)}")
        return safe.text.strip()

    def _hold(self, edit: _Edit) -> None:
        """Keep a load shape's properties back until it holds kW, which replace its loads' own."""
        record, name = self._record, edit.name.lower()
        edit = self._note(edit)
        self._held[len(record.shape_edits) - 1] = edit
        if is_yes(record.resolve(shape_setting(edit.text, "useactual"))):
            self._actual.add(name)
        elif not (self._actual and (name in self._actual or _ties_shapes(edit))):
            return
        is_tied = any(map(_ties_shapes, self._held.values()))
        if is_tied:
            self._actual |= self.defined.get("loadshape", set())
        for number, one in list(self._held.items()):
            if is_tied or one.name.lower() == name:
                record.place = self._held.pop(number).place
                record.shape_edits[number] = replace(
                    record.shape_edits[number], is_in_snapshot=True
                )
                self._emit(one, "BatchEdit" if one.verb == "BatchEdit" else self._shape_verb)

    def _note(self, edit: _Edit) -> _Edit:
        """Record a load shape's edit, to be run if its values are ever asked for."""
        record, is_batch = self._record, edit.verb == "BatchEdit"
        files: list[Path] = []
        absent: list[str] = []

        def find(written: str) -> str:
            name = record.resolve(written)
            try:
                files.append(record.includes.locate([name], edit.folder, edit.place.file.parent))
            except PathError as error:
                absent.append(f"its file {quoted(name)} cannot be found: {error}")
                return name
            return str(files[-1])

        edit = replace(edit, text=self._safe(edit, find))
        text = _command(edit, edit.verb if is_batch else self._shape_verb, edit.text)
        record.shape_edits.append(
            ShapeEdit(
                name=edit.name if is_batch else edit.name.lower(),
                is_batch=is_batch,
                command=replace(edit.place, text=text),
                position=len(record.commands),
                files=tuple(files),
                absent=next(iter(absent), ""),
                like=record.resolve(shape_setting(edit.text, "like")).lower(),
            )
        )
        return edit


def _command(edit: _Edit, verb: str, settings: str) -> str:
    return (
        f"~ {settings}" if verb == "~" else f"{verb} {quote(f'{edit.kind}.{edit.name}')} {settings}"
    )


def _ties_shapes(edit: _Edit) -> bool:
    return edit.verb == "BatchEdit" or bool(shape_setting(edit.text, "like"))
