"""A feeder with no chargers, from its own file or from a scenario."""

from pathlib import Path
from typing import NamedTuple

from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.feeders.load import load_feeder, read_script
from grideco.spec import Fault, InputError, Scenario, load_scenario
from grideco.spec.scenario.grid import LimitsSpec
from grideco.spec.scenario.layers import Overrides
from grideco.spec.scenario.load import is_scenario_file


class BaseCase(NamedTuple):
    feeder: Feeder
    limits: LimitsSpec
    files: list[Path]  # all that it was read from
    warnings: list[str]


def load_base_case(
    source: Path | Scenario, overrides: Overrides, name: str | None = None
) -> BaseCase:
    """Read and solve the feeder. A bare feeder has the default limits. `name` picks one of a
    territory's. Raises InputError.
    """
    if isinstance(source, Path) and not is_scenario_file(source):
        if overrides or name:
            option = "--set changes" if overrides else "--feeder chooses from"
            cause = f"{option} a scenario, and this is not one"
            raise InputError(
                Fault(cause, "Leave it out, or name a scenario that uses this feeder.", source)
            )
        feeder = load_feeder(source)
        return BaseCase(feeder, LimitsSpec(), [*feeder.script.files], [*feeder.warnings])
    scenario = source if isinstance(source, Scenario) else load_scenario(source, overrides)
    scenario = scenario.feeder_named(name) if name else scenario
    feeder = load_feeder(
        scenario.sole_feeder.path,
        load_scale=scenario.sole_feeder.load_scale,
        nominal_kv=scenario.sole_feeder.nominal_kv,
        script=read_script(scenario.sole_feeder.path, scenario.sole_feeder.schedules),
        taps=scenario.sole_feeder.taps,
        capacitors=scenario.sole_feeder.capacitors,
        blame=scenario.fault,
    ).with_default_rating(scenario.limits.default_line_amps)
    note = "this is the base case at feeder.load_scale; snapshots and profile play no part"
    warnings = [note, *feeder.warnings] if scenario.names_snapshots else [*feeder.warnings]
    return BaseCase(
        feeder, scenario.limits, [*feeder.script.files, *scenario.named_files], warnings
    )
