from pathlib import Path
from typing import Annotated

import typer

from grideco.runtime.cli.options import DEFAULT_OUT, ForceOption, ScenarioArgument, SetOption
from grideco.runtime.cli.terminal import TWO_HOURS, metres, say, show_columns, warn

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
    from grideco.compiler.territory.ranking import rank_territory
    from grideco.runtime.api.loading import open_scenario
    from grideco.runtime.workers.feeders import FeederWorkers
    from grideco.spec.io.files import refuse_to_replace, write_unless_edited

    scenario = open_scenario(path, overrides)
    target = out if out.suffix.lower() == ".csv" else out / "candidates.csv"
    refuse_to_replace([target], scenario.named_files)
    if scenario.feeders:
        ranking, warnings = rank_territory(scenario, FeederWorkers.of(scenario))
    else:
        ranking, warnings = rank_by_capacity(scenario)
    warn(warnings)
    if scenario.profile or any(each.profile for each in scenario.feeders):
        warn([f"the capacities are for {TWO_HOURS}; `grideco run` checks every hour"])
    write_unless_edited({target: ranking_csv(ranking)}, force)
    shown = ranking[:_ROWS_SHOWN]
    columns = {
        ">Rank": [str(rank) for rank in range(1, len(shown) + 1)],
        "Site": [at.site.name for at in shown],
        "Feeder": [at.site.feeder or "" for at in shown],
        "Bus": [at.site.bus for at in shown],
        ">Connection": [metres(at.site.connection_m) for at in shown],
        "Phases": [at.phases for at in shown],
        ">Capacity kW": [f"{at.capacity.kw:,.1f}" for at in shown],
        ">Headroom kW": [
            "-" if at.headroom.kw is None else f"{at.headroom.kw:,.1f}" for at in shown
        ],
        ">Voltage": [f"{at.voltage_index:.3f}" for at in shown],
        ">Current": [f"{at.current_index:.3f}" for at in shown],
        ">Grid index": [f"{at.grid_index:.3f}" for at in shown],
    }
    show_columns(columns)
    say(f"Wrote {len(ranking):,} sites to {target}. Edit it, and name it as candidates.path.")
