"""Collects the OpenDSS commands of a translation, with its names, warnings and faults."""

import re
from collections import Counter, defaultdict

from grideco.compiler.feeders.gridlabd.objects import GlmObject
from grideco.compiler.feeders.script import Command, Regulator, Shape
from grideco.spec.diagnostics import Collecting, InputError, naming, raise_faults

_UNSAFE = re.compile(r"[^a-z0-9_-]")


class Writer(Collecting):
    """As a context manager it keeps an InputError and goes on, so that all faults are found."""

    def __init__(self) -> None:
        super().__init__([])
        self.commands: list[Command] = []
        self.elements: dict[str, str] = {}
        self.regulators: dict[str, Regulator] = {}
        self.capacitors: dict[str, dict[str, str]] = {}
        self.phase_kva: dict[str, tuple[float, ...]] = {}
        self.shapes: dict[str, Shape | str] = {}
        self.following: dict[tuple[GlmObject, str], str] = {}  # a power's shape, by its property
        self._warnings: dict[str, dict[str, None]] = defaultdict(dict)
        self._taken: Counter[tuple[str, str]] = Counter()

    def refuse(self, error: InputError) -> None:
        self.faults += error.faults

    def raise_faults(self) -> None:
        in_order = sorted(self.faults, key=lambda fault: (str(fault.file), fault.line or 0))
        raise_faults(dict.fromkeys(in_order))

    def warn(self, text: str, item: GlmObject) -> None:
        self._warnings[text][item.name] = None

    @property
    def warnings(self) -> list[str]:
        """One for each cause, with the objects that it concerns."""
        return [naming("glm", names) + f": {text}" for text, names in self._warnings.items()]

    def unique(self, kind: str, name: str) -> str:
        """A name that OpenDSS takes as one word, and that nothing else of this kind has."""
        safe = stem = _UNSAFE.sub("_", name.lower())[:100]
        while self._taken[kind, safe]:
            self._taken[kind, stem] += 1
            safe = f"{stem}_{self._taken[kind, stem]}"
        self._taken[kind, safe] = 1
        return safe

    def command(self, origin: GlmObject, text: str) -> None:
        self.commands.append(Command(text, origin.start.file, origin.start.number))

    def new(self, kind: str, origin: GlmObject, settings: str, suffix: str = "") -> str:
        """Define an element that stands for `origin` or a part of it, and return its name."""
        name = self.unique(kind, f"{origin.name}_{suffix}" if suffix else origin.name)
        self.elements[f"{kind.lower()}.{name}"] = origin.name
        self.command(origin, f"New {kind}.{name} {settings}")
        return name
