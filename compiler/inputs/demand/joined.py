"""Census files joined on the block id, and formulas over their columns."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from grideco.compiler.arrays import Flags, Floats, Integers
from grideco.compiler.inputs.demand.keyed import KeyedTable, read_keyed, why_unjoined
from grideco.spec import Fault
from grideco.spec.diagnostics import Collecting, listed, naming, quoted, raise_faults, suggestion
from grideco.spec.formula import Formula, Operation, columns_of, formula_readings, names_in
from grideco.spec.io.tables.ids import area_noun, join_key, outer_keys
from grideco.spec.io.tables.table import plain_name
from grideco.spec.scenario.fields import KeyPath
from grideco.spec.scenario.models import DemandStudy, Scenario

_OPERATIONS: dict[str, Callable[[Floats, Floats], Any]] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide},
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
    **{"=": np.equal, "==": np.equal, "!=": np.not_equal, "min": np.minimum, "max": np.maximum},
}


class JoinedTables:
    """The blocks of the first table, with the columns of all the tables and of the geometry."""

    def __init__(
        self,
        scenario: Scenario | DemandStudy,
        tables: Sequence[KeyedTable],
        geometry: KeyedTable | None = None,
    ) -> None:
        self.scenario, self.geometry = scenario, geometry
        self.faults: list[Fault] = []
        self.warnings: list[str] = []
        self.files = [*tables, *filter(None, [geometry])]
        self.raise_faults()
        self.ids = self.files[0].ids
        self.keys = [join_key(block) for block in self.ids]
        # By the file of larger areas: how many blocks share each block's row of it.
        self.sharing: dict[int, Integers] = {}
        # For each file, the row of each block, or -1.
        self.positions = [self._join(number) for number in range(len(self.files))]

    @classmethod
    def of_census(cls, scenario: Scenario | DemandStudy, formulas: Iterable[str]) -> "JoinedTables":
        spec, wanted, faults, files = scenario.demand, names_in(formulas), list[Fault](), []
        for source in [*spec.tables, *filter(None, [spec.geometry])]:
            with Collecting(faults):
                files.append(read_keyed(source, wanted))
        raise_faults([*faults, *(at for file in files for at in dict.fromkeys(file.table.faults))])
        tables = [files[0].without_totals(), *files[1 : len(spec.tables)]]
        return cls(scenario, tables, files[-1] if spec.geometry else None)

    def keep(self, kept: Flags) -> None:
        """Leave out all the other blocks."""
        self.ids, self.keys = ([*itertools.compress(each, kept)] for each in (self.ids, self.keys))
        self.positions = [each[kept] for each in self.positions]
        self.sharing = {file: each[kept] for file, each in self.sharing.items()}

    def rows(self, chosen: Flags) -> list[str]:
        """Where the first table has these blocks, such as "homes.csv:7"."""
        first = self.files[0]
        return [first.table.where(first.rows[row]) for row in self.positions[0][chosen]]

    def raise_faults(self) -> None:
        """Report all that has been found wrong so far, as one InputError."""
        of_files = (fault for file in self.files for fault in dict.fromkeys(file.table.faults))
        raise_faults([*self.faults, *of_files])

    def evaluate(
        self, key: KeyPath, text: str, *, signed: bool = False, is_count: bool = False
    ) -> Floats:
        """The formula at `key` for each block: NaN where a cell is missing or a divisor is 0.

        A count that only a larger area has is divided between its blocks, so that it adds up.
        """

        def value(formula: Formula) -> Floats:
            if isinstance(formula, Operation):
                left, right = value(formula.left), value(formula.right)
                with np.errstate(all="ignore"):
                    result = _OPERATIONS[formula.sign](left, right)
                return np.where(np.isfinite(result) & ~np.isnan(left + right), result, np.nan)
            if isinstance(formula, str):
                return self._column(key, formula, signed)
            return np.full(len(self.ids), formula)

        readings = formula_readings(text)
        formula = next(
            (at for at in readings if all(map(self._find, columns_of(at)))), readings[-1]
        )
        is_heading = any(text in file.table.header.cells for file in self.files)
        formula = text if is_heading and isinstance(formula, Operation) else formula
        files = {file for name in columns_of(formula) for file, _ in self._find(name)}
        if not (is_count and files and files <= self.sharing.keys()):
            return value(formula)
        self.warnings.append(
            f"{'.'.join(map(str, key))} is a count of larger areas, and is divided equally between "
            "their blocks. To follow where people live, multiply a block's own count by a share."
        )
        return np.asarray(value(formula) / np.min([self.sharing[file] for file in files], axis=0))

    def _join(self, number: int) -> Integers:
        if not number:
            return np.arange(len(self.ids))
        file = self.files[number]
        rows = {join_key(block): row for row, block in enumerate(file.ids)}
        positions = np.array([rows.get(key, -1) for key in self.keys])
        if (positions < 0).all() and file is not self.geometry:
            around = ((rows[at] for at in outer_keys(key) if at in rows) for key in self.keys)
            positions = np.array([next(each, -1) for each in around])
            if (positions >= 0).any():
                self.sharing[number] = np.bincount(positions + 1)[positions + 1]
                self.warnings.append(
                    f"{file.table.path.name} is of {area_noun(file.ids[positions.max()])}s, so "
                    "each block takes the values of the one around it. That suits shares and "
                    "medians, but a count is repeated in each of those blocks."
                )
        absent = list(itertools.compress(self.ids, positions < 0))
        spare = len(rows) - len(set(positions.tolist()) - {-1})
        name, first = file.table.path.name, self.files[0].table.path.name
        if len(absent) == len(self.ids):
            cause = f"none of the {len(absent):,} ids of {first} is among this file's {spare:,}"
            self.faults.append(Fault(cause, why_unjoined(absent, file.ids), file.table.path))
        elif absent:
            why = f" {first} lacks {spare:,} of its ids. {why_unjoined(absent, file.ids)}"
            self.warnings.append(
                f"{name} lacks {len(absent):,} of the {len(self.ids):,} blocks of {first} ("
                + naming("missing_blocks", absent, 3)
                + f").{why if spare else ''}"
            )
        elif spare:
            self.warnings.append(f"{spare:,} ids of {name} are not in {first}, and are left out.")
        return positions

    def _column(self, key: KeyPath, name: str, signed: bool) -> Floats:
        found = self._find(name)
        versions = [
            np.append(self.files[file].numbers(column, signed=signed), np.nan)[self.positions[file]]
            for file, column in found
        ]
        if not found:
            headings = [cell for file in self.files for cell in file.table.header.cells if cell]
            remedy = f"{suggestion(name, headings)}The columns are {listed(headings, 12)}."
            self.faults.append(
                self.scenario.fault(key, f"there is no column {quoted(name)}", remedy)
            )
            return np.full(len(self.ids), np.nan)
        highest: Floats = np.fmax.reduce(versions)
        if np.any(highest > np.fmin.reduce(versions)):
            paths = [self.files[file].table.path for file, _ in found]
            cause = f"the column {quoted(name)} differs between {listed(p.name for p in paths)}"
            remedy = f"Choose one by its file's name, as in `{paths[0].stem}:{name}`."
            self.faults.append(self.scenario.fault(key, cause, remedy))
        return highest

    def _find(self, name: str) -> list[tuple[int, int]]:
        """The files and columns called `name`, or "file:name". The geometry is the last resort."""
        stem, _, bare = name.partition(":")
        found = []
        for index, file in enumerate(self.files):
            table = file.table
            wanted = bare if bare and stem in (table.path.stem, table.path.name) else name
            if table.header.cells.count(wanted) == 1:
                found.append((index, table.header.cells.index(wanted)))
            elif plain_name(wanted) and (column := table.find([wanted])) is not None:
                found.append((index, column))
        return [pair for pair in found if self.files[pair[0]] is not self.geometry] or found
