"""HTML and SVG in which a user's text stays text."""

from markupsafe import Markup, escape

from grideco.runtime.text import plain


def text(value: object) -> Markup:
    """`value` escaped, with its control characters but for line breaks spelt out."""
    if isinstance(value, Markup):
        return value
    written = str(value)
    is_plain = written.replace("\n", " ").isprintable()
    return escape(written if is_plain else "\n".join(map(plain, written.split("\n"))))


def tag(name: str, *children: object, **attributes: object) -> Markup:
    """An element. `class_` and `aria_label` give class and aria-label; None gives nothing."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{text(value)}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Markup(f"<{name}{written}>{''.join(map(text, children))}</{name}>")


def tip(words: str) -> Markup:
    """What hovering says of the SVG element that holds it."""
    return tag("title", words) if words else Markup()


def amount(value: float) -> str:
    """A number with thousands separators, and with cents only where it has some."""
    return f"{value:,.2f}".removesuffix(".00")


def percent(share: float, digits: int = 0) -> str:
    return f"{100 * share:,.{digits}f}%"


def gap_figure(gap: float) -> str:
    """The one way to write a gap. A small one keeps a digit, so that it does not read as none."""
    return f"{percent(gap, 2 if gap >= 1e-4 else 4)[:-1].rstrip('0').rstrip('.')}%"


def sentence(words: str) -> str:
    """A message with a full stop. Its first word may be a name, so only a plain one is raised."""
    first = words.partition(" ")[0].rstrip(",")
    raised = words[0].upper() + words[1:] if first.isalpha() and first.islower() else words
    return raised if not words or words.endswith(".") else f"{raised}."
