"""The settings of a circuit's regulator and capacitor controls, as `Bands`."""

from collections.abc import Collection
from typing import Any

import numpy as np

from grideco.compiler.arrays import Complexes, Floats, Integers
from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.feeders.opendss.engine.circuit import build_circuit
from grideco.compiler.feeders.opendss.engine.controls import switch_commands
from grideco.compiler.feeders.opendss.engine.engine import Elements, Engine
from grideco.compiler.feeders.opendss.engine.scaling import edit
from grideco.compiler.network.bands import Bands, CapacitorControl, Regulators, Sensor
from grideco.compiler.network.network import POWER_BASE_VA, ROOT_3

_TRIED = 0.1  # how far 1/tap is moved each way, to find how the admittance follows it
# By OpenDSS's numbers for the phases avg, max and min.
_COMBINED: dict[int, Any] = {-1: np.mean, -2: np.max, -3: np.min}
_SWITCHED_BY = ("voltage", "current", "kvar")


class UnusualControlError(Exception):
    """A control has a setting that only OpenDSS itself follows."""


class ControlReader:
    """Reads the `acting` controls of a frozen feeder, given as "class.name"."""

    def __init__(self, feeder: Feeder, acting: Collection[str]) -> None:
        self._engine = engine = build_circuit(feeder.script, feeder.path)
        engine.run_all(feeder.setup)
        engine.rebuild()
        self._regulators, self._switched = (
            [engine.element(name) for name in sorted(acting) if name.startswith(kind)]
            for kind in ("regcontrol.", "capcontrol.")
        )
        self.transformers = [each.references("transformer")[0] for each in self._regulators]
        self.tapped_windings = [int(at.integers("tapwinding")[0]) - 1 for at in self._regulators]
        self._capacitors = [each.references("capacitor")[0] for each in self._switched]
        self._units = [*map(engine.element, self.transformers + self._capacitors)]
        monitored = [engine.element(each.references("element")[0]) for each in self._switched]
        self._monitored = dict(zip(self._switched, monitored, strict=True))
        theirs = engine.node_numbers(feeder.addresses.nodes)
        used = [each.nodes()[0].ravel() for each in (*self._units, *monitored, *self._regulators)]
        self._nodes = np.flatnonzero(np.isin(theirs, np.concatenate([[], *used])) & (theirs >= 0))
        self._theirs, self._base_volts = theirs[self._nodes], feeder.network.base_volts[self._nodes]

    def positions(self, engine: Engine) -> Floats:
        """Where the controls stand in any circuit of this feeder. Raises UnusualControlError."""
        pairs = zip(self.transformers, self.tapped_windings, strict=True)
        found = [engine.element(name).float_lists("taps")[0][winding] for name, winding in pairs]
        for unit in map(engine.element, self._capacitors):
            [steps], [is_open] = unit.integer_lists("states"), unit.open_conductors()
            _require(len(steps) == len(set(is_open)) == 1)
            found.append(steps[0] and not is_open[0])
        return np.array(found, dtype=float)

    def bands(self) -> Bands:
        """Raises UnusualControlError."""
        moved = self.transformers + self._capacitors
        _require(len({*moved}) == len(moved))
        capacitors, frozen = (
            tuple(map(self._capacitor, self._switched)),
            self.positions(self._engine),
        )
        middle, ahead, behind = (self._currents(frozen, change) for change in (0, _TRIED, -_TRIED))
        admittance = np.zeros((2, len(moved), len(self._nodes), len(self._nodes)), dtype=complex)
        regulators = []
        for row, unit in enumerate(self._units):
            parts = [ahead[row] - behind[row], 0 * middle[row]]
            if row < len(self._regulators):
                bend = ahead[row] + behind[row] - 2 * middle[row]
                parts = [parts[0] / (2 * _TRIED), bend / (2 * _TRIED**2)]
                regulators.append(self._regulator(row, np.array([middle[row], *parts])))
            volts = self._volts(unit)
            admittance[:, row] = np.einsum("tcn,ptcm->pnm", volts, parts) / POWER_BASE_VA
        return Bands(self._nodes, frozen, admittance, self._stacked(regulators), capacitors)

    def tapped_side(self, element: str) -> tuple[int, Integers, range] | None:
        """Of a transformer that a control moves: that control's row, and the nodes and the
        conductors of the winding with the tap.
        """
        if element not in self.transformers:
            return None
        row = self.transformers.index(element)
        winding = self.tapped_windings[row]
        volts = self._volts(self._units[row])[winding]
        return (
            row,
            self._nodes[volts.any(axis=0)],
            range(winding * len(volts), (winding + 1) * len(volts)),
        )

    def _volts(self, unit: Elements) -> Floats:
        """(terminals, conductors, nodes): each conductor's volts, from the pu voltages."""
        return np.asarray((unit.nodes()[0][..., None] == self._theirs) * self._base_volts)

    def _amps(self, unit: Elements) -> Complexes:
        """The current into each conductor, likewise."""
        volts = self._volts(unit)
        return np.asarray(unit.admittances()[0] @ np.concatenate(volts)).reshape(volts.shape)

    def _currents(self, frozen: Floats, change: float) -> list[Complexes]:
        """Each unit's `_amps` with 1/tap moved that far. A rise also closes the capacitors."""
        for name, winding, tap in zip(
            self.transformers, self.tapped_windings, frozen, strict=False
        ):
            self._engine.run(edit(name, f"wdg={winding + 1} tap={1 / (1 / tap + change):.17g}"))
        for name in self._capacitors:
            is_open = [change <= 0] * len(self._engine.element(name).open_conductors()[0])
            self._engine.run_all([edit(name, "states=[1]"), *switch_commands(name, 1, is_open)])
        self._engine.rebuild()
        return [*map(self._amps, self._units)]

    def _regulator(self, row: int, amps: Complexes) -> dict[str, Any]:
        """Its fields of `Regulators`, given its transformer's `_amps` by powers of the change."""
        control, unit = self._regulators[row], self._units[row]

        def number(name: str) -> float:
            return float(control.floats(name)[0])

        flags = (control.integers(name)[0] for name in ("reversible", "cogen", "inversetime"))
        winding, tapped = control.integers("winding")[0] - 1, self.tapped_windings[row]
        [(_, phases, kvs, _, is_delta)], phase = unit.nameplates(), control.integers("ptphase")[0]
        is_remote = bool(self._engine.readings("regcontrol", control.names, ["bus"])[0])
        _require(not (any(flags) or number("ldc_z") or (is_delta[winding] and phases > 1)))
        _require(not (is_remote and (is_delta[winding] or number("vlimit"))))
        chosen = np.resize(np.arange(phases) if phase < 0 else phase - 1, 3)
        volts = self._volts(unit)[winding]
        sensed = (volts[chosen] - volts[-1]) / number("ptratio")
        compensation = (
            complex(number("r"), number("x")) / number("ctprim") * amps[:, winding, chosen]
        )
        if is_remote:
            sensed = self._volts(control)[0, [0] * 3] / number("remoteptratio")
        lowest, highest, count = (
            self._engine.winding_property(self.transformers[row], tapped, name)
            for name in ("mintap", "maxtap", "numtaps")
        )
        _require(count > 0 and highest > lowest and chosen.max() < phases)
        step, base = (highest - lowest) / count, 1e3 * kvs[winding] / (ROOT_3 if phases > 1 else 1)
        return {
            "sensed": sensed,
            "compensation": compensation * (not is_remote),
            "prefers": -1 if _COMBINED.get(phase) is np.min else 1,
            "target": number("vreg"),
            "band": number("band"),
            "ceiling": number("vlimit") or np.inf,
            "volts_per_tap": step * base / number("ptratio") * (1 if winding == tapped else -1),
            "step": step,
            "lowest": lowest,
            "highest": highest,
            "most_taps": control.integers("maxtapchange")[0],
            "delay": number("delay"),
        }

    def _stacked(self, regulators: list[dict[str, Any]]) -> Regulators:
        fields = {
            name: np.array([at[name] for at in regulators]) for name in Regulators.__match_args__
        }
        shape = len(regulators), 3, len(self._nodes)
        sensed, drops = fields.pop("sensed").reshape(shape), fields.pop("compensation")
        columns = {name: values[:, None] for name, values in fields.items()}
        return Regulators(sensed, drops.reshape(shape[0], 3, *shape[1:]).swapaxes(0, 1), **columns)

    def _capacitor(self, control: Elements) -> CapacitorControl:
        def number(name: str) -> float:
            return float(control.floats(name)[0])

        monitored, unit = (
            self._monitored[control],
            self._engine.element(control.references("capacitor")[0]),
        )
        kind, bus = self._engine.readings("capcontrol", control.names, ["type", "vbus"])
        by: Any = kind.lower()
        is_series = monitored.kind in ("line", "transformer", "reactor")
        is_fixed = is_series and monitored.full_names[0] not in self.transformers
        _require(by in _SWITCHED_BY and not bus and (by == "voltage" or is_fixed))
        terminal, phases = control.integers("terminal")[0] - 1, int(unit.integers("phases")[0])
        volts = self._volts(monitored)[terminal]
        amps = self._amps(monitored)[terminal] if is_series else 0j * volts

        def sensor(rows: Complexes | Floats, device: str, is_delta: bool = False) -> Sensor:
            phase = control.integers(f"{device}phase")[0]
            _require(max(phases, phase) <= len(rows) and not (is_delta and phases < 3))
            own = (
                rows[:phases] if phase < 0 else rows[[phase - 1]] - is_delta * rows[phase % phases]
            )
            return Sensor((own + 0j) / number(f"{device}ratio"), _COMBINED.get(phase, np.mean))

        has_override = control.integers("voltoverride")[0]
        return CapacitorControl(
            by,
            sensor(volts, "pt", bool(unit.integers("conn")[0])),
            sensor(amps, "ct"),
            np.array([volts / 1e3, amps]),
            number("onsetting"),
            number("offsetting"),
            (number("vmin"), number("vmax")) if has_override else (0, np.inf),
            number("delay"),
            number("delayoff"),
            number("deadtime"),
        )


def _require(is_usual: object) -> None:
    if not is_usual:
        raise UnusualControlError
