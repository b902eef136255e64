"""Writing files so that a reader never sees half of one."""

import contextlib
import uuid
from pathlib import Path

from grideco.spec.diagnostics import Fault, InputError


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace `path` in one step, creating its folder. Text is written as UTF-8, unchanged."""
    draft = path.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content.encode() if isinstance(content, str) else content)
        draft.replace(path)
    except OSError as error:
        cause = f"cannot write this file: {error.strerror}"
        raise InputError(Fault(cause, "Choose a place that you can write to.", path)) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink(missing_ok=True)
