from typing import TYPE_CHECKING, Annotated

import typer

from grideco.runtime.cli.options import (
    DEFAULT_OUT,
    ForceOption,
    OutOption,
    ScenarioArgument,
    SetOption,
)
from grideco.runtime.cli.terminal import say, show_columns, warn

if TYPE_CHECKING:
    from grideco.compiler.inputs.demand.census import Census

_PAGE = "demand.html"


def command(
    path: ScenarioArgument,
    alpha: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B,...",
            help="Weights of equity to compare with the scenario's own. Each that is given gets "
            "a map. [default: 0,0.5,1]",
        ),
    ] = None,
    overrides: SetOption = None,
    out: OutOption = DEFAULT_OUT,
    force: ForceOption = False,
) -> None:
    """Allocate a city's charging ports to its blocks, and write demand.csv, .geojson and .html.

    The scenario needs only its `demand` section.
    """
    from grideco.compiler.inputs.demand.census import read_census
    from grideco.compiler.inputs.demand.export import OUTPUTS, block_files, census_files
    from grideco.compiler.inputs.demand.total import listed_demand
    from grideco.compiler.territory.demand_sites import demand_sites
    from grideco.runtime.output.report.demand import demand_page
    from grideco.spec import InputError
    from grideco.spec.diagnostics import counted
    from grideco.spec.io.files import refuse_to_replace, write_unless_edited
    from grideco.spec.io.tables.ids import area_noun
    from grideco.spec.scenario.load import load_demand_study

    others = _weights(",".join(alpha or ["0,0.5,1"]))
    study = load_demand_study(path, overrides or ())
    source = study.demand.source
    if source == "fixed" or (alpha and source != "census"):
        cause = f"the source is {source}, so there is no allocation to work out"
        remedy = "Write 'source: census' and name the census tables."
        raise InputError(study.fault(("demand", "source"), cause, remedy))
    refuse_to_replace([out / name for name in (*OUTPUTS, _PAGE)], study.named_files)
    warn(study.warnings)
    sites, warnings = demand_sites(study, path, overrides or ())
    warn(warnings)
    if source == "census":
        census = read_census(study, sites)
        warn(census.warnings)
        files = census_files(census, study.demand.alpha, others)
        files[_PAGE] = demand_page(study, census.city, others if alpha else ())
        first = census.city.ids[0]
        ports = census.city.ports(study.demand.alpha)[census.served]
        blocks, chargers = len(ports), int(ports.sum())
    else:
        demand = listed_demand(study, sites)
        warn(demand.warnings)
        files, blocks, chargers = block_files(demand.blocks), len(demand.blocks), demand.chargers
        first = demand.blocks[0].id
    write_unless_edited({out / name: text for name, text in files.items()}, force)
    if source == "census":
        _show_allocations(census, study.demand.alpha, others)
    verb = "needs" if blocks == 1 else "need"
    say(f"The feeder's {counted(blocks, area_noun(first))} {verb} {chargers:,} chargers.")
    for name in files:
        say(f"Wrote {out / name}")


def _weights(text: str) -> list[float]:
    from grideco.spec import Fault, InputError

    try:
        weights = sorted({float(word) for word in text.replace(",", " ").split()})
    except ValueError:
        weights = []
    if not weights or not all(0 <= weight <= 1 for weight in weights):
        cause = f"{text!r} is not a list of numbers from 0 to 1"
        raise InputError(Fault(cause, "Write it like --alpha 0,0.5,1.", "--alpha"))
    return weights


def _show_allocations(census: "Census", own: float, others: list[float]) -> None:
    """The allocation at each weight of equity, against that at the scenario's `own`."""
    import numpy as np

    from grideco.spec.io.tables.ids import area_noun

    city, alphas = census.city, sorted({own, *others})
    noun = area_noun(city.ids[0])
    plans, total = [city.ports(alpha) for alpha in alphas], max(city.total_ports, 1)
    columns = {
        "Alpha": [f"{alpha:g}{' (scenario)' if alpha == own else ''}" for alpha in alphas],
        ">Feeder ports": [f"{ports[census.served].sum():,}" for ports in plans],
        f">{noun.capitalize()}s with ports": [f"{np.count_nonzero(ports):,}" for ports in plans],
        ">Ports moved": [f"{(ports - city.ports(own)).clip(0).sum():,}" for ports in plans],
    }
    for name, score in (("demand", city.demand_score), ("equity", city.equity_score)):
        means = (np.nansum(ports * score) / total for ports in plans)  # over the city's ports
        columns[f">Mean {name} score"] = [f"{mean:.3f}" for mean in means]
    say(f"{city.total_ports:,} ports for {len(city.ids):,} {noun}s.")
    show_columns(columns)
    if (even := city.summary.even_alpha) is not None:
        say(f"The two scores weigh alike at alpha {even:.2f}.")
