"""Writing files so that a reader never sees half of one, and a user loses no work."""

import contextlib
import hashlib
import itertools
import json
import logging
import uuid
import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path

from grideco.spec.diagnostics import Fault, InputError, raise_faults

MANIFEST_FILE = ".grideco-manifest"  # the checksum of each output in its folder, as it was written
LOCK_FILE = ".grideco-lock"
_log = logging.getLogger(__name__)  # its warnings go to standard error


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace `path` in one step, creating its folder. Text is written as UTF-8, unchanged."""
    draft = path.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(_as_bytes(content))
        draft.replace(path)
    except OSError as error:
        cause = f"cannot write this file: {error.strerror}"
        raise InputError(Fault(cause, "Choose a place that you can write to.", path)) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink(missing_ok=True)


def refuse_to_replace(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Keep a command's `outputs` from destroying its `inputs`. Raises InputError."""
    kept = {_identity(path) for path in inputs}
    cause, remedy = "this is an input, and would be overwritten", "Choose another place with --out."
    raise_faults(Fault(cause, remedy, path) for path in outputs if _identity(path) in kept)


def _identity(path: Path) -> object:
    """Equal for two names of one file, even on a disk that ignores letter case."""
    with contextlib.suppress(OSError):
        if (status := path.stat()).st_ino:  # some network drives give 0 for every file
            return status.st_dev, status.st_ino
    return path.resolve()


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other commands from writing to `folder`. The system frees a killed command's lock."""
    from filelock import FileLock, Timeout  # slow to import

    lock = FileLock(folder / LOCK_FILE, mode=0o666)  # colleagues may share the folder
    try:
        try:
            lock.acquire(timeout=0)
        except Timeout:
            _log.warning("Waiting for another grideco to finish writing to %r.", str(folder))
            lock.acquire()
    except OSError as error:
        cause = f"cannot write to this folder: {error.strerror}"
        raise InputError(Fault(cause, "Choose a place that you can write to.", folder)) from error
    try:
        yield
    finally:
        lock.release()


def checksum(content: str | bytes) -> str:
    """A file's SHA-256, without the line ends and byte-order mark that git or a copy may change."""
    data = _as_bytes(content).removeprefix(b"\xef\xbb\xbf")
    return hashlib.sha256(data.replace(b"\r", b"")).hexdigest()


def edits(paths: Iterable[Path], spare: Collection[str] = ()) -> dict[Path, str]:
    """The checksum of each file that holds a user's work: it is not as grideco wrote it, not
    empty, and not among the `spare` checksums, whose content may be replaced.
    """
    found = {}
    for path in paths:
        try:
            data, ticks = path.read_bytes(), path.stat().st_mtime_ns // 100
        except PermissionError:
            found[path] = "unreadable"
        except OSError:  # it is absent, or else the write will say what is wrong
            continue
        else:
            # Releases with no manifest put a CRC in the last digits of the modification time.
            is_ours = (ticks - zlib.crc32(data)) % 1_000_000 == 0
            if data and not is_ours and checksum(data) != read_manifest(path.parent).get(path.name):
                found[path] = checksum(data)
    return {path: digest for path, digest in found.items() if digest not in spare}


def refuse_to_lose_edits(paths: Iterable[Path], spare: Collection[str] = ()) -> None:
    """Keep a command from overwriting a file that holds a user's work. Raises InputError."""
    cause = "this file was edited, or put here by something else, and would be overwritten"
    remedy = "Choose another place with --out, or replace it with --force."
    raise_faults(Fault(cause, remedy, path) for path in edits(paths, spare))


def set_aside(path: Path, spare: Collection[str]) -> None:
    """Rename a file that holds a user's work, and say so. Raises OSError."""
    if edits([path], spare):
        names = (path.with_stem(f"{path.stem}.edited-{k}") for k in itertools.count(1))
        kept = path.rename(next(name for name in names if not name.exists()))
        _log.warning("warning: %r may hold your edits, so it is kept as %r", path.name, str(kept))


def write_output(path: Path, content: str, spare: Collection[str] = ()) -> None:
    """Write a file in a locked folder and list it in the manifest. Any edit is set aside."""
    try:
        set_aside(path, {*spare, checksum(content)})
    except OSError as error:
        cause = f"this file was edited, and cannot be renamed: {error.strerror}"
        raise InputError(Fault(cause, "Close any program that has it open.", path)) from error
    write_atomically(path, content)
    manifest = json.dumps(read_manifest(path.parent) | {path.name: checksum(content)}, indent=2)
    write_atomically(path.parent / MANIFEST_FILE, manifest + "\n")


def write_unless_edited(outputs: Mapping[Path, str], force: bool) -> None:
    """Write files to one folder. Unless forced, raise InputError if a user's work would be lost."""
    with locked(next(iter(outputs)).parent):
        spare = {*(edits(outputs).values() if force else map(checksum, outputs.values()))}
        refuse_to_lose_edits(outputs, spare)
        for path, content in outputs.items():
            write_output(path, content, spare)


def read_manifest(folder: Path) -> dict[str, str]:
    try:
        return dict(json.loads((folder / MANIFEST_FILE).read_bytes()))
    except (OSError, TypeError, ValueError):  # then the files count as the user's
        return {}


def _as_bytes(content: str | bytes) -> bytes:
    return content.encode() if isinstance(content, str) else content
