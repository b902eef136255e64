"""Census files joined on the block id, and formulas over their columns."""

import itertools
from collections.abc import Iterable

import numpy as np

from grideco.compiler.arrays import Floats, Integers
from grideco.compiler.inputs.demand.keyed import KeyedTable, read_keyed, why_unjoined
from grideco.spec import Fault
from grideco.spec.diagnostics import Collecting, listed, naming, quoted, raise_faults, suggestion
from grideco.spec.formula import Formula, Operation, columns_of, parse_formula
from grideco.spec.io.tables.ids import join_key
from grideco.spec.io.tables.table import plain_name
from grideco.spec.scenario.fields import KeyPath
from grideco.spec.scenario.models import DemandStudy, Scenario

_OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}


class JoinedTables:
    """The blocks of the first table, with the columns of all the tables and of the geometry."""

    def __init__(self, scenario: Scenario | DemandStudy, formulas: Iterable[str]) -> None:
        self.scenario = scenario
        self.faults: list[Fault] = []
        self.warnings: list[str] = []
        spec = scenario.demand
        named = {text: list(columns_of(parse_formula(text))) for text in formulas}
        wanted = [name for text, columns in named.items() if columns for name in (text, *columns)]
        self.files: list[KeyedTable] = []
        for source in [*spec.tables, *filter(None, [spec.geometry])]:
            with Collecting(self.faults):
                self.files.append(read_keyed(source, wanted))
        if self.faults or any(file.table.faults for file in self.files):
            self.raise_faults()
        self.files[0] = self.files[0].without_totals()
        self.ids = self.files[0].ids
        self.keys = [join_key(block) for block in self.ids]
        # For each file, the row of each block, or -1.
        self.positions = [self._join(file) for file in self.files]

    def raise_faults(self) -> None:
        """Report all that has been found wrong so far, as one InputError."""
        of_files = (fault for file in self.files for fault in dict.fromkeys(file.table.faults))
        raise_faults([*self.faults, *of_files])

    def evaluate(self, key: KeyPath, text: str, *, signed: bool = False) -> Floats:
        """The formula at `key` for each block: NaN where a cell is missing or a divisor is 0."""

        def value(formula: Formula) -> Floats:
            if isinstance(formula, Operation):
                with np.errstate(all="ignore"):
                    result = _OPERATIONS[formula.sign](value(formula.left), value(formula.right))
                return np.where(np.isfinite(result), result, np.nan)
            if isinstance(formula, str):
                return self._column(key, formula, signed)
            return np.full(len(self.ids), formula)

        formula = parse_formula(text)
        is_heading = any(text in file.table.header.cells for file in self.files)
        return value(text if is_heading and isinstance(formula, Operation) else formula)

    def _join(self, file: KeyedTable) -> Integers:
        if file is self.files[0]:
            return np.arange(len(self.ids))
        rows = {join_key(block): row for row, block in enumerate(file.ids)}
        positions = np.array([rows.get(key, -1) for key in self.keys])
        absent = list(itertools.compress(self.ids, positions < 0))
        spare = len(rows) - (len(self.ids) - len(absent))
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
        return [pair for pair in found if pair[0] < len(self.scenario.demand.tables)] or found
