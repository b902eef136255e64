"""The sections that describe the feeder, its operating points and its limits."""

import re
from collections.abc import Iterator
from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from grideco.spec.diagnostics import quoted
from grideco.spec.io.crs import CRS_REMEDY, crs_text
from grideco.spec.scenario.fields import (
    ANY_CASE,
    AS_NUMBER,
    InputFile,
    Refusal,
    Scale,
    Section,
    Share,
)

GENERATION_OFF = ", generation off"  # ends the name of a snapshot's or an hour's second case


def _closed_phases(value: Any) -> Any:
    if not isinstance(value, str | None):
        return value
    phases = re.sub(r"[\s,]", "", value or "").upper()
    if phases in ("NONE", "OPEN", "OFF"):
        return ""
    if set(phases) - set("ABC"):
        remedy = "Name the closed phases, such as ABC or B, or write '' for none."
        raise Refusal(f"{quoted(value)} is not a set of phases", remedy)
    return "".join(sorted(set(phases)))


def _by_phase(positions: dict[str, int]) -> dict[str, int]:
    by_phase = {phase.upper(): position for phase, position in positions.items()}
    if len(by_phase) < len(positions) or set(by_phase) - set("ABC"):
        cause = f"{quoted(', '.join(positions))} are not different phases"
        raise Refusal(cause, "Give each phase's tap once, as in {A: 6, B: 6, C: 6}.")
    return by_phase


def schedule_time(text: str) -> str:
    """`peak`, `start`, or a time as YYYY-MM-DD HH:MM:SS. Raises Refusal."""
    if (word := text.strip().lower()) in ("peak", "start"):
        return word
    try:
        return datetime.fromisoformat(text.strip()).strftime("%Y-%m-%d %H:%M:%S")
    except ValueError:
        remedy = "Write peak, start, or a time such as 2026-07-15 18:00."
        raise Refusal(f"{quoted(text)} is not a time", remedy) from None


def _crs(value: Any) -> Any:
    try:
        return crs_text(str(value))
    except ValueError as error:
        raise Refusal(f"{quoted(value)} {error}", CRS_REMEDY) from error


Crs = Annotated[str, BeforeValidator(_crs, json_schema_input_type=str | int)]
Tap = Annotated[int, Field(ge=-1000, le=1000), AS_NUMBER]
Taps = dict[str, Annotated[dict[str, Tap], AfterValidator(_by_phase)]]
Capacitors = dict[str, Annotated[str, BeforeValidator(_closed_phases)]]
PerUnit = Annotated[float, Field(gt=0, le=2), AS_NUMBER]
Fraction = Annotated[float, Field(gt=0, le=0.5), AS_NUMBER]
Kilovolts = Annotated[float, Field(gt=0, le=1200), AS_NUMBER]
Loading = Annotated[float, Field(gt=0, le=10), AS_NUMBER]


class FeederSpec(Section):
    """The distribution feeder and its base case."""

    path: InputFile = Field(description="An OpenDSS `.dss` or GridLAB-D `.glm` file.")
    crs: Crs | None = Field(
        default=None,
        description="The coordinate system of its x and y, as in `EPSG:2285`, which places it on "
        "the map. A table's x and y are in it too, unless `candidates.crs` says otherwise.",
    )
    load_scale: Scale = Field(default=1.0, description="Multiplies every existing load.")
    nominal_kv: tuple[Kilovolts, ...] = Field(
        default=(),
        description="The system's nominal voltages, line to line, as in `[12.47, 0.48]`. Each bus "
        "takes the nearest. By default they come from the feeder file.",
    )
    schedules: Annotated[str, AfterValidator(schedule_time)] = Field(
        default="peak",
        description="When a `.glm` file's schedules and players are read: at the `peak` of the "
        "total load, at the clock's `start`, or at a time such as `2026-07-15 18:00`.",
    )
    taps: Taps = Field(
        default={},
        description="Pins regulators, as in `{reg_1: {A: 6, B: 6, C: 6}}`. The others stay where "
        "their controls settle in the base case.",
    )
    capacitors: Capacitors = Field(
        default={},
        description="Pins capacitors by their closed phases, as in `{cap_1: ABC, cap_2: ''}`. The "
        "others stay where their controls settle.",
    )
    shares_bank: bool = Field(
        default=False,
        description="Whether other feeders share its substation transformer. That is then never "
        "replaced, and no change of the substation's voltage is proposed.",
    )


