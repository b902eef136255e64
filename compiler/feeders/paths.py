"""Which file a name in a feeder file means."""

import os
from pathlib import Path, PureWindowsPath

from grideco.spec.diagnostics import listed


class PathError(LookupError):
    """A name fits no file, or more than one."""


def locate(written: str, folder: Path, *, is_folder: bool = False) -> Path:
    """The file that `written` means in an OpenDSS script that runs in `folder`.

    Most were named on Windows, so letter case and the kind of slash are free. An absolute path from
    another machine is looked for under `folder`, by its longest tail that exists there.
    """
    path = PureWindowsPath(written.strip())
    parts = path.parts[1:] if path.anchor else path.parts
    attempts = [(folder, parts)]
    if path.anchor:
        tails = range(len(parts) + is_folder)
        attempts = [(Path(path.anchor.replace("\\", "/")), parts)]
        attempts += [(folder, parts[start:]) for start in tails]
    for start, names in attempts:
        found = descend(start, names)
        if found and (os.path.isdir if is_folder else os.path.isfile)(found):
            return found.resolve()
    raise PathError("it does not exist")


def descend(path: Path, names: tuple[str, ...]) -> Path | None:
    """Follow `names` from `path`, in any letter case. Raises PathError if several files fit."""
    for name in names:
        try:
            if (path / name).exists():
                path /= name
                continue
            fits = sorted(one for one in path.iterdir() if one.name.casefold() == name.casefold())
        except (OSError, ValueError):
            return None
        if len(fits) > 1:
            raise PathError(f"it could be any of {listed(one.name for one in fits)}")
        if not fits:
            return None
        path = fits[0]
    return path
