"""JSON from users' files."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from grideco.spec.diagnostics import Fault, InputError


def parse_json(text: str, path: Path, remedy: str, hook: Callable[[Any], Any] | None = None) -> Any:
    """The value of JSON text, with None for NaN and Infinity. Raises InputError."""
    try:
        return json.loads(text, parse_constant=lambda _: None, object_hook=hook)
    except json.JSONDecodeError as error:
        cause = f"this is not JSON: {error.msg}"
        raise InputError(Fault(cause, remedy, path, error.lineno)) from error
    except (RecursionError, ValueError) as error:
        raise InputError(Fault(f"this JSON cannot be read: {error}", remedy, path)) from error
