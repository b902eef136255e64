"""What sets the loads, the generation and the chargers' use at one operating point."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from grideco.compiler.feeders.opendss.engine.controls import Taps
from grideco.compiler.model.decisions.options import Option
from grideco.spec import Scenario
from grideco.spec.diagnostics import quoted
from grideco.spec.scenario.grid import GENERATION_OFF

BASE = "base"


@dataclass(frozen=True)
class Conditions:
    """A snapshot of the scenario, or a row of its profile."""

    name: str
    load_scale: float = 1.0  # multiplies `feeder.load_scale`
    generation_scale: float = 1.0
    charger_share: float = 1.0
    flexible_share: float = 1.0  # the most that is in use at a flexible station
    has_firm_generation: bool = False  # whether the scenario vouches for generators and PV
    is_generation_off: bool = False  # whether the output that nothing vouches for is off
    taps: Taps = field(default_factory=dict)
    capacitors: Mapping[str, str] = field(default_factory=dict)
    snapshot: int | None = None  # its position among the scenario's
    row: int | None = None  # of the profile
    voltage_room: float = 0.0  # pu, that `repair` leaves in all of a scenario's operating points

    def share_of(self, option: Option) -> float:
        """The share of that option's chargers that is in use."""
        return min(self.charger_share, self.flexible_share if option.is_flexible else 1.0)

    def with_generation_off(self) -> "Conditions":
        return replace(self, name=self.name + GENERATION_OFF, is_generation_off=True)


def snapshot_conditions(scenario: Scenario) -> tuple[Conditions, ...]:
    """The scenario's snapshots, or else its base case."""
    return tuple(
        Conditions(
            name=each.name,
            load_scale=each.load_scale,
            generation_scale=each.generation_scale,
            charger_share=each.charger_share,
            has_firm_generation=each.has_firm_generation,
            taps=each.taps,
            capacitors=each.capacitors,
            snapshot=number,
        )
        for number, each in enumerate(scenario.snapshots)
    ) or (Conditions(BASE),)


def during(scenario: Scenario, name: str) -> str:
    """Words that name a snapshot or an hour, where the scenario has any."""
    if any(spec.name == name for spec in scenario.snapshots):
        return f" in the snapshot {quoted(name)}"
    if name.endswith(GENERATION_OFF):
        return during(scenario, name.removesuffix(GENERATION_OFF)) + " with generation off"
    return f" at {name}" if scenario.profile else ""
