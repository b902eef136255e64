"""Warnings of what a feeder's capacities leave out or rest on."""

from collections import Counter
from collections.abc import Iterator, Sequence

from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.feeders.feeding import Feeding
from grideco.compiler.feeders.opendss.extract.phase_loads import LEAST_KW, describe_generation
from grideco.compiler.hosting_capacity.capacity import Capacity
from grideco.compiler.inputs.sites.sites import load_sites
from grideco.compiler.model.decisions.options import Option
from grideco.spec import Scenario
from grideco.spec.diagnostics import listed, naming


def existing_chargers(scenario: Scenario, feeder: Feeder) -> Iterator[str]:
    """A warning of the load that a plan would count, and a capacity does not."""
    sites = load_sites(scenario, feeder, []).sites if scenario.candidates.path else ()
    if built := [site.name for site in sites if site.existing_total]:
        yield (
            "the existing chargers at " + naming("existing_chargers", built, 5) + " are not among "
            "the feeder's loads, so the capacities include the room that they take"
        )


def generation_in_use(feeder: Feeder) -> Iterator[str]:
    """A warning of the output that the capacities count on, given the feeder with the least."""
    if kw := {unit: output for unit, output in feeder.generation.items() if output > LEAST_KW}:
        yield (
            f"the capacities count on {describe_generation(feeder.script, kw)}; where that may be "
            "off, write 'generation: any'"
        )


def unrated_paths(scenario: Scenario, feeder: Feeder, options: Sequence[Option]) -> Iterator[str]:
    """A warning of the buses that are fed through lines, none of which has a rating."""
    if scenario.limits.line_loading is None:
        return
    feeding = Feeding(feeder)
    unchecked = [at.bus for at in options if feeding.is_unrated(feeding.elements(*at.connections))]
    if unchecked:
        yield (
            "no line between the source and " + naming("unrated", unchecked, 5) + " has a rating, "
            "so no line's thermal limit was checked and the capacity there may be far too high; "
            "rate the lines in the feeder's file, or set limits.default_line_amps"
        )


def load_jumps(
    feeder: Feeder, options: Sequence[Option], found: Sequence[Capacity]
) -> Iterator[str]:
    """A warning of the capacities that a discontinuous load model cuts short."""
    buses = [at.bus for at, each in zip(options, found, strict=True) if each.jumping_load]
    loads = Counter(each.jumping_load for each in found if each.jumping_load)
    if buses:
        names = [name for name, _ in loads.most_common()]
        yield (
            "the capacity at " + naming("load_model_jump", buses, 5) + " is cut short by a load "
            f"model, and not by the grid alone: {feeder.describe_jump(names[0])}, where OpenDSS "
            f"makes its current jump; lower vminpu (to 0.8, say) or raise vmaxpu on "
            f"{listed(names, 5)}"
        )
