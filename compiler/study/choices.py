"""What a planner says of single sites: that they must open, must stay shut, or weigh more."""

from collections.abc import Iterator, Sequence
from typing import Literal

from grideco.compiler.model.rules.spacing import distances_m
from grideco.spec import Fault, Scenario
from grideco.spec.diagnostics import listed, naming, quoted, suggestion
from grideco.spec.scenario.siting import site_key
from grideco.spec.sites.table import Site

Choice = Literal["require", "exclude"]


def chosen_sites(scenario: Scenario, sites: Sequence[Site], choice: Choice) -> tuple[int, ...]:
    """The positions of the sites that this key of `candidates` names."""
    names = set(map(site_key, getattr(scenario.candidates, choice)))
    return tuple(k for k, site in enumerate(sites) if names and site_key(site.name) in names)


def choice_faults(scenario: Scenario, sites: Sequence[Site]) -> Iterator[Fault]:
    """Names of no site, required sites that cannot all open, and weights that are missing."""
    by_key, required = {site_key(site.name): site for site in sites}, dict[int, Site]()
    for choice in ("require", "exclude"):
        for index, name in enumerate(getattr(scenario.candidates, choice)):
            if (site := by_key.get(site_key(name))) is None:
                names = [each.name for each in sites]
                remedy = f"{suggestion(name, names, 3)}The sites in use are {listed(names)}."
                cause = f"there is no site {quoted(name)}"
                yield scenario.fault(("candidates", choice, index), cause, remedy)
            elif choice == "require" and site not in required.values():
                required[index] = site
    apart, opened = 2 * scenario.service_radius_m, [*required.values()]
    opened += (site for site in sites if site.existing and site not in opened)
    for (index, site), distances in zip(required.items(), distances_m(opened), strict=False):
        key = ("candidates", "require", index)
        if not site.maximum:
            cause = f"{quoted(site.name)} has no parking"
            yield scenario.fault(key, cause, "Give it a maximum above 0, or do not require it.")
        for k in range(opened.index(site) + 1, len(opened)):
            if distances[k] <= apart and not (site.existing and opened[k].existing):
                cause = (
                    f"{quoted(site.name)} is {distances[k]:,.0f} m from {quoted(opened[k].name)}, "
                    f"which must be open too, and open sites must be more than {apart:g} m apart"
                )
                yield scenario.fault(key, cause, "Require fewer sites, or lower service_radius_m.")
    if scenario.weighs_by_column:
        yield from _weight_faults(scenario, sites)


def _weight_faults(scenario: Scenario, sites: Sequence[Site]) -> Iterator[Fault]:
    if not any(site.weight for site in sites):
        remedy = "Give the table of sites a 'weight' column, or name one in candidates.columns."
        yield scenario.fault(("priority", "method"), "no site has a weight above 0", remedy)
    else:
        remedy = "Fill in its cell. With 0, its chargers count for nothing."
        yield from (at.fault("it has no weight", remedy) for at in sites if at.weight is None)


def choice_warnings(scenario: Scenario, sites: Sequence[Site]) -> Iterator[str]:
    excluded = (sites[k] for k in chosen_sites(scenario, sites, "exclude"))
    if built := [site.name for site in excluded if site.existing]:
        names = naming("excluded_but_built", built)
        yield "These excluded sites keep the chargers that they have, and get no more: " + names
