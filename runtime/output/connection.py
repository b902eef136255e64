"""The files of `grideco connect`."""

from collections.abc import Iterable
from pathlib import Path

from grideco.runtime.connection.models import Connection
from grideco.runtime.output.elements import Elements, limiting_element
from grideco.runtime.output.files import check_writable
from grideco.runtime.output.report.capacity import limit_words
from grideco.runtime.output.report.connection import connection_page, headline
from grideco.runtime.output.stations import comment, grid_commands, load_commands
from grideco.runtime.output.tables import FeederShapes, grid_work
from grideco.spec.io.files import edits, locked, refuse_to_lose_edits, set_aside, write_output
from grideco.spec.io.tables.write import csv_text

_SCHEDULE = "schedule.csv"


def connection_json(answer: Connection) -> str:
    absent = set() if answer.schedule else {"limited_hours", "energy_share", "schedule"}
    return answer.model_dump_json(indent=2, exclude=absent) + "\n"


def schedule_csv(answer: Connection) -> str:
    return csv_text(["month", "hour", "kw"], ([*dict(row).values()] for row in answer.schedule))


def connection_dss(answer: Connection) -> str:
    """The load with its upgrade, or else the firm load, to Redirect after the feeder's script."""
    view, upgrade = answer.view, answer.upgrade
    assert view is not None
    what = f"{answer.kw:g} kW at bus {answer.bus}"
    if upgrade is None:
        what = f"No upgrade was found for {what}, so this is the firm {answer.firm_kw:g} kW"
    converted = "`grideco convert` of " * (answer.feeder.suffix.lower() == ".glm")
    notes = f"{what}.", f"Redirect this file after {converted}{answer.feeder.name}, then Solve."
    lines = [*map(comment, notes), *grid_commands(view, upgrade.replacements if upgrade else ())]
    lines += ["", *load_commands(view, view.sites[0].name), *["Init"] * bool(view.project_commands)]
    return "\n".join(lines) + "\n"


def connection_geojson(answer: Connection) -> str:
    """A point for the request, for the limit that it reaches today, and for each piece of work."""
    view = answer.view
    assert view is not None
    elements, firm = Elements.of(view), answer.steps[0]
    found = [(("request", headline(answer), answer.bus, 0.0), elements.find(view.sites[0].name))]
    if firm.element:
        found.append(
            (("limit", limit_words(firm), firm.element, 0.0), limiting_element(elements, firm))
        )
    return FeederShapes.of(view).points([*found, *grid_work(view, elements)]).geojson()


_WRITERS = {
    "connection.json": connection_json,
    _SCHEDULE: schedule_csv,
    "connection.dss": connection_dss,
    "connection.geojson": connection_geojson,
    "connection.html": connection_page,
}


def check_connection_folder(folder: Path, inputs: Iterable[Path], force: bool) -> list[str]:
    """Check that an answer can be written without replacing a user's work. Raises InputError.

    Returns the checksums of the edited files that `force` gives up.
    """
    check_writable(folder, _WRITERS, inputs)
    paths = [folder / name for name in _WRITERS]
    refuse_to_lose_edits(paths, spare := [*edits(paths).values()] if force else [])
    return spare


def write_connection(answer: Connection, folder: Path, spare: list[str]) -> list[Path]:
    """Write the answer in place of all an earlier one's files."""
    names = [name for name in _WRITERS if answer.schedule or name != _SCHEDULE]
    contents = {folder / name: _WRITERS[name](answer) for name in names}
    check_writable(folder, _WRITERS, answer.files)
    with locked(folder):
        for path, content in contents.items():
            write_output(path, content, spare)
        if not answer.schedule:
            set_aside(folder / _SCHEDULE, spare)
            (folder / _SCHEDULE).unlink(missing_ok=True)
    return list(contents)
