"""The parts of a demand: so many chargers of one type, or in one zone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from grideco.compiler.problem.options import Option
from grideco.spec import Fault, Scenario
from grideco.spec.sites import Site
from grideco.spec.spelling import listed, quoted, suggestion


@dataclass(frozen=True)
class Need:
    """At least this many chargers, the existing ones included."""

    kind: Literal["type", "zone"]
    name: str
    chargers: int

    def is_served_by(self, option: Option, sites: Sequence[Site]) -> bool:
        name = option.charger.name if self.kind == "type" else sites[option.site].zone
        return name is not None and name.casefold() == self.name.casefold()

    def placed(self, stations: Mapping[Option, int], sites: Sequence[Site]) -> int:
        return sum(count for option, count in stations.items() if self.is_served_by(option, sites))

    @property
    def scope(self) -> str:
        """Words to follow "chargers"."""
        return f"{'of the type' if self.kind == 'type' else 'in the zone'} {quoted(self.name)}"


def list_needs(scenario: Scenario, sites: Sequence[Site], faults: list[Fault]) -> tuple[Need, ...]:
    """A need for each listed type and each zone, of 0 where the demand names none.

    A zone that no site is in adds to `faults`.
    """
    zones = {site.zone.casefold(): site.zone for site in reversed(sites) if site.zone}
    names = sorted(zones.values(), key=str.casefold)
    for name in scenario.demand.by_zone if sites else ():
        if name.casefold() not in zones:
            remedy = f"{suggestion(name, names)}The zones are {listed(names)}."
            remedy = remedy if zones else "Give the table of sites a 'zone' column."
            cause = f"no site is in the zone {quoted(name)}"
            faults.append(scenario.fault(("demand", "by_zone", name), cause, remedy))
    by_type, by_zone = (
        {name.casefold(): count for name, count in part.items()}
        for part in (scenario.demand.by_type, scenario.demand.by_zone)
    )
    return (
        *(Need("type", at.name, by_type.get(at.name.casefold(), 0)) for at in scenario.chargers),
        *(Need("zone", name, by_zone.get(name.casefold(), 0)) for name in names),
    )
