"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

DEFAULT_OUT = Path("out")

ScenarioArgument = Annotated[
    Path, typer.Argument(metavar="SCENARIO", help="The scenario's YAML file.")
]
FeederOrScenario = Annotated[
    Path,
    typer.Argument(
        metavar="FEEDER|SCENARIO", help="An OpenDSS or .glm feeder, or a scenario's YAML file."
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY.PATH=VALUE", help="Override a value of the scenario. May be repeated."
    ),
]
OutOption = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write to.")]
SchedulerOption = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Work on a territory's feeders on this Dask cluster."),
]
FeederOption = Annotated[
    str | None, typer.Option("--feeder", metavar="NAME", help="Which of a territory's feeders.")
]
ForceOption = Annotated[bool, typer.Option("--force", help="Replace files that you have edited.")]
