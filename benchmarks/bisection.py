"""A bus's capacity as utilities find it: by bisecting power flows in plain OpenDSS.

Nothing here uses grideco. The limits are written out again from the manual, for feeders whose
files give their voltage bases.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import opendssdirect
from numpy.typing import NDArray

ROOT_3 = math.sqrt(3)
BUILT_IN_AMPS = 400.0  # what OpenDSS gives a line that the file does not rate
MOST_KW = 1e6
DEFAULTS = {
    "voltage_min": 0.95,
    "voltage_max": 1.05,
    "transformer_loading": 1.0,
    "line_loading": 1.0,
    "existing_violations": "ease",
}

Array = NDArray[Any]


class PlainFeeder:
    """A circuit whose controls have settled. `limits` are keys of a scenario's `limits`."""

    def __init__(
        self,
        commands: Iterable[str],
        *,
        power_factor: float = 0.985,
        free_controls: bool = False,
        **limits: Any,
    ) -> None:
        self.dss = dss = opendssdirect.NewContext()
        dss.Basic.AllowChangeDir(False)
        dss.Basic.AllowEditor(False)
        for command in commands:
            dss.Command(command)
        dss.Command("Set tolerance=1e-9 maxiterations=300 maxcontroliter=100")
        dss.Command("Solve")
        if not free_controls:
            dss.Command("Set controlmode=off")
        self._taps = self._read_taps() if free_controls else {}
        self._power_factor, self._limits = power_factor, DEFAULTS | limits
        self._loads: list[str] = []
        self._buses: list[str] = []
        self._node = {name: at for at, name in enumerate(dss.Circuit.YNodeOrder())}
        self._start = self._vector().copy()
        self._deltas: list[str] = []
        self._survey()
        self._base = self._phasors()
        self._ranges = dict(self._in_force(self._readings()))

    @property
    def buses(self) -> list[str]:
        """Those that are energised."""
        return [bus for bus, places in self._places.items() if places]

    def breaches(self, bus: str, kw: float) -> set[str]:
        """The keys of the limits that this load breaks, starting from the base case."""
        phases = self.phases_at(bus)
        return self.breaches_by_phase({bus: [kw / phases] * phases})

    def phases_at(self, bus: str) -> int:
        return len(self._places[bus.upper()])

    def breaches_by_phase(self, loads: Mapping[str, Sequence[float]]) -> set[str]:
        """The same, for the kW on each phase of several buses."""
        dss = self.dss
        if [*loads] != self._buses:
            self._move_to([*loads])
        self._draw([kw for phases in loads.values() for kw in phases])
        for (name, winding), tap in self._taps.items():
            dss.Command(f"Edit Transformer.{name} wdg={winding} tap={tap!r}")
        self._vector()[:] = self._start
        try:
            dss.Solution.Solve()
        except opendssdirect.DSSException:
            return {"controls_hunt"}
        if not dss.Solution.Converged():
            return {"voltage_collapse"}
        broken = set()
        for key, reading in self._readings().items():
            low, high = self._ranges[key]
            broken |= {"voltage_min"} if (reading < low).any() else set()
            broken |= {key} if (reading > high).any() else set()
        return broken

    def bisect(self, bus: str, share: float, low: float = 0.0, high: float | None = None) -> Array:
        """A load that holds and one that does not, apart by that share or ten times as many kW."""
        while high is None:
            tried = min(max(2 * low, 16.0), MOST_KW)
            if self.breaches(bus, tried):
                high = tried
            elif (low := tried) == MOST_KW:
                high = low
        while high - low > share * max(low, 10):
            middle = (low + high) / 2
            low, high = (low, middle) if self.breaches(bus, middle) else (middle, high)
        return np.array([low, high])

    def _move_to(self, buses: list[str]) -> None:
        self._draw([0] * len(self._loads))
        self._buses, self._loads = buses, []
        places = ((bus, *place) for bus in buses for place in self._places[bus.upper()])
        for bus, first, second, volts in places:
            self._loads.append(name := f"plain{self.dss.Loads.Count()}")
            self.dss.Command(
                f'New Load.{name} bus1="{bus}.{first}.{second}" phases=1 kv={volts / 1e3} kw=0 '
                "model=1 vminpu=0 vlowpu=0 vmaxpu=9 status=fixed"
            )
        self.dss.Solution.BuildYMatrix(1, False)

    def _draw(self, loads: Sequence[float]) -> None:
        for name, kw in zip(self._loads, loads, strict=True):
            self.dss.Loads.Name(name)
            self.dss.Loads.kW(kw)
            self.dss.Loads.PF(self._power_factor)

    def _vector(self) -> Array:
        """OpenDSS's own node voltages, with the ground first. It iterates from them."""
        size = 16 * (len(self._node) + 1)
        memory = self.dss.YMatrix._api_util.ffi.buffer(self.dss.YMatrix.VVector(), size)
        return np.frombuffer(memory, dtype=complex)

    def _phasors(self) -> Array:
        voltage = self._vector()
        return np.asarray((voltage[self._first] - voltage[self._second]) / self._volts)

    def _readings(self) -> dict[str, Array]:
        phasors, limits = self._phasors(), self._limits
        currents = [self.dss.PDElements.AllCurrents()]
        for name in self._deltas:  # their windings' own currents follow the terminals'
            self.dss.Transformers.Name(name)
            currents.append(self.dss.Transformers.WdgCurrents())
        amps = np.abs(np.concatenate(currents).view(complex))
        found = {"voltage_max": np.abs(phasors)}
        for key, (conductors, ratings) in self._meters.items():
            found[key] = amps[conductors] / ratings
        if limits.get("voltage_step"):
            found["voltage_step"] = np.abs(np.abs(phasors) - np.abs(self._base))
        if limits.get("angle_shift_deg"):
            found["angle_shift_deg"] = np.abs(np.angle(phasors / self._base, deg=True))
        if limits.get("voltage_unbalance"):
            turns = np.exp(-2j * np.pi / 3 * np.arange(3)) / 3
            nodes, volts = self._three_phase
            found["voltage_unbalance"] = np.abs(self._vector()[nodes] @ turns) / volts
        return found

    def _in_force(self, base: dict[str, Array]) -> Iterator[tuple[str, tuple[Array, Array]]]:
        """`hold` or `ease`, for each kind of reading."""
        for key, reading in base.items():
            low = self._limits["voltage_min"] if key == "voltage_max" else -np.inf
            high = self._limits[key] or np.inf
            room = 0.01 if key.endswith("loading") else 0.005
            if self._limits["existing_violations"] == "hold":
                lower = np.where(reading < low, reading - room, low)
                yield key, (lower, np.where(reading > high, reading + room, high))
            else:
                room = min(room, np.maximum(low - reading, reading - high).max(initial=0))
                yield key, (np.minimum(low, reading - room), np.maximum(high, reading + room))

    def _read_taps(self) -> dict[tuple[str, int], float]:
        taps = {}
        for control in self.dss.RegControls:
            name, winding = control.Transformer(), control.TapWinding()
            self.dss.Transformers.Name(name)
            self.dss.Transformers.Wdg(winding)
            taps[name, winding] = self.dss.Transformers.Tap()
        return taps

    def _survey(self) -> None:
        """Find where chargers go, the voltages that are limited, and the rated conductors."""
        dss, voltage = self.dss, self._start
        ungrounded, self._places, pairs, bases, three_phase = self._rate(), {}, {}, {}, []

        def node(bus: str, conductor: int) -> int:
            return self._node[f"{bus}.{conductor}"] + 1 if conductor else 0

        def across(bus: str, first: int, second: int) -> tuple[int, int, float]:
            ends, volts = (node(bus, first), node(bus, second)), bases[bus]
            if first and second:
                is_split = abs(np.angle(voltage[ends[0]] / voltage[ends[1]], deg=True)) > 170
                volts *= 2 if is_split else ROOT_3
            pairs[ends] = volts
            return first, second, volts

        for bus in map(str.upper, dss.Circuit.AllBusNames()):
            dss.Circuit.SetActiveBus(bus)
            volts = 1e3 * dss.Bus.kVBase()
            # Files write a 120 V or 240 V service as 0.208 or 0.415 kV between lines.
            bases[bus] = volts = next((v for v in (120, 240) if abs(volts - v) < 0.5), volts)
            live = [at for at in sorted(dss.Bus.Nodes()) if abs(voltage[node(bus, at)]) > volts / 4]
            if bus in ungrounded:
                self._places[bus] = [across(bus, *pair) for pair in combinations(live, 2)]
            else:
                self._places[bus] = [across(bus, at, 0) for at in live]
            if (
                len(live) == 2
                and abs(voltage[node(bus, live[0])] + voltage[node(bus, live[1])]) < 20
            ):
                self._places[bus] = [across(bus, *live)]
            if len(live) == 3:
                three_phase.append([volts, *(node(bus, at) for at in live)])
        for load in dss.Loads:
            bus = dss.CktElement.BusNames()[0].partition(".")[0].upper()
            order, phases = dss.CktElement.NodeOrder(), load.Phases()
            for at in range(phases if self._places[bus] else 0):
                across(
                    bus, order[at], order[(at + 1) % len(order)] if load.IsDelta() else order[-1]
                )
        self._first, self._second = np.array(list(pairs)).T
        self._volts, table = np.array(list(pairs.values())), np.array(three_phase).reshape(-1, 4)
        self._three_phase = table[:, 1:].astype(int), table[:, 0]

    def _rate(self) -> set[str]:
        """Set the meters, and return the buses on a delta secondary."""
        dss, elements = self.dss, self.dss.PDElements
        sizes = np.multiply(elements.AllNumConductors(), elements.AllNumTerminals())
        starts = dict(zip(map(str.lower, elements.AllNames()), sizes.cumsum() - sizes, strict=True))
        windings, lines, ungrounded, end = {}, {}, set(), sizes.sum()
        for unit in dss.Transformers:
            element, start = dss.CktElement, starts[f"transformer.{unit.Name()}"]
            phases, width, order = element.NumPhases(), element.NumConductors(), element.NodeOrder()
            count, rated, coils, kvs = unit.NumWindings(), {}, {}, set()
            for winding in range(count):
                unit.Wdg(winding + 1)
                kvs.add(unit.kV())
                is_leg = winding > 0 and phases == 1 and count == 3
                amps = unit.kVA() / unit.kV() / (ROOT_3 if phases == 3 else 1 + is_leg)
                live = [at for at in range(winding * width, (winding + 1) * width) if order[at]]
                rated |= {start + at: amps for at in live[:phases]}
                if unit.IsDelta() and phases == 3:
                    coils |= {end + 2 * (at * count + winding): amps / ROOT_3 for at in range(3)}
                    if winding:
                        ungrounded.add(element.BusNames()[winding].partition(".")[0].upper())
            if len(kvs) > 1:  # or it is a regulator
                windings |= rated | coils
                if coils:
                    self._deltas.append(unit.Name())
                    end += 6 * count
        for line in dss.Lines:
            if line.NormAmps() > 0 and (line.NormAmps() != BUILT_IN_AMPS or line.Geometry()):
                start = starts[f"line.{line.Name()}"]
                lines |= {start + at: line.NormAmps() for at in range(line.Phases())}
        self._meters = {
            key: (np.array(list(rated), dtype=int), np.array(list(rated.values())))
            for key, rated in (("transformer_loading", windings), ("line_loading", lines))
        }
        return ungrounded
