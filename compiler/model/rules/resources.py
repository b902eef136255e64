"""What a plan on one feeder takes from the rest of a territory, as rows over its decisions."""

from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from grideco.compiler.arrays import Floats

if TYPE_CHECKING:
    from grideco.compiler.model.rules.siting import Siting


class Resource(NamedTuple):
    """Less of it is always better for the other feeders, so what a plan gives counts as negative.

    | kind | A plan's use of it |
    |---|---|
    | worth | its weights or its goals, negated |
    | cost, station_cost, grid_cost | all its money; that of its stations; the rest |
    | chargers, new_chargers | Σ `by_type` · count at the `sites`: -1 for a demand, or kW |
    | stations | the stations at the one site in `sites`, negated |
    | new_stations | the new ones there |
    """

    kind: Literal[
        "worth",
        "cost",
        "station_cost",
        "grid_cost",
        "chargers",
        "new_chargers",
        "stations",
        "new_stations",
    ]
    sites: tuple[int, ...] = ()
    by_type: tuple[float, ...] = ()

    @property
    def is_count(self) -> bool:
        return self.kind in ("chargers", "stations", "new_stations")

    @property
    def counts_replacements(self) -> bool:
        """Whether their price adds to the use. They are not among the decisions of `row`."""
        return self.kind in ("cost", "grid_cost")

    def row(self, siting: "Siting") -> Floats:
        """The use for each unit of each of the `decisions`."""
        decisions = siting.decisions
        if self.kind == "worth":
            return -siting.worths
        if self.kind in ("cost", "station_cost", "grid_cost"):
            of_projects = np.zeros(decisions.size)
            of_projects[decisions.projects] = siting.fixed_cost
            if self.kind == "grid_cost":
                return of_projects
            return siting.prices - of_projects * (self.kind == "station_cost")
        row, is_counted = np.zeros(decisions.size), np.isin(siting.site, self.sites)
        is_counted &= ~siting.is_phase & ((siting.standing == 0) | ("new" not in self.kind))
        options = np.flatnonzero(is_counted)
        if self.kind in ("chargers", "new_chargers"):
            row[options] = [self.by_type[siting.types[k]] for k in options.tolist()]
        else:
            row[siting.station[options]] = 1 if self.kind == "new_stations" else -1
        return row


Amounts = tuple[tuple[Resource, float], ...]  # a limit or a price for each of some resources
WORTH, COST = Resource("worth"), Resource("cost")
