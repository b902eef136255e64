"""Finding an element of a feeder by the name that a message gives it."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from grideco.compiler.feeders.wiring import element_of
from grideco.compiler.model.limits.kinds import limit_keys
from grideco.runtime.connection.models import Step
from grideco.runtime.result.view import BranchRow, FeederView

KINDS = ("site", "bus", "transformer", "line", "capacitor", "project")  # the likeliest first
_NEW_SERVICE = re.compile(r".+? at (.+?)(?: on [A-Ca-c]{1,2})?")  # such as "pad-500 at Library"


class Span(NamedTuple):
    """The rows of an element's two buses. They are one and the same unless it is a line."""

    kind: str
    start: int
    end: int


class Elements:
    """A feeder's named parts. Names are compared without their case, as OpenDSS does."""

    def __init__(self, buses: Mapping[str, int], branches: Sequence[BranchRow]) -> None:
        self._rows: dict[tuple[str, str], tuple[int, int]] = {}
        self._add("bus", buses.items())
        for each in branches:
            kind = "transformer" if element_of(each.kind, "")[0] == "transformer" else "line"
            start = each.start if kind == "line" else each.end
            self._rows.setdefault((kind, each.name.casefold()), (start, each.end))

    @classmethod
    def of(cls, view: FeederView) -> "Elements":
        view = view.with_secondaries()
        own = cls({bus.name: row for row, bus in enumerate(view.buses)}, view.branches)
        own._add("site", ((site.name, site.bus) for site in view.sites))
        own._add("capacitor", view.capacitors.items())
        for each in view.upgrades:
            rows = [*each.buses, *(view.branches[row].end for row in each.branches)]
            own._add("project", ((each.name, row) for row in rows[len(rows) // 2 :][:1]))
        return own

    def _add(self, kind: str, rows: Iterable[tuple[str, int]]) -> None:
        self._rows |= {(kind, name.casefold()): (row, row) for name, row in rows}

    def find(self, name: str, kinds: Sequence[str] = KINDS) -> Span | None:
        """A new transformer that the plan does not buy stands at its site."""
        key = name.casefold()
        for kind in kinds:
            if rows := self._rows.get((kind, key)):
                return Span(kind, *rows)
        rows = self._rows.get(("site", site_of_service(key)))
        return rows and Span("site", *rows)


def site_of_service(name: str) -> str:
    """The site in a new transformer's name. Empty for any other name."""
    return found[1] if (found := _NEW_SERVICE.fullmatch(name)) else ""


def limiting_element(elements: Elements, step: Step) -> Span | None:
    """The bus, line or transformer whose limit a request reaches."""
    key = limit_keys().get(step.limited_by)
    return elements.find(step.element, [key.kind.element]) if key and step.element else None