class SnapshotSpec(Section):
    """One operating point. The plan must hold in all of them."""

    name: str = Field(min_length=1, description="Names this operating point in results.")
    load_scale: Scale = Field(default=1.0, description="Multiplies `feeder.load_scale`.")
    generation_scale: Scale = Field(default=1.0, description="Multiplies all generation.")
    firm_generation: bool | None = Field(
        default=None,
        description="Whether generators and PV can be counted on here, so that they stay on "
        "under `generation: any` and in the stress test. By default they can if "
        "`generation_scale` is written.",
    )
    charger_share: Share = Field(default=1.0, description="The share of chargers in use.")
    taps: Taps = Field(default={}, description="Pins regulators here, over `feeder.taps`.")
    capacitors: Capacitors = Field(
        default={}, description="Pins capacitors here, over `feeder.capacitors`."
    )

    @property
    def has_firm_generation(self) -> bool:
        return self.generation_scale != 1 if self.firm_generation is None else self.firm_generation


class LimitsSpec(Section):
    """What the grid must keep to with the chargers drawing power."""

    voltage_min: PerUnit = Field(default=0.95, description="The lowest voltage, per unit.")
    voltage_max: PerUnit = Field(default=1.05, description="The highest voltage, per unit.")
    transformer_loading: Loading | None = Field(
        default=1.0,
        description="The most current in each phase of a transformer's windings, over its rating. "
        "`null` turns the limit off.",
    )
    line_loading: Loading | None = Field(
        default=1.0,
        description="The most current in each line that has a rating, over that rating. `null` "
        "turns the limit off.",
    )
    default_line_amps: Annotated[float, Field(ge=1, le=1e5), AS_NUMBER] | None = Field(
        default=None,
        description="The rating, in amperes, of every line for which the feeder file states none, "
        "at any voltage, switches and service drops included. By default those have no limit.",
    )
    voltage_step: Fraction | None = Field(
        default=None,
        description="The most that the chargers may move any voltage from its value without them, "
        "per unit, with the controls frozen. 0.03 is usual.",
    )
    voltage_unbalance: Fraction | None = Field(
        default=None,
        description="The most negative-sequence voltage at a three-phase bus, per unit. 0.02 or "
        "0.03 is usual.",
    )
    angle_shift_deg: Annotated[float, Field(gt=0, le=60), AS_NUMBER] | None = Field(
        default=None,
        description="The most that the chargers may turn any voltage from its angle without them, "
        "in degrees, with the controls frozen.",
    )
    existing_violations: Annotated[
        Literal["hold", "ease", "repair", "error", "ignore"], ANY_CASE
    ] = Field(
        default="hold",
        description="Where a limit is broken with no chargers: `hold` moves it to its base value "
        "plus 0.005 pu (0.01 for loading). `ease` leaves all limits of that kind as much room as "
        "the worst is broken by, up to those amounts. `repair` eases voltages, and limits the "
        "loading of just what feeds a station, in full. `error` refuses the scenario, and `ignore` "
        "drops the limit. Version 2's default is `ease`, and version 3's `repair`.",
    )

    def _conflicts(self) -> Iterator[Refusal]:
        if self.voltage_min >= self.voltage_max:
            yield Refusal(
                f"voltage_min ({self.voltage_min:g}) is not below voltage_max "
                f"({self.voltage_max:g})",
                "Lower the minimum or raise the maximum; 0.95 and 1.05 are usual.",
                "voltage_min" if "voltage_min" in self.model_fields_set else "voltage_max",
            )
