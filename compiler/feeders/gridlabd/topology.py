"""Buses and links: what is joined to what, what is energised, and at which nominal voltage."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field

from grideco.compiler.feeders.gridlabd.classes import LINKS, NODES, TRIPLEX_NODES
from grideco.compiler.feeders.gridlabd.objects import PHASES, GlmFile, GlmObject, live_letters
from grideco.compiler.feeders.gridlabd.writer import Writer
from grideco.compiler.network.network import POWER_BASE_VA, ROOT_3

LEGS = "12"
CONDUCTOR = {"A": 1, "B": 2, "C": 3, "1": 1, "2": 2}
CENTRE_TAP = "SINGLE_PHASE_CENTER_TAPPED"
CONNECTIONS = ("WYE_WYE", "DELTA_DELTA", "DELTA_GWYE", "SINGLE_PHASE", CENTRE_TAP)
# An admittance y costs an LU about 1e-16·y·Z of voltage, Z being the impedance back to the source.
# With Z under 1 pu, this floor keeps the loss under 1e-9 pu.
LEAST_IMPEDANCE_PU = 1e-7
_STATES = ("CLOSED", "OPEN", "GOOD", "BLOWN")


@dataclass(eq=False, slots=True)
class GlmBus:
    """A GridLAB-D node and all its descendants, which OpenDSS sees as one bus."""

    name: str  # in OpenDSS
    node: GlmObject
    phases: set[str] = field(default_factory=set)  # of ABC, or the legs
    live: set[str] = field(default_factory=set)
    volts: float = 0.0  # nominal, to ground
    links: list["Link"] = field(default_factory=list)
    # Phase -> an OpenDSS element, its terminal here, and the phase's place in that terminal.
    probes: dict[str, tuple[str, int, int]] = field(default_factory=dict)
    needs_ground: bool = False  # something here is connected from a phase to ground

    @property
    def is_triplex(self) -> bool:
        return self.node.kind in TRIPLEX_NODES

    @property
    def least_ohms(self) -> float:
        return LEAST_IMPEDANCE_PU * self.volts**2 / POWER_BASE_VA

    def volts_across(self, port: str) -> float:
        """The nominal voltage from one phase or leg to ground, or between two."""
        return self.volts * (1.0 if len(port) == 1 else 2.0 if self.is_triplex else ROOT_3)

    def rated_volts(self, member: GlmObject) -> float:
        """What sizes a node's capacitors and ZIP loads: a child takes its parent's."""
        return self.node.size("nominal_voltage", "V", 0.0) or member.size(
            "nominal_voltage", "V", self.volts
        )

    def zone(self) -> set["GlmBus"]:
        """The buses that are joined to this one with no transformer between."""
        seen, stack = {self}, [self]
        while stack:
            links = (link for link in stack.pop().links if link.live and not link.connection)
            joined = {end for link in links for end in link.ends} - seen
            stack += joined
            seen |= joined
        return seen

    def terminal(self, phases: Iterable[str]) -> str:
        return self.name + "".join([f".{CONDUCTOR[phase]}" for phase in phases])


@dataclass(eq=False, slots=True)
class Link:
    """A series element. Its phases are those of its `from` side."""

    item: GlmObject
    ends: tuple[GlmBus, GlmBus]
    phases: str
    closed: str
    connection: str = ""  # of a transformer
    volts: tuple[float, float] = (0.0, 0.0)  # of a transformer, as its configuration gives them
    # Phase -> an OpenDSS element, and the phase's place in its terminals.
    parts: dict[str, tuple[str, int]] = field(default_factory=dict)

    @property
    def live(self) -> str:
        return "".join([phase for phase in self.closed if phase in self.ends[0].live])

    def nameplate(self, side: int) -> tuple[float, float]:
        """A transformer's volts to ground on both sides, judged by the level on one.

        GridLAB-D uses only their ratio, so files give them either between phases or to ground.
        """
        between_phases = self.volts[side] > math.sqrt(ROOT_3) * self.ends[side].volts
        scale = ROOT_3 if between_phases and self.connection != CENTRE_TAP else 1.0
        return self.volts[0] / scale, self.volts[1] / scale

    def record(self, element: str, phases: str) -> None:
        """Note the OpenDSS element that carries `phases`, for the controls that measure there."""
        for place, phase in enumerate(phases, 1):
            self.parts[phase] = element, place
            for terminal, bus in enumerate(self.ends, 1):
                bus.probes.setdefault(phase, (element, terminal, place))


class Topology:
    def __init__(self, model: GlmFile, writer: Writer) -> None:
        self.model = model
        self.buses: dict[GlmObject, GlmBus] = {}  # of every node; parents come first
        self.links: dict[GlmObject, Link] = {}
        self.energised: list[GlmBus] = []  # outwards from the sources
        spellings: dict[str, GlmObject] = {}
        for item in model.objects:
            if item.kind in NODES:
                with writer:
                    self._add_node(item, writer)
                twin = spellings.setdefault(item.name.casefold(), item)
                if twin is not item:
                    remedy = "Rename one: sites name their bus in any letter case."
                    writer.refuse(item.error(f"only letter case tells it from {twin}", remedy))
        for item in model.objects:
            if item.kind in LINKS:
                with writer:
                    self._add_link(item, writer)

    def bus_of(self, item: GlmObject, key: str) -> GlmBus:
        return self.buses[self.model.referent(item, key, NODES)]

    def _add_node(self, node: GlmObject, writer: Writer) -> None:
        """Place a node and its ancestors. A faulty parent leaves the node a bus of its own."""
        lineage: dict[GlmObject, None] = {}
        while node not in self.buses:
            lineage[node] = None
            parent = None
            with writer:
                parent = self._parent(node, lineage)
            if parent is None:
                self.buses[node] = GlmBus(writer.unique("bus", node.name), node)
            else:
                node = parent
        bus = self.buses[node]
        self.buses.update(dict.fromkeys(reversed(lineage), bus))
        for member in lineage:
            phases = member.phases(default=None if member is bus.node else "")
            bus.phases.update(LEGS if bus.is_triplex else live_letters(phases))
            if member.kind != "capacitor":
                member.choice("service_status", ("IN_SERVICE",), "IN_SERVICE")

    def _parent(self, node: GlmObject, lineage: dict[GlmObject, None]) -> GlmObject | None:
        if "parent" not in node.properties:
            return None
        parent = self.model.referent(node, "parent")
        if parent in lineage:
            raise node.error("it is its own ancestor", "Remove a parent of the cycle.", "parent")
        if parent.kind not in NODES:
            return None
        if (parent.kind in TRIPLEX_NODES) != (node.kind in TRIPLEX_NODES):
            remedy = "Join them by a centre-tapped transformer."
            raise node.error(f"only one of it and its parent {parent.name} is triplex", remedy)
        return parent

    def _add_link(self, item: GlmObject, writer: Writer) -> None:
        ends = self.bus_of(item, "from"), self.bus_of(item, "to")
        if ends[0] is ends[1]:
            raise item.error("both its ends are on one bus", "Correct from or to, or remove it.")
        phases = LEGS if ends[0].is_triplex else live_letters(item.phases())
        link = Link(item, ends, phases, _closed_phases(item, phases, writer))
        if item.kind == "transformer":
            config = self.model.referent(item, "configuration", ("transformer_configuration",))
            link.connection = config.choice("connect_type", CONNECTIONS)
            link.volts = config.size("primary_voltage", "V"), config.size("secondary_voltage", "V")
        _check_phases(link)
        self.links[item] = link
        for bus in ends:
            bus.links.append(link)

    def energise(self, sources: Iterable[GlmBus]) -> None:
        """Spread outwards from buses whose `live` and `volts` are set."""
        self.energised = list(sources)
        queue = deque(self.energised)
        while queue:
            bus = queue.popleft()
            for link in bus.links:
                side = link.ends.index(bus)
                far = link.ends[1 - side]
                reached = bus.live.intersection(link.closed)
                if reached and link.connection == CENTRE_TAP:
                    reached = set(LEGS)
                elif link.connection.startswith("DELTA") and reached != set(PHASES):
                    continue
                if reached <= far.live:
                    continue
                if not far.live:
                    far.volts = link.nameplate(side)[1 - side] if link.connection else bus.volts
                    self.energised.append(far)
                far.live |= reached
                queue.append(far)


def _closed_phases(item: GlmObject, phases: str, writer: Writer) -> str:
    if item.choice("status", ("CLOSED", "OPEN"), "CLOSED") == "OPEN":
        return ""
    key = "phase_{}_status" if item.kind == "fuse" else "phase_{}_state"
    letters = live_letters(item.phases())
    opened = [p for p in letters if item.choice(key.format(p), _STATES, "GOOD") in _STATES[1::2]]
    mode = item.choice("operating_mode", ("BANKED", "INDIVIDUAL"), "BANKED")
    if opened and mode == "BANKED" and item.kind != "fuse":
        if len(opened) < len(letters):
            writer.warn("a banked switch takes the state of most of its phases", item)
        return "" if 2 * len(opened) > len(letters) else phases
    if opened and phases == LEGS:
        return ""
    return "".join([phase for phase in phases if phase not in opened])


def _check_phases(link: Link) -> None:
    item, (start, end) = link.item, link.ends
    if link.connection == CENTRE_TAP:
        expected = [(False, True)]
    elif item.kind == "triplex_line":
        expected = [(True, True)]
    else:
        either = not (link.connection or item.kind == "regulator" or item.kind.endswith("line"))
        expected = [(False, False), (either, either)]
    if (start.is_triplex, end.is_triplex) not in expected:
        remedy = "Triplex nodes are fed by centre-tapped transformers, and joined by triplex lines."
        raise item.error(f"it cannot run from {start.node} to {end.node}", remedy)
    count = {CENTRE_TAP: 1, "DELTA_DELTA": 3, "DELTA_GWYE": 3}.get(link.connection)
    if not link.phases or len(link.phases) != (count or len(link.phases)):
        remedy = f"Give it {count or 'some'} of the phases A, B and C."
        raise item.error(f"it cannot have the phases {item.text('phases')!r}", remedy, "phases")
    for bus in (start,) if link.connection == CENTRE_TAP else link.ends:
        if missing := "".join(sorted(set(link.phases) - bus.phases)):
            remedy = "Correct the phases of one of them."
            raise item.error(f"it has phase {missing}, which {bus.node} lacks", remedy, "phases")
