"""Block ids, which are text however much they look like numbers."""

import re
from collections.abc import Collection, Sequence

ID_HEADINGS = (
    ("GEOID", "GEO_ID", "GEOID20", "GEOID10", "GEOIDFQ", "CensusBlockID", "block_id"),
    ("block", "census_block", "block_group", "tract", "census_tract", "FIPS"),
    ("id",),
    ("GISJOIN",),
)

# The prefix of data.census.gov, or Census Reporter's shorter one, starts with the summary level.
_PREFIX = r"(?P<level>\d{3})(?:[0-9A-Z]{2}){1,2}US"
_SMALL_AREAS = ("100", "101", "750", "150", "140")  # the levels of blocks, block groups and tracts
# People add these marks to keep an id from becoming a number.
_DRESSED = re.compile(rf"(?:{_PREFIX}|['_])?(?P<id>\d+)(?:_|[.,]0)?")
# NHGIS writes a 0 after the state and after the county.
_GISJOIN = re.compile(r"G(\d\d)0(?:(\d{3})0(\d{6}|\d{7}|\d{10})?)?")
_GROUPED = re.compile(r"\d{1,3}([,.\s'])\d{3}(?:\1\d{3}){2,}")  # formatted as a number
_SCIENTIFIC = re.compile(r"(\d)(?:[.,](\d+))?[eE]\+(\d\d)")
_ROUNDED = re.compile(r"\d{6}0{6,}")


def clean_id(text: str) -> str:
    """The id without its prefix or guard."""
    if match := _DRESSED.fullmatch(text):
        return match["id"]
    if match := _GISJOIN.fullmatch(text):
        return "".join(match.groups(""))
    if match := _GROUPED.fullmatch(text):
        return text.replace(match[1], "")
    match = _SCIENTIFIC.fullmatch(text)
    has_every_digit = match and len(match[2] or "") == int(match[3])
    return match[1] + (match[2] or "") if match and has_every_digit else text


def join_key(block: str) -> str:
    """Equal for two spellings of a clean id. Spreadsheets drop a census id's leading zero."""
    return block.lstrip("0") if len(block) >= 10 and block.isdecimal() else block.casefold()


def outer_keys(key: str) -> list[str]:
    """The keys of the block group and the tract that a census id lies in, as far as it has them."""
    if not key.isdecimal() or not 11 <= len(key) <= 15:
        return []
    return [key[:-3], key[:-4]] if len(key) >= 14 else [key[:-1]]


def enclosing(texts: Sequence[str]) -> set[str]:
    """Those ids, as written, that hold another, or are of a city or the like among tracts."""
    keys = {text: clean_id(text).lstrip("0") for text in texts}
    small = [key for key in keys.values() if key.isdecimal() and len(key) in (10, 11, 12, 14, 15)]
    outer = {outer for key in small for outer in outer_keys(key)}
    tracts = {key for key in (*small, *outer) if len(key) in (10, 11)}
    outer |= {tract[:-digits] for tract in tracts for digits in (6, 9)}  # counties and states
    levels = {text: match["level"] for text in texts if (match := re.match(_PREFIX, text))}
    large = {text for text, level in levels.items() if level not in _SMALL_AREAS}
    has_small = any(text not in large and len(key) >= 10 for text, key in keys.items())
    return {text for text, key in keys.items() if key in outer} | (large if has_small else set())


def mangled(blocks: Collection[str]) -> set[str]:
    """Those clean ids that a spreadsheet has rounded: to 5.3033E+14, or all to 530330000000000."""
    if all(_ROUNDED.fullmatch(block) for block in blocks):
        return set(blocks)
    return {block for block in blocks if _SCIENTIFIC.fullmatch(block)}


def area_noun(block: str) -> str:
    """What a clean id stands for. One that is no census id is called a block."""
    digits = len(whole_id(block)) if block.isdecimal() else 0
    return {11: "tract", 12: "block group"}.get(digits, "block")


def whole_id(block: str) -> str:
    """An id of digits, with the leading zero that a spreadsheet drops."""
    # Of 11 digits, only a state's number past 56 shows that one is lost.
    return "0" * (len(block) in (10, 14) or (len(block) == 11 and block[0] in "689")) + block
