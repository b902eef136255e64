"""Finding the feeders in a folder, and naming them."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from grideco.spec import Fault, InputError
from grideco.spec.diagnostics import Collecting, listed, naming, raise_faults
from grideco.spec.io.text import read_text

_FLAGS = re.IGNORECASE | re.MULTILINE
_CIRCUIT = re.compile(r"""^\s*new\s+(?:object\s*=\s*)?["']?circuit\.([^\s"']+)""", _FLAGS)
_SWING = re.compile(r"^(?:[^/\n]*[;{])?\s*bustype\s+\"?SWING", _FLAGS)
_INCLUDE = re.compile(
    r"""^\s*(?:redirect|compile|buscoords|latlongcoords|#include)\s+(?:file\s*=\s*)?"""
    r"""(?:["'(\[<]([^"')\]>\n]+)|([^\s!;]+))""",
    _FLAGS,
)
_GENERIC = re.compile(r"master|main|model|feeder|run|opendss|dss|glm|node", re.IGNORECASE)


def find_feeders(paths: Sequence[Path]) -> tuple[dict[str, Path], list[str]]:
    """These files and these folders' master files, by name, and warnings. Raises InputError."""
    found, warnings, faults = list[Path](), list[str](), list[Fault]()
    for path in (each.parent.resolve() / each.name for each in map(Path.absolute, paths)):
        with Collecting(faults):
            found += _masters_in(path.resolve(), warnings) if path.is_dir() else [path]
    raise_faults(faults)
    return _named([*dict.fromkeys(found)]), warnings


def _masters_in(folder: Path, warnings: list[str]) -> list[Path]:
    """A master defines a circuit or a swing bus, by itself or in a file that it includes."""
    files = sorted(
        at for at in folder.rglob("*") if at.suffix.lower() in (".dss", ".glm") and at.is_file()
    )
    spelt, faults = {str(each).casefold(): each for each in files}, list[Fault]()
    includes, circuits = {each: set[Path]() for each in files}, dict[Path, str]()
    for file in files:
        with Collecting(faults):
            text = read_text(file)
            names = (quoted or bare for quoted, bare in _INCLUDE.findall(text))
            named = (
                str((file.parent / name.replace("\\", "/")).resolve())
                for name in names
                if "\0" not in name
            )
            includes[file] = {at for name in named if (at := spelt.get(name.casefold()))}
            if circuit := _CIRCUIT.search(text) or _SWING.search(text):
                circuits[file] = circuit[1].casefold() if circuit.lastindex else file.stem
    raise_faults(faults)
    reach = {each: _reached(each, includes) for each in files}
    runners = {each for each in files if _only_runs(each, includes, circuits, reach)}
    included = {at for each in files if each not in runners for at in includes[each]}
    masters = [at for at in files if at not in included | runners and reach[at] & circuits.keys()]
    if not masters:
        cause = "no .dss file here defines a circuit, and no .glm file has a swing bus"
        raise InputError(Fault(cause, "Name the feeders' master files.", folder))
    raise_faults(_versions(masters, reach, circuits))
    used = runners.union(*map(reach.__getitem__, masters))
    if unused := [each.relative_to(folder).as_posix() for each in files if each not in used]:
        warnings.append(
            "These files define no circuit, and no feeder includes them, so they are not used: "
            + naming("unused_files", unused, 20)
        )
    return masters


def _reached(file: Path, includes: Mapping[Path, set[Path]]) -> set[Path]:
    found, waiting = set[Path](), [file]
    while waiting:
        found.add(each := waiting.pop())
        waiting += includes[each] - found
    return found


def _only_runs(
    file: Path,
    includes: Mapping[Path, set[Path]],
    circuits: Mapping[Path, str],
    reach: Mapping[Path, set[Path]],
) -> bool:
    """Whether it is a script that compiles a master file, in order to solve or plot it."""
    masters = (each for each in includes[file] if "master" in each.stem.casefold())
    return "master" not in file.stem.casefold() and any(
        reach[at] & circuits.keys() for at in masters
    )


def _versions(
    masters: Sequence[Path], reach: Mapping[Path, set[Path]], circuits: Mapping[Path, str]
) -> Iterator[Fault]:
    """Masters that share files and name the same circuit are one feeder, as with and without PV."""
    alike: dict[tuple[Path, frozenset[str]], list[Path]] = {}
    for each in masters:
        names = frozenset(circuits[at] for at in reach[each] & circuits.keys())
        alike.setdefault((each.parent, names), []).append(each)
    for (folder, _), own in alike.items():
        if own[1:] and set.intersection(*map(reach.__getitem__, own)):
            cause = f"{listed(each.name for each in own)} look like versions of one feeder"
            yield Fault(
                cause, "Name the master files that you mean, in place of the folder.", folder
            )


def _named(files: Sequence[Path]) -> dict[str, Path]:
    """By the file's name, or by its folder's where that says more or tells two apart."""

    def telling(file: Path) -> list[str]:
        own = re.sub("master", "", file.stem, flags=re.IGNORECASE).strip(" _-.")
        folders = [each for each in file.parent.parts[:0:-1] if not _GENERIC.fullmatch(each)]
        is_master = own != file.stem or not own or _GENERIC.fullmatch(own)
        is_alone = sum(each.parent == file.parent for each in files) == 1
        return [*folders, file.name] if is_master and is_alone else [own or file.stem, *folders]

    parts = {file: telling(file) for file in files}
    counts = Counter(own[0].casefold() for own in parts.values())
    names = {
        at: "-".join(own[: 1 + (counts[own[0].casefold()] > 1)][::-1]) for at, own in parts.items()
    }
    found: dict[str, Path] = {}
    for file, name in names.items():
        while name.casefold() in map(str.casefold, found):
            name += "-" + file.suffix[1:]
        found[name] = file
    return found
