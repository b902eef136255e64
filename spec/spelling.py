"""Quoting users' words in messages, and guessing what a misspelt one meant."""

import difflib
from collections.abc import Iterable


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
    return noun + ("es" if noun.endswith("s") else "s")


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A question that names the nearest of `choices`, with a space after it, or nothing."""
    spelt = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.casefold()[:200], spelt, n=1)
    return f"Did you mean {quoted(spelt[nearest[0]])}? " if nearest else ""
