"""Block ids, which are text however much they look like numbers."""

import re
from collections.abc import Collection

ID_HEADINGS = (
    ("GEOID", "GEO_ID", "GEOID20", "GEOID10", "GEOIDFQ", "CensusBlockID", "block_id"),
    ("block", "census_block", "block_group", "tract", "census_tract", "FIPS"),
    ("id",),
)

# data.census.gov's prefix, and the marks that people add to keep an id from becoming a number.
_DRESSED = re.compile(r"(?:\d{3}[0-9A-Z]{4}US|['_])?(\d+)(?:_|[.,]0)?")
_GROUPED = re.compile(r"\d{1,3}([,.\s'])\d{3}(?:\1\d{3}){2,}")  # formatted as a number
_SCIENTIFIC = re.compile(r"(\d)(?:[.,](\d+))?[eE]\+(\d\d)")
_ROUNDED = re.compile(r"\d{6}0{6,}")


def clean_id(text: str) -> str:
    """The id without its prefix or guard."""
    if match := _DRESSED.fullmatch(text):
        return match[1]
    if match := _GROUPED.fullmatch(text):
        return text.replace(match[1], "")
    match = _SCIENTIFIC.fullmatch(text)
    has_every_digit = match and len(match[2] or "") == int(match[3])
    return match[1] + (match[2] or "") if match and has_every_digit else text


def join_key(block: str) -> str:
    """Equal for two spellings of a clean id. Spreadsheets drop a census id's leading zero."""
    return block.lstrip("0") if len(block) >= 10 and block.isdecimal() else block.casefold()


def mangled(blocks: Collection[str]) -> set[str]:
    """Those clean ids that a spreadsheet has rounded: to 5.3033E+14, or all to 530330000000000."""
    if all(_ROUNDED.fullmatch(block) for block in blocks):
        return set(blocks)
    return {block for block in blocks if _SCIENTIFIC.fullmatch(block)}
