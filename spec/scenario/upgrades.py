"""The section that lists what a plan may buy for the grid."""

from collections import Counter
from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from grideco.spec.scenario.fields import (
    AS_LARGE_NUMBER,
    AS_NUMBER,
    Amount,
    Refusal,
    Section,
    repeated_names,
)
from grideco.spec.scenario.siting import site_key

LOW_VOLTAGE_KV = 1.0  # line to line; above it, a charger needs a transformer
HIGHEST_DISTRIBUTION_KV = 40.0
PROJECT_LIMIT = 12  # their subsets are searched

Kva = Annotated[float, Field(gt=0, le=1e6), AS_LARGE_NUMBER]
Amps = Annotated[float, Field(ge=1, le=1e5), AS_LARGE_NUMBER]
ReplacementKind = Literal["lines", "switches", "transformers", "customer_services"]
OhmsPerKm = Annotated[float, Field(gt=0, le=100), AS_NUMBER]


def is_for(stated_kv: float | None, kv: float) -> bool:
    """Whether an item that names that voltage, or none, suits this nominal one."""
    return stated_kv is None or abs(stated_kv - kv) <= 0.1 * kv


class ServiceSpec(Section):
    """A new transformer for one station."""

    name: str = Field(min_length=1, description="Names this transformer in results.")
    kva: Kva = Field(description="Its rating, over all phases.")
    phases: Annotated[Literal[1, 3], AS_NUMBER] = Field(
        default=3, description="With 1, its secondary is centre-tapped."
    )
    kv: Annotated[float, Field(ge=0.1), AS_NUMBER] = Field(
        description="Its secondary voltage, line to line, such as 0.48 or 0.24."
    )
    z_percent: Annotated[float, Field(ge=0.1, le=25), AS_NUMBER] = Field(
        description="Its impedance, in percent on its own kVA."
    )
    x_r: Annotated[float, Field(ge=0.1, le=100), AS_NUMBER] = Field(
        description="Its reactance over its resistance."
    )
    cost: Amount = Field(description="Its installed cost.")

    def _conflicts(self) -> Iterator[Refusal]:
        if self.kv > LOW_VOLTAGE_KV:
            cause = f"a secondary of {self.kv:g} kV is not low voltage"
            yield Refusal(cause, "Give the chargers' side in kV: 480 V is 0.48.", "kv")


class ProjectSpec(Section):
    """A priced change to the feeder, taken whole or not at all."""

    name: str = Field(min_length=1, description="Names this project in results.")
    cost: Amount = Field(description="Its cost.")
    edits: tuple[Annotated[str, Field(min_length=1)], ...] = Field(
        default=(), description="OpenDSS commands that make the change."
    )
    transformer: str | None = Field(
        default=None, min_length=1, description="A transformer to replace, instead of `edits`."
    )
    kva: Kva | None = Field(
        default=None, description="Its new rating. It keeps its percent impedance."
    )
    feeder: str | None = Field(default=None, description="The one of `feeders` that it changes.")

    def _conflicts(self) -> Iterator[Refusal]:
        either = "Give either 'edits', or 'transformer' and 'kva'."
        given = self._changed("transformer", "kva")
        if self.edits and given:
            yield Refusal("edits are given too", either, given[0])
        elif not self.edits and not given:
            yield Refusal("this project changes nothing", either)
        elif len(given) == 1:
            missing = "kva" if self.kva is None else "transformer"
            yield Refusal(f"'{missing}' is missing", either, given[0])


class _ForVoltage(Section):
    kv: Annotated[float, Field(gt=0, le=1200), AS_NUMBER] | None = Field(
        default=None,
        description="Keeps it to elements whose source side has this nominal voltage, line to "
        "line, within 10 %.",
    )


class _Item(_ForVoltage):
    name: str = Field(min_length=1, description="Names this item in results.")


class LineItem(_Item):
    """A conductor for one span."""

    amps: Amps = Field(description="Its rating.")
    cost_per_km: Amount = Field(description="Its installed cost, for all phases.")

    @property
    def size(self) -> float:
        return self.amps

    def price(self, km: float) -> float:
        return self.cost_per_km * km


class _Unit(_Item):
    cost: Amount = Field(description="Its installed cost.")

    def price(self, km: float) -> float:
        return self.cost


class SwitchItem(_Unit):
    """For a switch, a fuse, a recloser, or a line with no unit of length."""

    amps: Amps = Field(description="Its rating.")

    @property
    def size(self) -> float:
        return self.amps


