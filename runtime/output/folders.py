"""Where the files of a territory's feeders go."""

import re
from collections.abc import Iterable
from pathlib import PurePosixPath

BY_FEEDER = "by_feeder"
_RESERVED = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)  # by Windows


def feeder_folders(names: Iterable[str]) -> dict[str, PurePosixPath]:
    """For each feeder, from the output folder. Their names are safe on any disk and in a link."""
    folders, taken = {}, set[str]()
    for name in names:
        safe = re.sub(r"[^A-Za-z0-9_-]+", "-", name)[:60].strip("-") or "feeder"
        while safe.casefold() in taken or _RESERVED.fullmatch(safe):
            safe += "_"
        taken.add(safe.casefold())
        folders[name] = PurePosixPath(BY_FEEDER, safe)
    return folders
