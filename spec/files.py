"""Writing files so that a reader never sees half of one."""

import contextlib
import uuid
from collections.abc import Iterable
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


def refuse_to_replace(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Raise InputError if writing one of `outputs` would destroy one of `inputs`."""
    kept = {path.resolve() for path in inputs}
    cause, remedy = "this is an input, and would be overwritten", "Choose another place with --out."
    if faults := [Fault(cause, remedy, path) for path in outputs if path.resolve() in kept]:
        raise InputError(faults)