class TransformerItem(_Unit):
    """For a transformer with as many phases."""

    kva: Kva = Field(description="The rating of its first winding. The others scale with it.")
    phases: Annotated[Literal[1, 2, 3], AS_NUMBER] = Field(
        default=3, description="A centre-tapped unit has 1."
    )

    @property
    def size(self) -> float:
        return self.kva


class CustomerServicesSpec(_ForVoltage):
    """Rebuilding a service transformer and all that lies behind it, where it feeds no station."""

    cost: Amount = Field(description="For each transformer.")
    drop: Annotated[float, Field(ge=0, le=0.2), AS_NUMBER] = Field(
        description="The most voltage that a rebuilt service loses, per unit. Its primary must "
        "keep to `voltage_min` plus this."
    )


class ReplacementsSpec(Section):
    """A catalogue. An element that feeds an open station may take one item's rating."""

    lines: tuple[LineItem, ...] = Field(default=(), description="Conductors.")
    switches: tuple[SwitchItem, ...] = Field(default=(), description="Switches.")
    transformers: tuple[TransformerItem, ...] = Field(default=(), description="Transformers.")
    customer_services: CustomerServicesSpec | None = Field(
        default=None, description="Lets a customer's low voltage be mended at its service."
    )

    @property
    def items(self) -> int:
        return len(self.lines + self.switches + self.transformers) + bool(self.customer_services)

    def _conflicts(self) -> Iterator[Refusal]:
        for key in ("lines", "switches", "transformers"):
            yield from repeated_names(key, "item", [each.name for each in getattr(self, key)])


class CapacitorItem(_Unit):
    """A switched three-phase bank."""

    kvar: Kva = Field(description="Its rating, over all phases.")


class RegulatorItem(_Unit):
    """A bank of line regulators, with a range of 10 % each way."""

    kva: Kva = Field(description="The load that three phases of it may carry.")


class ConductorItem(LineItem):
    """A conductor that changes a span's impedance as well as its rating."""

    r1: OhmsPerKm = Field(description="Its positive-sequence resistance, in ohms per km.")
    x1: OhmsPerKm = Field(description="Its positive-sequence reactance.")
    r0: OhmsPerKm = Field(description="Its zero-sequence resistance.")
    x0: OhmsPerKm = Field(description="Its zero-sequence reactance.")


class VoltageSupportSpec(Section):
    """A catalogue, from which grideco writes projects where a voltage limit binds."""

    setting_cost: Amount | None = Field(
        default=None,
        description="Of one change to an existing capacitor, regulator or substation tap. "
        "Without it, none is proposed.",
    )
    capacitors: tuple[CapacitorItem, ...] = Field(default=(), description="New capacitors.")
    regulators: tuple[RegulatorItem, ...] = Field(default=(), description="New regulators.")
    conductors: tuple[ConductorItem, ...] = Field(default=(), description="New conductor.")

    @property
    def items(self) -> int:
        listed = len(self.capacitors + self.regulators + self.conductors)
        return listed + (self.setting_cost is not None)

    def _conflicts(self) -> Iterator[Refusal]:
        for key in ("capacitors", "regulators", "conductors"):
            yield from repeated_names(key, "item", [each.name for each in getattr(self, key)])


class UpgradesSpec(Section):
    """What a plan may buy for the grid."""

    services: tuple[ServiceSpec, ...] = Field(
        default=(),
        description="New transformers. Where any are listed, a site above 1 kV, line to line, "
        "must buy one. Any other may, and is then fed from the primary of its present transformer.",
    )
    projects: tuple[ProjectSpec, ...] = Field(
        default=(), description=f"Changes to a feeder: at most {PROJECT_LIMIT} for each."
    )
    replacements: ReplacementsSpec = Field(
        default=ReplacementsSpec(), description="What any number of elements may be replaced by."
    )
    voltage_support: VoltageSupportSpec = Field(
        default=VoltageSupportSpec(), description="What may be done about a voltage."
    )

    def _conflicts(self) -> Iterator[Refusal]:
        yield from repeated_names("services", "service", [each.name for each in self.services])
        yield from repeated_names("projects", "project", [each.name for each in self.projects])
        by_feeder = Counter(site_key(each.feeder or "") for each in self.projects)
        if (most := max(by_feeder.values(), default=0)) > PROJECT_LIMIT:
            cause = f"{most} projects are past the limit of {PROJECT_LIMIT} for one feeder"
            yield Refusal(cause, "Join those that go together, or drop some.", "projects")
