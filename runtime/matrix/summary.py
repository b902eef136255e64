"""The matrix for programs: summary.csv, and JUnit XML for CI."""

import re
from pathlib import Path
from xml.etree import ElementTree

from grideco.runtime.matrix.rows import RunRow
from grideco.spec.io.files import write_atomically
from grideco.spec.io.tables.write import csv_text
from grideco.spec.matrix.load import Matrix

FIGURES = ("status", "objective", "gap", "chargers", "cost", "seconds")

_PLAIN_NUMBER = re.compile(r"-\d+(\.\d+)?([eE][-+]?\d+)?")
_NOT_XML = re.compile("[^\t\n\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def write_summary(matrix: Matrix, rows: list[RunRow], path: Path) -> None:
    types = dict.fromkeys(name for row in rows for name in row.by_type)
    has_flexible = any(row.run.scenario and row.run.scenario.flexible for row in rows)
    has_replacements = any(row.replacements for row in rows)
    keys = (f"vary.{key}" if key in FIGURES else key for key in matrix.keys)
    header = ("scenario", *keys, *FIGURES, "passed", "message", "folder", "holds", "bound")
    header += ("services", "projects", *(f"chargers_{name}" for name in types))
    header += ("failed_stress_tests", *["flexible_sites"] * has_flexible)
    header += ("replacements",) * has_replacements
    groups = dict.fromkeys(each.group for row in rows for each in row.coverage)
    header += ("demand_chargers" if "demand" in header else "demand", "most_that_fit", "need_met")
    header += (*(f"covered_{group}" for group in groups), "sites")
    lines = (
        (
            row.run.name,
            *(_cell(row.run.values.get(key)) for key in matrix.keys),
            *(getattr(row, figure) for figure in FIGURES),
            str(row.passed).lower() if row.is_over else None,
            _one_line(row.message),
            row.folder.as_posix() if row.is_over else None,
            None if row.holds is None else str(row.holds).lower(),
            row.bound,
            "; ".join(row.services),
            "; ".join(row.projects),
            *(row.by_type.get(name) for name in types),
            "; ".join(row.failed_tests),
            *["; ".join(row.flexible)] * has_flexible,
            *["; ".join(row.replacements)] * has_replacements,
            row.demand,
            row.most_that_fit,
            row.need and row.need.met,
            *map({each.group: each.covered for each in row.coverage}.get, groups),
            "; ".join(row.sites),
        )
        for row in rows
    )
    write_atomically(path, csv_text(header, lines).encode(errors="backslashreplace"))


def _one_line(message: str) -> str:
    return " ".join(message.replace("\n  ", ". ").split())


def _cell(value: str | None) -> object:
    """A negative number would be guarded like a formula if it stayed text."""
    if value is None or not _PLAIN_NUMBER.fullmatch(value):
        return value
    return int(value) if value[1:].isdigit() else float(value)


def write_junit(matrix: Matrix, rows: list[RunRow], path: Path) -> None:
    """A missed expectation is a failure, a run with no result an error, one not run a skip."""
    suites = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(suites, "testsuite", name=_text(matrix.name))
    for row in rows:
        case = ElementTree.SubElement(
            suite,
            "testcase",
            classname=_text(row.run.path.stem),
            name=_text(row.run.title),
            time=f"{row.seconds or 0:.3f}",
        )
        if not row.is_over:
            ElementTree.SubElement(case, "skipped", message="the matrix was interrupted")
        elif not row.passed:
            tag, message = "failure" if row.has_result else "error", _text(row.message)
            first_line = message.partition("\n")[0]
            ElementTree.SubElement(case, tag, type=row.status, message=first_line).text = message
    counts = {"tests": ".", "failures": "failure", "errors": "error", "skipped": "skipped"}
    for element in (suites, suite):
        for name, tag in counts.items():
            element.set(name, str(len(suite.findall(f"testcase/{tag}"))))
        element.set("time", f"{sum(row.seconds or 0 for row in rows):.3f}")
    ElementTree.indent(suites)
    write_atomically(path, ElementTree.tostring(suites, "utf-8", xml_declaration=True) + b"\n")


def _text(text: str) -> str:
    """XML cannot hold control characters, even as entities."""
    return _NOT_XML.sub(lambda match: ascii(match[0])[1:-1], text)
