"""`grideco demand`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from grideco.runtime.cli.options import (
    DEFAULT_OUT,
    ForceOption,
    OutOption,
    ScenarioArgument,
    SetOption,
)
from grideco.runtime.cli.terminal import say, show_table, warn

if TYPE_CHECKING:
    from grideco.compiler.inputs.demand.census import Census
    from grideco.spec.scenario.models import DemandStudy
    from grideco.spec.sites.table import Site


def command(
    path: ScenarioArgument,
    alpha: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B,...",
            help="Weights of equity to compare with the scenario's own. [default: 0,0.5,1]",
        ),
    ] = None,
    overrides: SetOption = None,
    out: OutOption = DEFAULT_OUT,
    force: ForceOption = False,
) -> None:
    """Allocate a city's charging ports to its blocks, and write demand.csv and demand.geojson.

    The scenario needs only its `demand` section.
    """
    from grideco.compiler.inputs.demand.census import read_census
    from grideco.compiler.inputs.demand.export import OUTPUTS, block_files, census_files
    from grideco.compiler.inputs.demand.listed import listed_demand
    from grideco.spec import InputError
    from grideco.spec.io.files import refuse_to_replace
    from grideco.spec.scenario.load import load_demand_study

    others = _weights(",".join(alpha or ["0,0.5,1"]))
    study = load_demand_study(path, overrides or ())
    source = study.demand.source
    if source == "fixed" or (alpha and source != "census"):
        cause = f"the source is {source}, so there is no allocation to work out"
        remedy = "Write 'source: census' and name the census tables."
        raise InputError(study.fault(("demand", "source"), cause, remedy))
    refuse_to_replace([out / name for name in OUTPUTS], study.named_files)
    warn(study.warnings)
    sites = _sites(study, path, overrides or [])
    if source == "census":
        census = read_census(study, sites)
        warn(census.warnings)
        _write(out, census_files(census, study.demand.alpha, others), force)
        _compare(census, study.demand.alpha, others)
    else:
        demand = listed_demand(study, sites)
        warn(demand.warnings)
        _write(out, block_files(demand.blocks), force)
        say(f"The feeder's {len(demand.blocks):,} blocks need {demand.chargers:,} chargers.")
    say(f"Wrote {out / OUTPUTS[0]} and {out / OUTPUTS[1]}")


def _write(folder: Path, files: dict[str, str], force: bool) -> None:
    from grideco.spec.io.files import write_unless_edited

    write_unless_edited({folder / name: text for name, text in files.items()}, force)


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


def _sites(study: "DemandStudy", path: Path, overrides: list[str]) -> tuple["Site", ...]:
    """The candidate sites, if the demand depends on them."""
    from grideco.compiler.inputs.demand.membership import follows_candidates
    from grideco.spec import InputError, load_scenario
    from grideco.spec.sites.table import read_candidates

    if not follows_candidates(study):
        return ()
    if study.candidates is None:
        cause = "the demand depends on the candidate sites, but there are none"
        raise InputError(study.fault(("demand",), cause, "Add a 'candidates' section."))
    try:
        scenario = load_scenario(path, overrides)
    except InputError:  # a table needs no feeder, nor the rest of a scenario
        if not study.candidates.path:
            raise
        scenario = None
    if study.candidates.path:
        table = read_candidates(study.candidates, scenario.feeder.crs if scenario else None)
        if table.faults:
            raise InputError(table.faults)
        # With a feeder, the sites that it cannot reach add no demand, as in a run.
        if scenario is None or all(site.bus for site in table.sites):
            warn(table.warnings)
            return table.sites
    assert scenario is not None

    from grideco.compiler.inputs.sites.sites import load_sites
    from grideco.compiler.model.operating_points.feeders import load_feeders

    picked = load_sites(scenario, load_feeders(scenario)[0])
    warn(picked.warnings)
    return picked.sites


def _compare(census: "Census", own: float, others: list[float]) -> None:
    import numpy as np

    city, served = census.city, census.served
    chosen = city.ports(own)
    rows = []
    for alpha in sorted({own, *others}):
        ports = city.ports(alpha)
        means = (
            np.nansum(ports * score) / max(city.total_ports, 1)
            for score in (city.demand_score, city.equity_score)
        )
        counts = (ports[served].sum(), np.count_nonzero(ports), (ports - chosen).clip(0).sum())
        label = f"{alpha:g}{' (scenario)' if alpha == own else ''}"
        rows.append([label, *(f"{n:,}" for n in counts), *(f"{mean:.3f}" for mean in means)])
    say(f"{city.total_ports:,} ports for {len(city.ids):,} blocks.")
    scores = [">Mean demand score", ">Mean equity score"]
    show_table(["Alpha", ">Feeder ports", ">Blocks with ports", ">Ports moved", *scores], rows)
    say(f"The feeder's {served.sum():,} blocks need {chosen[served].sum():,} chargers.")
