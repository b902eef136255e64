"""Making each element that a page names a link to its place on one of the page's maps.

A template marks a name as `<bdi data-is="KIND">`. Within a message, a name is known by its quotes.
"""

import ast
import contextlib
import html
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from markupsafe import Markup

from grideco.runtime.output.elements import KINDS, Elements, site_of_service
from grideco.runtime.output.report.canvas import Canvas, Point
from grideco.runtime.output.report.layout import Layout
from grideco.runtime.output.report.markup import tag, text

# All that users wrote is escaped by now, so each "<" begins one of our own tags.
_TAG = re.compile(r"(<[^>]*>)")
_UNLINKED = re.compile(r"<(/?)(?:svg|a|code|summary|label|h1)[ >]")
_MARKED = re.compile(r'<bdi data-is="(\w*)">')
_ON_FEEDER = re.compile(r'<\w+ [^>]*data-feeder="([^"]*)"')
_NAME = re.compile(
    r"(?P<noun>\w+ )?(?<![\w;])(?P<quote>&#39;|&#34;)(?P<name>.+?)(?P=quote)(?!\w)"
    r"(?P<type> charger)?"
    r"|\b(?P<class>Line|Transformer|AutoTrans|Capacitor)\.(?P<element>[\w.\-]*\w)"
)
_MOST_NAMED = 50  # in one warning
_KIND_AFTER = {
    **{kind: (kind,) for kind in KINDS},
    "switch": ("line",),
    "regulator": ("transformer",),
    "autotrans": ("transformer",),
    **dict.fromkeys(("zone", "type", "snapshot", "in", "new", "block", "tract"), ()),
}


class Drawn(NamedTuple):
    """A feeder on a page. `maps` has the id of the figure for each kind, and for "" the others'."""

    elements: Elements
    layout: Layout
    canvas: Canvas
    maps: Mapping[str, str]


@dataclass
class Links:
    """`feeders` are by name in a territory. `sites` have their figure and their place in it."""

    feeders: Mapping[str, Drawn] = field(default_factory=dict)
    sites: Mapping[str, tuple[str, Point]] = field(default_factory=dict)

    def __call__(self, page: str) -> Markup:
        """The page's HTML with the links."""
        parts, depth, feeder = _TAG.split(page), 0, ""
        for at in range(2, len(parts), 2) if self.feeders or self.sites else ():
            before, words = parts[at - 1 : at + 1]
            if unlinked := _UNLINKED.match(before):
                depth += -1 if unlinked[1] else 1
            elif before.startswith(("<tr", "<li", "<p")):
                feeder = html.unescape(found[1]) if (found := _ON_FEEDER.match(before)) else ""
            if depth:
                continue
            if marked := _MARKED.match(before):
                kinds = (marked[1],) if marked[1] else KINDS
                parts[at] = self._link(words, html.unescape(words), kinds, feeder)
            else:
                parts[at] = self._in_message(words, feeder)
        return Markup("".join(parts))

    def _in_message(self, words: str, feeder: str) -> str:
        def meant(found: re.Match[str]) -> str:
            """The feeder that the words after a name give, or else that of the words before."""
            after = html.unescape(words[found.end() :])
            if not (on := re.match(r"(?: \([^()]*\))? on ", after)):
                return feeder
            named = (name for name in self.feeders if name and after.startswith(name, on.end()))
            return max(named, key=len, default=feeder)

        def linked(found: re.Match[str]) -> str:
            nonlocal feeder
            if found["class"]:
                kinds = _KIND_AFTER[found["class"].lower()]
                return self._link(found[0], found["element"], kinds, meant(found))
            noun, name = (found["noun"] or "").strip().lower(), html.unescape(found["name"])
            with contextlib.suppress(SyntaxError, ValueError):  # it is quoted as Python would
                name = ast.literal_eval(html.unescape(found.expand(r"\g<quote>\g<name>\g<quote>")))
            if noun == "feeder":
                feeder = name
            if noun == "feeder" or found["type"]:
                return found[0]
            link = self._link(found["name"], name, _KIND_AFTER.get(noun, KINDS), meant(found))
            return f"{found['noun'] or ''}{found['quote']}{link}{found['quote']}"

        return _NAME.sub(linked, words)

    def _link(self, shown: str, name: str, kinds: tuple[str, ...], feeder: str) -> str:
        if not kinds or not (found := self._place(name, kinds, feeder)):
            return shown
        figure, (x, y) = found
        at = f"{100 * x:.2f} {100 * y:.2f}"
        return f'<a class="place" href="#{figure}" data-at="{at}">{shown}</a>'

    def _place(self, name: str, kinds: tuple[str, ...], feeder: str) -> tuple[str, Point] | None:
        """None also for a name that several feeders have, unless the text says which is meant."""
        if "site" in kinds and name in self.sites:
            return self.sites[name]
        among = [self.feeders[feeder]] if feeder in self.feeders else self.feeders.values()
        found = [(span, each) for each in among if (span := each.elements.find(name, kinds))]
        if len(found) != 1:
            return None
        [(span, drawn)] = found
        if span.kind == "site" and site_of_service(name) in self.sites:
            return self.sites[site_of_service(name)]
        (x, y), (to_x, to_y) = drawn.layout.course(span.start, span.end)[-2:]
        middle = drawn.canvas.share(((x + to_x) / 2, (y + to_y) / 2))
        return drawn.maps.get(span.kind, drawn.maps[""]), middle


def with_names(message: str, names: Iterable[str] = ()) -> Markup:
    """A warning in which the list of what it is about, which has no quotes, is marked."""
    own = [*(names or getattr(message, "offenders", ()))][:_MOST_NAMED]
    for count in range(len(own), 0, -1):
        listing = re.escape(", ".join(own[:count]))
        if found := re.search(rf"(?<= ){listing}(?=[ ,;:.]|$)", message):
            marked = Markup(", ").join(tag("bdi", name, data_is="") for name in own[:count])
            return text(message[: found.start()]) + marked + text(message[found.end() :])
    return text(message)
