"""The one place where users' files become text, or JSON.

The encoding follows fixed rules. A statistical detector misreads short tables of valid UTF-8, and
cannot read UTF-8 that has a stray Windows-1252 byte.
"""

import codecs
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from grideco.spec.diagnostics import Fault, InputError
from grideco.spec.io.reading import FILE_LIMIT, read_bytes

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.start + 1].decode("cp1252", "replace"), error.start + 1


codecs.register_error("grideco-windows-1252", _as_windows_1252)


def read_text(path: Path, limit: int = FILE_LIMIT) -> str:
    """The file's text, with no byte-order mark and with every line ending in a line feed."""
    return decode(read_bytes(path, limit), path)


def decode(content: bytes, path: Path) -> str:
    """Read UTF-8, UTF-16 or UTF-32. A byte that is not UTF-8 is taken as Windows-1252."""
    remedy = "Save it as plain text in UTF-8."
    wide = _wide_encoding(content)
    try:
        text = content.decode(wide) if wide else content.decode("utf-8", "grideco-windows-1252")
    except UnicodeDecodeError as error:
        cause = f"this file is cut short, or is not text ({error.encoding}: {error.reason})"
        raise InputError(Fault(cause, remedy, path)) from error
    # DOS tools end a file with Ctrl-Z, and files that were joined keep their marks inside.
    text = text.rstrip("\x1a\0").replace("\ufeff", "")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:  # some exporters leave a C string's terminator at the end of a line
        text = "\n".join(line.rstrip("\0") for line in text.split("\n"))
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(Fault("this file holds binary data, not text", remedy, path, line))
    return text


def encoding_warnings(content: bytes, path: Path) -> list[str]:
    """A warning if `decode` falls back on Windows-1252, which no file can vouch for."""
    if _wide_encoding(content) or content.decode(errors="ignore").encode() == content:
        return []
    return [
        f"{path.name} is not UTF-8, and is read as Windows-1252. If names look wrong, save it as "
        "UTF-8."
    ]


def parse_json(text: str, path: Path, remedy: str, hook: Callable[[Any], Any] | None = None) -> Any:
    """The value of JSON text, with None for NaN and Infinity. Raises InputError."""
    try:
        return json.loads(text, parse_constant=lambda _: None, object_hook=hook)
    except json.JSONDecodeError as error:
        cause = f"this is not JSON: {error.msg}"
        raise InputError(Fault(cause, remedy, path, error.lineno)) from error
    except (RecursionError, ValueError) as error:
        raise InputError(Fault(f"this JSON cannot be read: {error}", remedy, path)) from error


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows in the zero half of each Latin letter.
    even, odd = content[0:2000:2].count(0), content[1:2000:2].count(0)
    half = min(len(content), 2000) / 4
    if odd > half > 10 * even:
        return "utf-16-le"
    return "utf-16-be" if even > half > 10 * odd else None
