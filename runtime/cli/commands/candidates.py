"""`grideco candidates`."""

from pathlib import Path
from typing import Annotated

import typer

from grideco.runtime.cli.options import DEFAULT_OUT, ForceOption, ScenarioArgument, SetOption
from grideco.runtime.cli.terminal import TWO_HOURS, metres, say, show_table, warn

_ROWS_SHOWN = 30


def command(
    path: ScenarioArgument,
    overrides: SetOption = None,
    out: Annotated[
        Path,
        typer.Option(metavar="DIR|FILE.csv", help="The folder for candidates.csv, or the file."),
    ] = DEFAULT_OUT,
    force: ForceOption = False,
) -> None:
    """Rank the candidate sites by capacity, as a table that a scenario reads back."""
    from grideco.compiler.study.ranking import rank_by_capacity, ranking_csv
    from grideco.runtime.cli.loading import open_scenario
    from grideco.spec.io.files import refuse_to_replace, write_unless_edited

    scenario = open_scenario(path, overrides)
    target = out if out.suffix.lower() == ".csv" else out / "candidates.csv"
    refuse_to_replace([target], scenario.named_files)
    ranking, warnings = rank_by_capacity(scenario)
    warn(warnings)
    if scenario.profile:
        warn([f"the capacities are for {TWO_HOURS}; `grideco run` checks every hour"])
    table = ranking_csv(ranking)
    write_unless_edited({target: table}, force)
    has_lengths = any(entry.site.connection_m is not None for entry in ranking)
    show_table(
        [
            ">Rank",
            "Site",
            "Bus",
            *[">Connection"] * has_lengths,
            "Phases",
            ">Capacity kW",
            ">Headroom kW",
            ">Voltage",
            ">Current",
            ">Grid index",
        ],
        (
            [
                rank,
                entry.site.name,
                entry.site.bus,
                *[metres(entry.site.connection_m)] * has_lengths,
                entry.phases,
                f"{entry.capacity.kw:,.1f}",
                "-" if entry.headroom.kw is None else f"{entry.headroom.kw:,.1f}",
                *(f"{i:.3f}" for i in (entry.voltage_index, entry.current_index, entry.grid_index)),
            ]
            for rank, entry in enumerate(ranking[:_ROWS_SHOWN], start=1)
        ),
    )
    say(f"Wrote {len(ranking):,} sites to {target}. Edit it, and name it as candidates.path.")
