"""Expanding scenarios, matrix files and options into the list of runs."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from grideco.spec.diagnostics import Collecting, Fault, InputError, raise_faults
from grideco.spec.matrix.axes import Axes, as_override, labels, parse_axes
from grideco.spec.matrix.files import Family, is_matrix, read_matrix
from grideco.spec.scenario.load import load_scenario
from grideco.spec.scenario.models import Scenario

RUN_LIMIT = 100_000


@dataclass(frozen=True, eq=False)
class Run:
    """One scenario with one combination of values."""

    path: Path
    values: dict[str, str]  # the varied ones, as text
    scenario: Scenario | None  # None if it has `faults`
    faults: tuple[Fault, ...] = ()

    @property
    def name(self) -> str:
        return self.scenario.name if self.scenario else self.path.stem

    @property
    def title(self) -> str:
        return " ".join([self.name, *(f"{key}={value}" for key, value in self.values.items())])


@dataclass(frozen=True)
class Matrix:
    """Runs in matrix order: by scenario, and then with the last key changing fastest."""

    name: str
    keys: tuple[str, ...]  # every key that some run varies
    runs: tuple[Run, ...]
    sources: tuple[Path, ...]

    @property
    def files(self) -> set[Path]:
        """The sources, and every file that a scenario names."""
        scenarios = (run.scenario for run in self.runs if run.scenario)
        return set(self.sources).union(*(scenario.named_files for scenario in scenarios))


def load_matrix(
    sources: Sequence[Path], vary: Sequence[str] = (), overrides: Sequence[str] = ()
) -> Matrix:
    """Each source is a scenario or a matrix file. Raises InputError if nothing could run."""
    names, families = [], []
    faults: list[Fault] = []
    for source in sources:
        with Collecting(faults):
            name, found = source.stem, [Family(source.parent.resolve() / source.name)]
            if is_matrix(source):
                name, found = read_matrix(source)
            names.append(name)
            families += found
    with Collecting(faults):
        axes = parse_axes(vary)
    raise_faults(faults)

    families = [_with_options(family, axes, overrides) for family in families]
    count = sum(math.prod(map(len, family.axes.values())) for family in families)
    if count > RUN_LIMIT:
        cause = f"this matrix has {count:,} runs, which passes the limit of {RUN_LIMIT:,}"
        raise InputError(Fault(cause, "Vary fewer values, or split it."))
    runs = tuple(run for family in families for run in _runs(family, overrides))
    if all(run.faults for run in runs):
        raise InputError(dict.fromkeys(fault for run in runs for fault in run.faults))
    keys = tuple(dict.fromkeys(key for run in runs for key in run.values))
    return Matrix(names[0] if len(names) == 1 else "matrix", keys, runs, tuple(sources))


def _with_options(family: Family, axes: Axes, overrides: Sequence[str]) -> Family:
    """The command line wins over a file: `--set` pins a key that the file varies."""
    pinned = {override.partition("=")[0].strip() for override in overrides}
    kept = {key: values for key, values in family.axes.items() if key not in pinned}
    return Family(family.path, family.fixed, kept | axes)


def _runs(family: Family, overrides: Sequence[str]) -> Iterator[Run]:
    fixed = [*itertools.starmap(as_override, family.fixed.items()), *overrides]
    axes = (
        [(key, *pair) for pair in zip(labels(key, nodes), nodes, strict=True)]
        for key, nodes in family.axes.items()
    )
    for combination in itertools.product(*axes):
        values = {key: label for key, label, _ in combination}
        varied = (as_override(key, node) for key, _, node in combination)
        try:
            yield Run(family.path, values, load_scenario(family.path, [*fixed, *varied]))
        except InputError as error:
            yield Run(family.path, values, None, error.faults)
