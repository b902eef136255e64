from enum import StrEnum
from typing import Annotated, Literal

import typer

from grideco.runtime.cli.options import (
    DEFAULT_OUT,
    FeederOrScenario,
    ForceOption,
    OutOption,
    SchedulerOption,
    SetOption,
)
from grideco.runtime.cli.terminal import say, show_columns, show_table, warn

_MOST_SHOWN = 20  # with more buses, the terminal sums them up


class LevelChoice(StrEnum):
    primary = "primary"
    service = "service"
    secondary = "secondary"


def command(
    source: FeederOrScenario,
    out: OutOption = DEFAULT_OUT,
    buses: Annotated[
        list[str] | None,
        typer.Option(
            "--bus", metavar="NAME", help="Only this bus, or a list a,b or a pattern 'm1*'."
        ),
    ] = None,
    levels: Annotated[
        list[LevelChoice] | None,
        typer.Option(
            "--level",
            metavar="LEVEL",
            case_sensitive=False,
            help="Only primary, service or secondary buses.",
        ),
    ] = None,
    controls: Annotated[
        Literal["frozen", "free"],
        typer.Option(
            case_sensitive=False,
            help="With free, OpenDSS moves regulators and capacitors: simulated, and far slower. "
            "Otherwise the scenario's `controls` decides.",
        ),
    ] = "frozen",
    hours: Annotated[
        int, typer.Option(min=2, metavar="N", help="The most hours of a profile to try.")
    ] = 24,
    total_only: Annotated[
        bool,
        typer.Option(
            "--total-only",
            help="Leave out the columns by kind of limit, which take most of the time.",
        ),
    ] = False,
    overrides: SetOption = None,
    force: ForceOption = False,
    scheduler: SchedulerOption = None,
) -> None:
    """Map how much charging load each bus can take, and what limits it.

    Writes capacity.csv, .geojson and .html to DIR. --bus and --level may be repeated.
    """
    from grideco.runtime.hosting_capacity.survey import map_capacity
    from grideco.runtime.output.capacity import check_capacity_folder, write_capacity
    from grideco.runtime.output.report.capacity import basis, capacity_words, limit_words, summaries
    from grideco.spec.scenario.load import load_grid_study

    scenario = load_grid_study(source, overrides or ())
    spare = check_capacity_folder(out, scenario.named_files, force)
    found = map_capacity(
        scenario,
        buses=buses or (),
        levels=levels or (),
        free_controls=controls == "free",
        hours=hours,
        by_kind=not total_only,
        scheduler=scheduler,
    )
    written = write_capacity(found, out, spare)
    notes = list(basis(found))
    warn([warning for warning in found.warnings if warning not in notes])
    if len(found.buses) <= _MOST_SHOWN:
        columns = {
            "Feeder": [row.feeder or "" for row in found.buses],
            "Bus": [row.bus for row in found.buses],
            "Phases": [row.phases for row in found.buses],
            ">kW": [*map(capacity_words, found.buses)],
            "Limited by": [*map(limit_words, found.buses)],
        }
        show_columns(columns)
    else:
        headings = ["Level", ">Buses", ">Least kW", ">Median kW", ">Most kW", "Usual limit"]
        show_table(headings, summaries(found))
    for line in (*notes, *(f"Wrote {path}" for path in written)):
        say(line)
