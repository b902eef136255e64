"""The sections that list a territory's feeders and substations."""

from collections.abc import Iterator, Sequence
from typing import Annotated

from pydantic import Field

from grideco.spec.diagnostics import listed, quoted, suggestion
from grideco.spec.scenario.fields import (
    ANY_CASE,
    Amount,
    InputFile,
    Refusal,
    Section,
    repeated_names,
)
from grideco.spec.scenario.grid import FeederSpec
from grideco.spec.scenario.profile import ProfileSpec
from grideco.spec.scenario.siting import CoordinateUnit, site_key


class NamedFeederSpec(FeederSpec):
    """One feeder of a territory. It also takes every key of `feeder`."""

    name: str = Field(min_length=1, description="Names it in the table of sites and in results.")
    substation: str | None = Field(
        default=None, description="Its substation. Feeders that name the same one share its bank."
    )
    profile: ProfileSpec | None = Field(
        default=None, description="Its own hours, in place of the scenario's `profile`."
    )
    coordinates: InputFile | None = Field(
        default=None, description="Its buses' places, in place of `candidates.coordinates`."
    )
    coordinate_unit: Annotated[CoordinateUnit, ANY_CASE] | None = Field(
        default=None, description="Of its x and y, in place of `candidates.coordinate_unit`."
    )


class SubstationSpec(Section):
    """A substation that feeders name."""

    name: str = Field(min_length=1, description="As the feeders' `substation` has it.")
    spare_kw: Amount | None = Field(
        default=None,
        description="The most nameplate kW of new chargers on its feeders together. With `null` "
        "there is no such limit.",
    )


def position_of(name: str, items: Sequence[NamedFeederSpec | SubstationSpec]) -> int | None:
    """Of the item with that name, in any letter case."""
    return next((k for k, at in enumerate(items) if site_key(at.name) == site_key(name)), None)


def unknown_name(
    noun: str, name: str, items: Sequence[NamedFeederSpec | SubstationSpec]
) -> tuple[str, str]:
    """The cause and the remedy, where no feeder or substation has that name."""
    names = [each.name for each in items]
    remedy = f"{suggestion(name, names)}The {noun}s are {listed(names)}."
    return f"there is no {noun} {quoted(name)}", remedy


def territory_conflicts(
    feeders: Sequence[NamedFeederSpec], substations: Sequence[SubstationSpec]
) -> Iterator[Refusal]:
    yield from repeated_names("feeders", "feeder", [site_key(at.name) for at in feeders])
    yield from repeated_names(
        "substations", "substation", [site_key(at.name) for at in substations]
    )
    if substations and not any(each.substation for each in feeders):
        remedy = "List the feeders under 'feeders', and give each its 'substation'."
        yield Refusal("no feeder names a substation", remedy, "substations")
    for index, each in enumerate(feeders if substations else ()):
        if each.substation and position_of(each.substation, substations) is None:
            cause, remedy = unknown_name("substation", each.substation, substations)
            yield Refusal(cause, remedy, "feeders", index, "substation")
