"""The parts of a demand: so many chargers of one type, or in one zone."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from grideco.compiler.inputs.demand.blocks import Zone
from grideco.compiler.model.decisions.options import Option
from grideco.spec import Fault, Scenario
from grideco.spec.diagnostics import counted, listed, naming, quoted, suggestion
from grideco.spec.io.tables.ids import clean_id, join_key
from grideco.spec.sites.table import Site


@dataclass(frozen=True)
class Need:
    """At least this many chargers, the existing ones included."""

    kind: Literal["type", "zone"]
    name: str
    chargers: int
    sites: frozenset[int] = frozenset()  # a zone's
    unenforced: int | None = None  # a block's ports, where only the total must be met

    def is_served_by(self, option: Option) -> bool:
        return (
            option.charger.name == self.name if self.kind == "type" else option.site in self.sites
        )

    def placed(self, stations: Mapping[Option, int]) -> int:
        return sum(count for option, count in stations.items() if self.is_served_by(option))

    @property
    def scope(self) -> str:
        """Words to follow "chargers"."""
        return f"{'of the type' if self.kind == 'type' else 'in the zone'} {quoted(self.name)}"


def list_needs(
    scenario: Scenario, sites: Sequence[Site], areas: Sequence[Zone], faults: list[Fault]
) -> tuple[Need, ...]:
    """A need for each listed type, each `zone` of the sites, and each of the demand's `areas`.

    A zone that no site is in adds to `faults`.
    """
    members, names = defaultdict(set), dict[str, str]()
    for number, site in enumerate(sites):
        if site.zone:
            names.setdefault(_key(site.zone), site.zone)
            members[_key(site.zone)].add(number)
    by_type = {name.casefold(): count for name, count in scenario.demand.by_type.items()}
    asked = scenario.demand.by_zone.items()  # of two spellings of one id, the larger need holds
    by_zone = {_key(name): count for name, count in sorted(asked, key=lambda each: each[1])}
    zones = [
        Need("zone", names[key], by_zone.get(key, 0), frozenset(members[key]))
        for key in sorted(names)
    ]
    for area in areas:
        ports = area.ports if scenario.demand.zones else None
        if (key := _key(area.name)) not in names:
            ports = by_zone.get(key, ports)
        if ports is None or not area.sites:
            zones.append(Need("zone", area.name, 0, area.sites, unenforced=area.ports))
        else:
            zones.append(Need("zone", area.name, ports, area.sites))
    known = {_key(zone.name): zone.name for zone in zones if zone.sites}
    for name in scenario.demand.by_zone if sites else ():
        if _key(name) not in known:
            remedy = f"{suggestion(name, known.values())}The zones are {listed(known.values())}."
            remedy = remedy if known else "Give the table of sites a 'zone' column."
            cause = f"no site is in the zone {quoted(name)}"
            faults.append(scenario.fault(("demand", "by_zone", name), cause, remedy))
    return (
        *(Need("type", at.name, by_type.get(at.name.casefold(), 0)) for at in scenario.chargers),
        *zones,
    )


def unmet_warnings(needs: Sequence[Need], stations: Mapping[Option, int]) -> Iterator[str]:
    """Of the blocks to which a plan gives fewer chargers than their ports."""
    counts = [(need, need.unenforced, need.placed(stations)) for need in needs if need.unenforced]
    short = sorted((each for each in counts if each[2] < each[1]), key=lambda at: at[2] - at[1])
    if open_to := [f"{at.name} gets {got:,} of {ports:,}" for at, ports, got in short if at.sites]:
        yield (
            "only the total of the blocks' ports is enforced, and the plan falls short in "
            f"{counted(len(open_to), 'block')}: " + naming("unmet_blocks", open_to, 3) + ". To "
            "enforce each block's need, set demand.zones to blocks, block_groups or tracts."
        )
    if siteless := [f"{at.name} needs {ports:,}" for at, ports, _ in short if not at.sites]:
        yield (
            f"no site is known to lie in {counted(len(siteless), 'area')} with ports, which count "
            "only toward the total: " + naming("area_with_no_site", siteless, 3) + ". Add a site "
            "there with its 'block', or enforce the need of larger areas with demand.zones: "
            "block_groups or tracts."
        )


def _key(zone: str) -> str:
    return join_key(clean_id(unicodedata.normalize("NFC", zone)))
