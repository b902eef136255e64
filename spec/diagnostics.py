"""Faults and warnings, and their wording.

Each keeps all that it found, and only what is shown is cut short.
"""

import difflib
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

MOST_ALIKE = 50  # faults that are shown of one file with one remedy; a wrong column spoils each row
OUT_OF_TIME = "out_of_time"  # the code of a fault that more time would mend


@dataclass(frozen=True)
class Fault:
    """One thing that is wrong, where it is, and what to do about it."""

    cause: str
    remedy: str
    file: Path | str | None = None
    line: int | None = None
    code: str = ""  # for a caller that must tell this kind of fault from others
    offenders: tuple[str, ...] = ()

    @property
    def headline(self) -> str:
        """The place and the cause."""
        place = ":".join(str(part) for part in (self.file, self.line) if part is not None)
        return f"{place + ': ' if place else ''}{self.cause}"

    def __str__(self) -> str:
        return f"{self.headline}\n  {self.remedy}"


class InputError(Exception):
    """The input cannot be used. `faults` holds everything that was found wrong with it."""

    def __init__(self, faults: Fault | Iterable[Fault]) -> None:
        self.faults = (faults,) if isinstance(faults, Fault) else tuple(faults)
        super().__init__(self.faults)

    def shown(self) -> Iterator[Fault]:
        """The faults to print. Past the first of many alike, one more counts the rest."""
        alike, seen = Counter((at.file, at.remedy) for at in self.faults), Counter[object]()
        for fault in self.faults:
            kind = fault.file, fault.remedy
            seen[kind] += 1
            if seen[kind] <= MOST_ALIKE or alike[kind] == MOST_ALIKE + 1:
                yield fault
            elif seen[kind] == MOST_ALIKE + 1:
                yield replace(fault, cause=f"{alike[kind] - MOST_ALIKE:,} more faults start here")

    def __str__(self) -> str:
        return "\n".join(map(str, self.shown()))


class Collecting:
    """A `with` block that adds an InputError to `faults` and goes on, so that all are found."""

    def __init__(self, faults: list[Fault]) -> None:
        self.faults = faults

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        if isinstance(error, InputError):
            self.faults += error.faults
        return isinstance(error, InputError)


def raise_faults(faults: Iterable[Fault]) -> None:
    """Raise InputError with these faults, if there are any."""
    if found := tuple(faults):
        raise InputError(found)


class Notice(str):
    """A warning: its text, a short code that does not change, and everything that it is about.

    Text that is added with `+` keeps the code and the offenders. An f-string keeps only the text.
    """

    code: str
    offenders: tuple[str, ...]

    def __new__(cls, text: str, code: str = "", offenders: Iterable[object] = ()) -> "Notice":
        notice = super().__new__(cls, text)
        notice.code, notice.offenders = code, tuple(map(str, offenders))
        return notice

    def __add__(self, after: str) -> "Notice":
        return Notice(f"{self}{after}", self.code, self.offenders)

    def __radd__(self, before: str) -> "Notice":
        return Notice(f"{before}{self}", self.code, self.offenders)


def naming(code: str, offenders: Iterable[object], most: int = 8) -> Notice:
    """The part of a warning that names the first few offenders. It keeps them all.

    >>> warning = "These sites stay closed: " + naming("closed_sites", "ABC", 2) + "."
    >>> warning, warning.offenders
    ('These sites stay closed: A, B and 1 more.', ('A', 'B', 'C'))
    """
    every = list(offenders)
    return Notice(listed(every, most), code, every)


def coded(code: str, warnings: Iterable[str]) -> Iterator[Notice]:
    """These warnings, with that code for each that has none of its own."""
    return (each if isinstance(each, Notice) else Notice(each, code) for each in warnings)


def quoted(text: object) -> str:
    """`text` in quotes on one line, cut short if it is long."""
    whole = str(text)
    return repr(whole if len(whole) <= 60 else whole[:57] + "...")


def listed(words: Iterable[object], most: int = 8) -> str:
    """The first few of `words`, and how many more there are."""
    names = [str(word) for word in words]
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def counted(count: int, noun: str) -> str:
    """Such as "1 site", "1,200 sites" or "2 buses"."""
    return f"{count:,} {noun if count == 1 else plural(noun)}"


def plural(noun: str) -> str:
    return noun + ("es" if noun.endswith(("s", "ch")) else "s")


def suggestion(word: str, choices: Iterable[str], most: int = 1) -> str:
    """A question that names the nearest of `choices`, with a space after it, or nothing."""
    spelt = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.casefold()[:200], spelt, n=most)
    return f"Did you mean {' or '.join(quoted(spelt[at]) for at in nearest)}? " if nearest else ""
