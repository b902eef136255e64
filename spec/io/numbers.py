"""Numbers as people write them: 2e6, 2,000,000, $100,000.00, 47,61 or 80 %."""

import math
import re
import unicodedata
from typing import Literal

DecimalMark = Literal[".", ","]

_CURRENCY = re.compile(r"(?:US|CA?|AU?|NZ)?\$|[€£¥₹]|USD|EUR|GBP|CAD|AUD|CHF", re.IGNORECASE)
_SPACERS = " '’_"
# Most cells are like this: a point that cannot be a thousands separator.
_PLAIN = re.compile(r"-?(?:0\.\d+|\d{1,20}\.(?:\d\d?|\d{4,}))")


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{other}{_SPACERS}]\d{{3}})+"
    lakhs = rf"[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    digits = rf"(?:{grouped}|{lakhs}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[+-]? *(?:{digits})(?:[eE][+-]?\d+)?")


_GRAMMARS: tuple[tuple[DecimalMark, re.Pattern[str], dict[int, int | None]], ...] = (
    (".", _pattern(".", ","), str.maketrans("", "", "," + _SPACERS)),
    (",", _pattern(",", "."), str.maketrans(",", ".", "." + _SPACERS)),
)


def is_money(text: str) -> bool:
    """Whether `text` names a currency."""
    return bool(_CURRENCY.search(text))


def is_padded(text: str) -> bool:
    """Whether a number like 8.600 ends in a zero, which thousands need and decimals do not."""
    return bool(re.search(r"[.,]\d\d0(?!\d)", text))


def readings(text: str) -> dict[DecimalMark, float]:
    """What `text` means under each decimal mark that fits it. "1,234" has two meanings."""
    if _PLAIN.fullmatch(text):
        return {".": float(text)}
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
    text = _CURRENCY.sub("", text).strip()
    if text.startswith("(") and text.endswith(")"):  # an accountant's negative
        text = "-" + text[1:-1].strip()
    divisor = 100 if text.endswith("%") else 1
    text = text.removesuffix("%").rstrip()
    found = {
        mark: float(text.translate(plain)) / divisor
        for mark, pattern, plain in _GRAMMARS
        if pattern.fullmatch(text)
    }
    return {mark: value for mark, value in found.items() if math.isfinite(value)}
