"""Each run's folder, and the receipt that lets a later matrix skip it."""

import contextlib
import hashlib
import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from grideco.runtime.output.files import RESULT_FILE, clear_outputs
from grideco.runtime.result.models import Result
from grideco.runtime.workers.isolation import Outcome
from grideco.spec.io.files import write_atomically
from grideco.spec.matrix.load import Run

RECEIPT_FILE = "receipt.json"
LOG_FILE = "log.txt"


def folders(runs: Iterable[Run]) -> Iterator[Path]:
    """A folder for each run, which stays the same when others join or leave the matrix."""
    seen: Counter[str] = Counter()
    for run in runs:
        words = "_".join([run.path.stem, *run.values.values()])
        readable = re.sub(r"[^A-Za-z0-9_.]+", "-", words)[:60].strip("-.") or "run"
        identity = ascii((str(run.path), sorted(run.values.items())))
        seen[identity] += 1
        yield Path("runs", f"{readable}-{_digest(f'{identity}{seen[identity]}'.encode())[:10]}")


def recall(folder: Path, fingerprint: str) -> Result | None:
    """The result in `folder`, if it answers this very job and all its files are as written."""
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
        receipt = json.loads((folder / RECEIPT_FILE).read_bytes())
        if receipt["fingerprint"] == fingerprint and all(
            _digest((folder / name).read_bytes()) == digest
            for name, digest in receipt["files"].items()
        ):
            return Result.model_validate(json.loads((folder / RESULT_FILE).read_bytes()))
    return None


def keep(folder: Path, fingerprint: str, outcome: Outcome) -> Result | None:
    """Replace what `folder` holds with an outcome. Raises InputError if it cannot be written."""
    for name in (RECEIPT_FILE, LOG_FILE):
        with contextlib.suppress(OSError):
            (folder / name).unlink()
    clear_outputs(folder)
    if log := "\n".join(filter(None, (outcome.message, outcome.log))):
        write_atomically(folder / LOG_FILE, f"{log}\n".encode(errors="backslashreplace"))
    if outcome.failure:
        return None
    for name, content in outcome.files.items():
        write_atomically(folder / name, content)
    # The receipt comes last, so that a folder with one is whole.
    digests = {name: _digest(content) for name, content in sorted(outcome.files.items())}
    receipt = json.dumps({"fingerprint": fingerprint, "files": digests}, indent=2)
    write_atomically(folder / RECEIPT_FILE, receipt + "\n")
    return Result.model_validate(json.loads(outcome.files[RESULT_FILE]))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
