"""The parts of a demand: so many chargers of one type, or in one zone."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from grideco.compiler.inputs.demand.blocks import Zone
from grideco.compiler.model.decisions.options import Option
from grideco.spec import Fault, Scenario
from grideco.spec.diagnostics import counted, listed, naming, quoted, suggestion
from grideco.spec.io.tables.ids import area_noun, clean_id, join_key
from grideco.spec.sites.table import Site


@dataclass(frozen=True)
class Need:
    """At least this many chargers, the existing ones included."""

    kind: Literal["type", "zone"]
    name: str
    chargers: int
    sites: frozenset[int] = frozenset()  # a zone's
    unenforced: int | None = None  # what it needs, where a plan may give it less
    is_area: bool = False  # of the census, and no `zone` of the sites

    @property
    def wanted(self) -> int:
        return self.unenforced or self.chargers

    def is_served_by(self, option: Option) -> bool:
        return (
            option.charger.name == self.name if self.kind == "type" else option.site in self.sites
        )

    def placed(self, stations: Mapping[Option, int]) -> int:
        return sum(count for option, count in stations.items() if self.is_served_by(option))

    @property
    def scope(self) -> str:
        """Words to follow "chargers"."""
        noun = area_noun(self.name) if self.is_area else self.kind
        return f"{'of' if self.kind == 'type' else 'in'} the {noun} {quoted(self.name)}"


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
            zones.append(Need("zone", area.name, 0, area.sites, area.ports, is_area=True))
        else:
            zones.append(Need("zone", area.name, ports, area.sites, is_area=True))
    known = {_key(zone.name): zone.name for zone in zones if zone.sites}
    for name in scenario.demand.by_zone if sites else ():
        if _key(name) not in known:
            remedy = f"{suggestion(name, known.values())}The zones are {listed(known.values())}."
            remedy = remedy if known else "Give the table of sites a 'zone' column."
            cause = f"no site is in the zone {quoted(name)}"
            faults.append(scenario.fault(("demand", "by_zone", name), cause, remedy))
    if scenario.objective == "most_need_met":
        zones = [replace(at, chargers=0, unenforced=at.wanted) for at in zones]
        if sites and not faults and not (scenario.demand.by_zone or areas):
            remedy = "Give demand.by_zone, or a demand whose source is census or candidates."
            faults.append(scenario.fault(("objective",), "no zone or block has a need", remedy))
    return (
        *(Need("type", at.name, by_type.get(at.name.casefold(), 0)) for at in scenario.chargers),
        *zones,
    )


def needy_zones(needs: Sequence[Need]) -> list[Need]:
    """Those whose need a plan may meet: the sites' own zones if any has one, or else the areas."""
    zones = [need for need in needs if need.kind == "zone" and need.wanted]
    return [zone for zone in zones if not zone.is_area] or zones


def unmet_warnings(
    scenario: Scenario, needs: Sequence[Need], stations: Mapping[Option, int]
) -> Iterator[str]:
    """Of the blocks to which a plan gives fewer chargers than their ports."""
    if scenario.objective == "most_need_met":
        if lost := [f"{at.name} needs {at.wanted:,}" for at in needy_zones(needs) if not at.sites]:
            yield (
                f"no site is known to lie in {counted(len(lost), 'area')} with a need, so no plan "
                "meets it: " + naming("area_with_no_site", lost, 3) + ". Add a site there, or "
                "count the need of larger areas with demand.zones: block_groups or tracts."
            )
        return
    counts = [(need, need.unenforced, need.placed(stations)) for need in needs if need.unenforced]
    short = sorted((each for each in counts if each[2] < each[1]), key=lambda at: at[2] - at[1])
    if open_to := [f"{at.name} gets {got:,} of {ports:,}" for at, ports, got in short if at.sites]:
        yield (
            "only the total of the blocks' ports is enforced, and the plan falls short in "
            f"{counted(len(open_to), area_noun(short[0][0].name))}: "
            + naming("unmet_blocks", open_to, 3)
            + ". To "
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
