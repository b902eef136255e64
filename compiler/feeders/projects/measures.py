"""The voltage support that a catalogue allows on the way from the source to some buses."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.feeders.feeder import Bus, Element, Feeder
from grideco.compiler.feeders.nameplates import line_nameplates
from grideco.compiler.feeders.opendss.engine.circuit import build_circuit
from grideco.compiler.feeders.opendss.engine.scaling import edit
from grideco.compiler.feeders.opendss.script.names import Names
from grideco.compiler.feeders.opendss.script.syntax import quote
from grideco.compiler.feeders.primaries import Primaries
from grideco.compiler.feeders.projects import equipment
from grideco.compiler.feeders.projects.equipment import TAP_STEP, Injection, Span
from grideco.compiler.network.network import GROUND, ROOT_3, Port
from grideco.spec.diagnostics import counted
from grideco.spec.scenario.upgrades import (
    HIGHEST_DISTRIBUTION_KV,
    LOW_VOLTAGE_KV,
    ConductorItem,
    ProjectSpec,
    VoltageSupportSpec,
    is_for,
)

PLACES = 16  # along the way, at which a capacitor or a regulator is tried
SET_POINT_TAPS = (1, 2, 3, 4, 6, -1, -2)
SUBSTATION_TAPS = (2, 4, 6, 8, -2, -4)


@dataclass(frozen=True, eq=False)
class Measure:
    """One project that could be written. Two with the same `subject` exclude each other."""

    name: str
    cost: float
    subject: str
    kind: str  # measures of one kind differ only in their place or their setting
    edits: tuple[str, ...] = ()
    injection: Injection | None = None
    # Where its own voltage is read: at a capacitor, a regulator's output or a substation's bus.
    ports: tuple[Port, ...] = ()
    # A capacitor's control, given the voltages (pu) at which it is to close and to open.
    switching: Callable[[float, float], str] | None = None
    fixed_rise: float = 0.0  # pu, of a tap that stays as it is at light load
    set_points: tuple[tuple[str, float], ...] = ()  # the controls that it moves, and how far (pu)
    boosts: tuple[Injection, ...] = ()  # of a new regulator: for 1 pu more at each of `ports`
    span: Span | None = None  # that a new regulator ends
    amps: float = np.inf  # that it may carry


@dataclass(frozen=True, eq=False)
class TapChanger:
    """A transformer whose control holds the voltage across `port`."""

    control: str
    port: Port
    boost: Injection  # for 1 pu more there


class Measures:
    """What could be done on a feeder, which may have projects already."""

    def __init__(self, feeder: Feeder, spec: VoltageSupportSpec, route: Iterable[Element]) -> None:
        """`route` has the lines and transformers that feed the buses in need."""
        self._feeder, self._spec, self._names = feeder, spec, Names(feeder.script)
        self._engine = engine = build_circuit(feeder.script, feeder.path)
        engine.run_all(feeder.setup)
        engine.rebuild()
        number = {name: node for node, name in enumerate(feeder.addresses.nodes)}
        self._node = np.array([*(number.get(name, GROUND) for name in engine.node_names()), GROUND])
        self._primaries, self._route = Primaries(feeder), set(route)
        self._has_primary = any(
            self._kv(each.conductors[0].near) >= LOW_VOLTAGE_KV
            for each in feeder.branches
            if each.kind == "line" and each.conductors
        )
        self.spans = sorted(self._spans(), key=lambda at: self._depth(at.nodes[at.far]))

    def all(self, voltage_max: float, *, shares_bank: bool = False) -> list[Measure]:
        """All but new conductor, whose spans are chosen last. With `shares_bank`, the substation's
        voltage is left alone, since other feeders have it too.
        """
        found = [*self._new_capacitors(), *self._new_regulators(voltage_max)]
        if (cost := self._spec.setting_cost) is not None:
            found += (*self._capacitor_settings(cost), *self._set_points(cost, shares_bank))
            found += () if shares_bank else self._taps(cost)
        return found

    def fits(self, kv: float | None, span: Span) -> bool:
        """An item that names no voltage is for the primary, where the feeder has one."""
        own = self._kv(span.nodes[0, 0])
        is_primary = LOW_VOLTAGE_KV * self._has_primary <= own < HIGHEST_DISTRIBUTION_KV
        return is_primary if kv is None else is_for(kv, own)

    def conductor_project(self, item: ConductorItem, spans: Sequence[Span]) -> ProjectSpec:
        km, first, last = sum(span.km for span in spans), spans[0].name, spans[-1].name
        where = f"{counted(len(spans), 'span')} from {first} to {last}" if spans[1:] else first
        number = self._spec.conductors.index(item) + 1
        code = equipment.free_name(self._engine, ["linecode"], f"conductor{number}_{first}_{last}")
        hertz = self._engine.call("Solution_Get_Frequency")
        return ProjectSpec(
            name=f"{km:.3g} km of {item.name} on {where}",
            cost=km * item.cost_per_km,
            edits=tuple(equipment.new_conductor(code, item, spans, hertz)),
        )

    def tap_changers(self, feeder: Feeder) -> list[TapChanger]:
        """Those that are free to act, in this snapshot of the same feeder."""
        engine, found = self._engine, []
        controls = engine.elements("regcontrol").among(feeder.automatic - feeder.pinned)
        if len(controls) and feeder is not self._feeder:
            engine.run_all(each for each in feeder.frozen if each.startswith("Edit transformer."))
            engine.rebuild()
        windings = (controls.integers("winding") - 1).tolist()
        for control, unit, held in zip(
            controls.full_names, controls.references("transformer"), windings, strict=True
        ):
            if port := self._port(unit, held):
                found.append(TapChanger(control, port, self._rise(unit, held, 1.0)))
        return found

    def _spans(self) -> Iterator[Span]:
        for plate in line_nameplates(self._engine, self._names):
            if ("line", name := self._names.element(unit := plate.parts[0])) not in self._route:
                continue
            line, nodes = self._engine.element(unit), self._nodes(unit)
            far = int(self._depth(nodes[1]) > self._depth(nodes[0]))
            bus = self._primaries.bus_of(nodes[far, 0])
            if bus and {*nodes[far].tolist()} <= {bus.nodes.get(phase) for phase in "ABC"}:
                terminal = self._primaries.terminal(bus, *nodes[far].tolist())
                km = plate.km * (plate.kind == "lines")
                yield Span(unit, name, nodes, far, terminal, line.admittances()[0], km)

    def _places(self, spans: Sequence[Span]) -> Iterator[tuple[Span, Bus]]:
        """Some of these spans, evenly by their number and with the last, and their far buses."""
        for at in np.unique(np.linspace(len(spans) - 1, 0, min(PLACES, len(spans))).round()):
            span = spans[int(at)]
            if (bus := self._primaries.bus_of(span.nodes[span.far, 0])) and bus.connections:
                yield span, bus

    def _new_capacitors(self) -> Iterator[Measure]:
        """Where there are few places, each may take a second bank."""
        for item in self._spec.capacitors:
            spans = [at for at in self.spans if at.nodes.shape[1] == 3 and self.fits(item.kv, at)]
            for span, bus in self._places(spans):
                ports, is_delta = tuple(at.port for at in bus.connections), _is_delta(bus)
                volts, where = ports[0].base_volts, f"{item.name} at {bus.name}"
                for copy in ("", "2")[: (len(ports) == 3) * (1 + (2 * len(spans) < PLACES))]:
                    name = equipment.free_name(self._engine, ["capacitor"], f"c{copy}_{bus.name}")
                    yield Measure(
                        f"{'a second' if copy else 'a'} switched capacitor, {where}",
                        item.cost,
                        name,
                        f"capacitor {item.name}",
                        (
                            equipment.new_capacitor(
                                name, span.terminal, volts, item.kvar, is_delta=is_delta
                            ),
                        ),
                        equipment.shunt([port[:2] for port in ports], volts, item.kvar),
                        ports=ports[:1] if is_delta else ports,
                        switching=partial(
                            equipment.capacitor_control,
                            name,
                            f"Capacitor.{name}",
                            volts,
                            is_delta=is_delta,
                        ),
                    )

    def _new_regulators(self, voltage_max: float) -> Iterator[Measure]:
        set_point = regulator_set_point(voltage_max)
        for item in self._spec.regulators:
            for span, bus in self._places([at for at in self.spans if self.fits(item.kv, at)]):
                nodes, is_delta = span.nodes[span.far].tolist(), _is_delta(bus)
                if is_delta and len(nodes) < 3:
                    continue
                volts, terminal = bus.connections[0].port.base_volts, span.terminal.split(".")
                name = equipment.free_name(self._engine, [], f"r_{terminal[0]}")
                if name in self._feeder.buses:
                    continue
                ports = [Port(node, GROUND, volts) for node in nodes]
                units = [[0, 1, 2]] if is_delta else [[at] for at in range(len(nodes))]
                edits = equipment.new_regulator(
                    name, span, volts, item.kva, set_point, is_delta=is_delta
                )
                yield Measure(
                    f"a regulator, {item.name} at {bus.name}",
                    item.cost,
                    name,
                    f"regulator {item.name}",
                    tuple(edits),
                    ports=(bus.connections[0].port,) if is_delta else tuple(ports),
                    boosts=tuple(map(span.boost, units)),
                    span=span,
                    amps=item.kva / ROOT_3 / self._kv(nodes[0]),
                )

    def _capacitor_settings(self, cost: float) -> Iterator[Measure]:
        """Closing each open bank under a voltage control, and opening each closed one."""
        engine, feeder, banks = self._engine, self._feeder, dict[str, list[str]]()
        controls = engine.elements("capcontrol")
        switched = dict(zip(controls.full_names, controls.references("capacitor"), strict=True))
        for unit in engine.elements("capacitor").full_names:
            nodes = self._nodes(unit)
            if (nodes[1:] == GROUND).all() and (nodes[0, 0] != GROUND):  # not in series, or dead
                banks.setdefault(self._names.element(unit), []).append(unit)
        for name, units in banks.items():
            own = [control for control in switched if switched[control] in units]
            bus = self._primaries.bus_of(self._nodes(units[0])[0, 0])
            if name.startswith("support_") or feeder.pinned.intersection(own) or not bus:
                continue
            is_closed, ends, kvars = bool(feeder.capacitors.get(name)), [], []
            edits, switches = [f"Disable {quote(control)}" for control in own], []
            for unit in units:
                element, nodes = engine.element(unit), self._nodes(unit)[0].tolist()
                [steps], [kv] = element.float_lists("kvar"), element.floats("kv")
                is_delta, phases = bool(element.integers("conn")[0]), element.integers("phases")[0]
                others = [*nodes[1:], nodes[0]] if is_delta else [GROUND] * len(nodes)
                volts = self._feeder.network.base_volts[nodes[0]] * (ROOT_3 if is_delta else 1)
                rated = 1e3 * kv / (ROOT_3 if phases > 1 and not is_delta else 1)
                ends += [Port(*pair, volts) for pair in zip(nodes, others, strict=True)][:phases]
                kvars.append(steps.sum() * (volts / rated) ** 2)
                edits.append(edit(unit, f"states={[int(not is_closed)] * len(steps)}"))
                edits.append(f"{'Open' if is_closed else 'Close'} {quote(unit)} 1")
                control = equipment.free_name(engine, ["capcontrol"], unit)
                switches.append(
                    partial(equipment.capacitor_control, control, unit, volts, is_delta=is_delta)
                )
            kvar = sum(kvars) * (-1 if is_closed else 1)
            yield Measure(
                f"open capacitor {name}" if is_closed else f"close capacitor {name} by voltage",
                cost,
                name,
                f"capacitor {name}",
                tuple(edits),
                equipment.shunt([port[:2] for port in ends], ends[0].base_volts, kvar),
                ports=tuple(ends),
                switching=None if is_closed else partial(_all_of, switches),
            )

    def _set_points(self, cost: float, shares_bank: bool) -> Iterator[Measure]:
        """The controls of the units between two buses move together."""
        engine, feeder, banks = self._engine, self._feeder, dict[tuple[str, ...], list[int]]()
        controls = engine.elements("regcontrol").among(feeder.automatic - feeder.pinned)
        units, volts = controls.references("transformer"), controls.floats("vreg")
        for at, unit in enumerate(units):
            kvs = [self._kv(node) for node in self._nodes(unit)[:, 0].tolist() if node != GROUND]
            if shares_bank and not is_for(max(kvs, default=0), min(kvs, default=0)):
                continue  # a unit that steps down and has a tap changer is the bank itself
            buses = (each.partition(".")[0].lower() for each in engine.element(unit).bus_names()[0])
            banks.setdefault(tuple(buses), []).append(at)
        for members in banks.values():
            name = self._names.element(units[members[0]])
            moved = [(units[at], int(controls.integers("tapwinding")[at]) - 1) for at in members]
            taps = [
                [engine.winding_property(*at, key) for key in ("tap", "maxtap")] for at in moved
            ]
            room = min(top - tap for tap, top in taps) + TAP_STEP
            rises = (taps * TAP_STEP for taps in SET_POINT_TAPS if not name.startswith("support_"))
            for rise in (each for each in rises if each <= room):
                yield Measure(
                    f"{_change(rise, f'the set point of regulator {name}')}"
                    + " and its bank" * bool(members[1:]),
                    cost,
                    name,
                    f"set point {name}",
                    tuple(
                        edit(controls.full_names[at], f"vreg={volts[at] * (1 + rise):.6g}")
                        for at in members
                    ),
                    set_points=tuple((controls.full_names[at], rise) for at in members),
                )

    def _taps(self, cost: float) -> Iterator[Measure]:
        """Of a substation transformer with no control. A source at the distribution voltage stands
        for the substation's bus.
        """
        engine, banks = self._engine, dict[tuple[str, int], list[str]]()
        held = set(engine.elements("regcontrol", enabled=None).references("transformer"))
        sources = engine.elements("vsource").full_names
        for unit in engine.elements("transformer").full_names:
            if ("transformer", self._names.element(unit)) in self._route and unit not in held:
                nodes = self._nodes(unit)[:, 0]
                kvs = [self._kv(node) if node != GROUND else 0.0 for node in nodes.tolist()]
                bus = self._primaries.bus_of(nodes[low := int(np.argmin(kvs))])
                if bus and max(kvs) >= HIGHEST_DISTRIBUTION_KV and min(kvs) >= LOW_VOLTAGE_KV:
                    banks.setdefault((bus.name, low), []).append(unit)
        for (bus_name, winding), units in banks.items():
            name = self._names.element(units[0])
            taps = [engine.winding_property(unit, winding, "tap") for unit in units]
            least, most = (engine.winding_property(units[0], winding, at) for at in _TAP_RANGE)
            for rise in np.multiply(SUBSTATION_TAPS, TAP_STEP).tolist():
                parts = [self._rise(unit, winding, rise) for unit in units]
                if least <= taps[0] + rise <= most:
                    yield Measure(
                        _change(rise, f"the tap of {name}" + " and its bank" * bool(units[1:])),
                        cost,
                        name,
                        f"tap {name}",
                        tuple(
                            edit(unit, f"wdg={winding + 1} tap={tap + rise:.6g}")
                            for unit, tap in zip(units, taps, strict=True)
                        ),
                        _joined(parts),
                        ports=_ports_of(self._feeder.buses[bus_name.casefold()]),
                        fixed_rise=rise,
                    )
        node = self._nodes(sources[0])[0, 0]
        bus = self._primaries.bus_of(node)
        if len(sources) == 1 and bus and self._kv(node) < HIGHEST_DISTRIBUTION_KV:
            [now] = engine.element(sources[0]).floats("pu")
            for rise in np.multiply(SET_POINT_TAPS, TAP_STEP).tolist():
                yield Measure(
                    _change(rise, "the substation's voltage"),
                    cost,
                    sources[0],
                    "substation",
                    (edit(sources[0], f"pu={now + rise:.6g}"),),
                    self._rise(sources[0], 0, rise / now),
                    ports=_ports_of(bus),
                    fixed_rise=rise,
                )

    def _rise(self, unit: str, terminal: int, share: float) -> Injection:
        """For a voltage at one terminal that is higher by that share, all else being equal."""
        nodes = self._nodes(unit)
        wanted = share * (np.arange(len(nodes))[:, None] == terminal) * np.ones(nodes.shape)
        return Injection(
            nodes.ravel(), self._engine.element(unit).admittances()[0] * wanted.ravel()
        )

    def _port(self, unit: str, winding: int) -> Port | None:
        """Across the first coil of a transformer's winding, unless that is dead."""
        element, nodes = self._engine.element(unit), self._nodes(unit)[winding].tolist()
        is_wye = (
            element.integers("phases")[0] > 1 and not element.integer_lists("conns")[0][winding]
        )
        volts = 1e3 * element.float_lists("kvs")[0][winding] / (ROOT_3 if is_wye else 1)
        return None if nodes[0] == GROUND else Port(nodes[0], nodes[-1 if is_wye else 1], volts)

    def _nodes(self, unit: str) -> Integers:
        """(terminals, conductors), in the feeder's numbers. A dead node counts as the ground."""
        return np.asarray(self._node[self._engine.element(unit).nodes()[0]])

    def _depth(self, nodes: Integers) -> int:
        return self._primaries.rank(int(nodes.max()))

    def _kv(self, node: int) -> float:
        return float(ROOT_3 * self._feeder.network.base_volts[node] / 1e3)


_TAP_RANGE = ("mintap", "maxtap")


def regulator_set_point(voltage_max: float) -> float:
    """The highest whose band stays just under the limit."""
    return voltage_max - equipment.REGULATOR_BAND / 2 - 0.001


def _is_delta(bus: Bus) -> bool:
    return len(bus.connections[0].phase) > 1


def _ports_of(bus: Bus) -> tuple[Port, ...]:
    return tuple(each.port for each in bus.connections)


def _change(rise: float, what: str) -> str:
    return f"{'raise' if rise > 0 else 'lower'} {what} by {100 * abs(rise):g}%"


def _all_of(switches: Sequence[Callable[[float, float], str]], closes: float, opens: float) -> str:
    return "\n".join(each(closes, opens) for each in switches)


def _joined(parts: Sequence[Injection]) -> Injection:
    from scipy.linalg import block_diag

    nodes, matrices = zip(*parts, strict=True)
    return Injection(np.concatenate(nodes), block_diag(*matrices))
