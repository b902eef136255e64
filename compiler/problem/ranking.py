"""The impact indices of any list of sites, without the rest of a problem."""

from collections.abc import Sequence

from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.problem.feeders import snapshot_specs
from grideco.compiler.problem.options import Option, list_options
from grideco.compiler.problem.priorities import Priorities, grid_impact_priorities
from grideco.compiler.problem.snapshots import build_snapshot
from grideco.spec import Fault, InputError, Scenario
from grideco.spec.sites import Site


def rank_sites(
    scenario: Scenario, feeder: Feeder, sites: Sequence[Site]
) -> tuple[tuple[Option, ...], Priorities]:
    """The sites' options and their grid impact on the first snapshot's feeder.

    The indices are worked out whatever `priority.method` says. Raises InputError.
    """
    faults: list[Fault] = []
    options = list_options(scenario, feeder, sites, faults)
    if faults:
        raise InputError(faults)
    snapshot = build_snapshot(scenario, snapshot_specs(scenario)[0], feeder, options)
    return options, grid_impact_priorities(scenario, snapshot, options)
