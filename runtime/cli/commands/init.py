import json
import os
import re
import shlex
from pathlib import Path, PurePath, PureWindowsPath
from typing import TYPE_CHECKING, Annotated

import typer

from grideco import scenarios
from grideco.runtime.cli.terminal import say, warn

if TYPE_CHECKING:
    from grideco.compiler.starter.scenario import Lots

_MATRIX = "matrix.yaml"  # an example may have one in the folder of its name


def command(
    feeder: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FEEDER]...",
            help="An OpenDSS master file or a .glm file; or several, or a folder, for a territory.",
        ),
    ] = None,
    example: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Copy an example, such as residential, and its files."),
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR|FILE.yaml", help="The folder to write to, or the scenario.")
    ] = Path(),
    force: Annotated[bool, typer.Option("--force", help="Replace files that exist.")] = False,
    lots: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The sites: a GIS layer of lots, or a table."),
    ] = None,
    layer: Annotated[
        str | None, typer.Option(metavar="NAME", help="The lots' layer, in a file with several.")
    ] = None,
    crs: Annotated[
        str | None,
        typer.Option(metavar="CODE", help="The feeder's coordinate system, such as EPSG:2285."),
    ] = None,
    distance: Annotated[
        int | None,
        typer.Option(
            metavar="METRES",
            min=1,
            max=1_000_000,
            help="The farthest that a lot may be from its bus. [default: 100]",
        ),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=HEADING",
            help="A heading of the lots, as in max=NUM_SPC. With cost= no cost is read. "
            "May be repeated.",
        ),
    ] = None,
) -> None:
    """Write a commented scenario.yaml for feeders, or copy an example. Both run as they stand."""
    from grideco.spec import Fault, InputError
    from grideco.spec.io.files import write_atomically

    names_the_file = out.suffix.lower() in (".yaml", ".yml")
    folder = out.parent if names_the_file else out
    if example and (lots or crs):
        cause = "--lots and --crs go with a feeder of your own"
        raise InputError(Fault(cause, "For an example with a layer, write --example lots."))
    if (layer or distance or column) and not lots:
        cause = "--layer, --distance and --column have no effect here"
        raise InputError(Fault(cause, "Add --lots FILE."))
    if feeder and example is None:
        from grideco.compiler.starter.scenario import Lots, starter_scenario

        sites = Lots(lots, layer, distance, _headings(column or [])) if lots else None
        if feeder[1:] or feeder[0].is_dir():
            text, warnings = _territory(feeder, folder, crs, sites)
        else:
            text, warnings = starter_scenario(feeder[0], folder, crs, sites)
        warn(warnings)
        scenario, content, companions = folder / "scenario.yaml", text.encode(), {}
    elif example is not None and not feeder:
        companions = {folder / name: data for name, data in _example_files(example).items()}
        scenario = next(iter(companions))
        content = companions.pop(scenario)
    else:
        remedy = f"Run `grideco init FEEDER`, or `grideco init --example NAME`. {_choices()}"
        raise InputError(Fault("give either a feeder file or an example", remedy))
    first, scenario = scenario, out if names_the_file else scenario
    if example and (matrix := folder / first.stem / _MATRIX) in companions:
        # The matrix names the example, which may be given another name here.
        named = json.dumps(f"../{scenario.name}").encode()
        companions[matrix] = companions[matrix].replace(f"../{first.name}".encode(), named)
    files = companions | {scenario: content}
    changed = [path for path, data in files.items() if not _holds(path, data)]
    if not force and (in_the_way := [path for path in changed if os.path.lexists(path)]):
        remedy = "Choose another place with --out, or replace it with --force."
        raise InputError(Fault("this file exists already", remedy, path) for path in in_the_way)
    for path in changed:
        write_atomically(path, files[path])
        say(f"Wrote {path}")
    say(f"Next: grideco run {as_argument(scenario)}")


def _territory(
    paths: list[Path], folder: Path, crs: str | None, lots: "Lots | None"
) -> tuple[str, tuple[str, ...]]:
    from grideco.compiler.starter.masters import find_feeders
    from grideco.compiler.starter.scenario import starter_scenario
    from grideco.compiler.territory.starter import starter_territory
    from grideco.runtime.workers.feeders import FeederWorkers

    files, unused = find_feeders(paths)
    warn(unused)
    for name, path in files.items():
        say(f"Feeder {name}: {path}")
    if len(files) == 1:
        return starter_scenario(next(iter(files.values())), folder, crs, lots)
    return starter_territory(files, folder, crs, lots, FeederWorkers(None))


def _headings(pairs: list[str]) -> dict[str, str | None]:
    from grideco.spec.diagnostics import Fault, quoted, raise_faults
    from grideco.spec.sites.fields import COLUMN_KEYS, is_column_key

    parts = [pair.partition("=") for pair in pairs]
    wrong = ("".join(each) for each in parts if not each[1] or not is_column_key(each[0]))
    remedy = f"Write it like max=NUM_SPC. The roles are {', '.join(COLUMN_KEYS)}."
    raise_faults(Fault(f"{quoted(pair)} is not ROLE=HEADING", remedy, "--column") for pair in wrong)
    return {role: None if heading in ("", "null") else heading for role, _, heading in parts}


def as_argument(path: PurePath) -> str:
    """`path` as it must be typed: for cmd and PowerShell on Windows, and for sh elsewhere."""
    text = re.sub("^-", "./-", path.as_posix())  # Windows takes /, and Git Bash would eat a \\
    if not isinstance(path, PureWindowsPath):
        return shlex.quote(text)
    if re.search("[$`]", text):  # PowerShell expands these between double quotes
        return "'" + text.replace("'", "''") + "'"
    return text if re.fullmatch(r"[\w./:-]+", text) else f'"{text}"'


def _holds(path: Path, content: bytes) -> bool:
    try:
        return path.stat().st_size == len(content) and path.read_bytes() == content
    except OSError:
        return False


def _examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(scenarios.__file__).parent.glob("*.yaml"))}


def _choices() -> str:
    return f"The examples are {', '.join(_examples())}."


def _example_files(name: str) -> dict[Path, bytes]:
    """The example, then all that it reads and its matrix: their content by relative path."""
    from grideco.compiler.feeders.load import read_script
    from grideco.spec import Fault, InputError, load_scenario
    from grideco.spec.diagnostics import quoted, suggestion

    path = _examples().get(name.removesuffix(".yaml"))
    if path is None:
        remedy = suggestion(name, _examples()) + _choices()
        raise InputError(Fault(f"there is no example {quoted(name)}", remedy))
    scenario = load_scenario(path)
    scripts = (read_script(each.path) for each in scenario.feeders or [scenario.sole_feeder])
    files = (*scenario.named_files, *(file for each in scripts for file in each.files))
    files += tuple(scenario.files[0].with_suffix("").glob(_MATRIX))
    return {file.relative_to(scenario.files[0].parent): file.read_bytes() for file in files}
