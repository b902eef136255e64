"""Each kind of grid limit, declared once: what it reads, its scenario key, its unit and its words.

The search, the verification, the explanations and the reports all take their lists from KINDS.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Complexes, Floats
from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.feeders.wiring import winding_ratings
from grideco.compiler.network.monitored import Quantities, Quantity
from grideco.spec.diagnostics import quoted
from grideco.spec.scenario.grid import LimitsSpec

if TYPE_CHECKING:  # reading a result must not start OpenDSS
    from grideco.compiler.feeders.opendss.engine.ammeters import Loadings
    from grideco.compiler.feeders.opendss.engine.reference import Solution

Side = Literal["lower", "upper"]
_MOST_EXTRA_DIGITS = 6


class ReadingUnit(NamedTuple):
    """How a reading is written."""

    symbol: str
    scale: float  # the number that is written for a reading of 1
    decimals: int

    def number(self, value: float, extra_digits: int = 0) -> str:
        return f"{self.scale * value:.{self.decimals + extra_digits}f}"

    def amount(self, value: float, extra_digits: int = 0) -> str:
        """Such as "0.9512 pu", "98.3%" or "2.50°"."""
        return self.number(value, extra_digits) + self.symbol


PER_UNIT = ReadingUnit(" pu", 1, 4)
OF_RATING = ReadingUnit("%", 100, 1)
DEGREES = ReadingUnit("°", 1, 2)


@dataclass(frozen=True, kw_only=True)
class LimitKind:
    """A limit on the magnitudes of `monitored`, or on the chargers' `change` to each voltage."""

    name: str  # of its readings and violations in result.json
    key: str  # under the scenario's `limits`: the upper limit, where None turns it off
    lower_key: str | None = None
    unit: ReadingUnit = PER_UNIT
    quantity: str  # as in "the loading of 98.3%"
    element: str = "bus"  # what a reading is taken on
    headline: str  # labels the highest reading in the terminal
    remedy: str  # what would help, other than a higher limit

    # The phasors that the search limits. Each is linear in the node voltages.
    monitored: Callable[[Feeder], Quantities] | None = None
    is_read_unlimited: bool = False  # whether it is reported where the scenario sets no limit
    # For currents: each one's rating, in a unit that no project changes; inf where there is none.
    ratings: Callable[[Feeder], Floats] | None = None
    # OpenDSS's own readings of `monitored`. By default they are worked out from its voltages.
    reported: Callable[[Feeder, "Solution"], Floats] | None = None
    # The readings of every element that OpenDSS itself finds, in case `monitored` overlooks one.
    surveyed: Callable[["Solution"], "Loadings"] | None = None
    # From the voltages' phasors with chargers and without. Verification takes it from here, but
    # the search needs each such kind written into `Limits`, as the step and the angle are.
    change: Callable[[Complexes, Complexes], Floats] | None = None

    @property
    def is_loading(self) -> bool:
        return self.ratings is not None

    @property
    def title(self) -> str:
        """Such as "Line loading" or "Voltage step"."""
        return f"{self.element} {self.quantity}".removeprefix("bus ").capitalize()

    def asked(self, limits: LimitsSpec) -> tuple[float, float]:
        """The scenario's lower and upper limit, with 0 and inf where there is none."""
        lower = getattr(limits, self.lower_key) if self.lower_key else 0.0
        return lower, getattr(limits, self.key) or np.inf

    def is_limited(self, limits: LimitsSpec) -> bool:
        return getattr(limits, self.key) is not None


def negative_sequences(feeder: Feeder) -> Quantities:
    """The negative-sequence voltage of each three-phase bus, per unit."""
    names: dict[tuple[int, ...], str] = {}
    for bus in feeder.buses.values():
        if set("ABC") <= bus.nodes.keys():
            names.setdefault(tuple(bus.nodes[phase] for phase in "ABC"), bus.name)
    nodes = np.array(list(names), dtype=np.int64).reshape(-1, 3)
    volts = feeder.network.base_volts[nodes]
    weights = np.exp(-2j * np.pi / 3 * np.arange(3)) * volts / volts.sum(axis=1, keepdims=True)
    # Where the conductors turn A, C, B, the two sequences change places.
    own, other = (
        abs((each * feeder.voltage[nodes]).sum(axis=1)) for each in (weights, weights.conj())
    )
    weights[own > other] = weights[own > other].conj()
    entries = weights.ravel(), nodes.ravel(), 3 * np.arange(len(nodes) + 1)
    rows = sparse.csr_array(entries, shape=(len(nodes), len(feeder.voltage)))
    return Quantities(
        tuple(Quantity("voltage_unbalance", name, "ABC") for name in names.values()), rows
    )


_DECLARED = (
    LimitKind(  # first, because a port's voltage is found by its row among all quantities
        name="voltage",
        key="voltage_max",
        lower_key="voltage_min",
        quantity="voltage",
        headline="Highest voltage",
        remedy="a lower voltage at the source",
        monitored=lambda feeder: feeder.voltages,
    ),
    LimitKind(
        name="transformer",
        key="transformer_loading",
        unit=OF_RATING,
        quantity="loading",
        element="transformer",
        headline="Highest loading",
        remedy="a larger transformer, other sites",
        monitored=lambda feeder: feeder.transformers,
        is_read_unlimited=True,
        ratings=winding_ratings,
        reported=lambda feeder, solution: (
            np.append(solution.windings, solution.other_windings) / winding_ratings(feeder)
        ),
        surveyed=lambda solution: solution.loadings["transformer"],
    ),
    LimitKind(
        name="line",
        key="line_loading",
        unit=OF_RATING,
        quantity="loading",
        element="line",
        headline="Busiest line",
        remedy="a larger conductor",
        monitored=lambda feeder: feeder.lines,
        is_read_unlimited=True,
        ratings=lambda feeder: np.array([probe.amps for probe in feeder.addresses.lines]),
        reported=lambda _, solution: solution.lines,
        surveyed=lambda solution: solution.loadings["line"],
    ),
    LimitKind(
        name="voltage_unbalance",
        key="voltage_unbalance",
        quantity="voltage unbalance",
        headline="Unbalance",
        remedy="balanced stations",
        monitored=negative_sequences,
    ),
    LimitKind(
        name="voltage_step",
        key="voltage_step",
        quantity="voltage step",
        headline="Voltage step",
        remedy="sites nearer the source",
        change=lambda after, before: abs(abs(after) - abs(before)),
    ),
    LimitKind(
        name="angle_shift",
        key="angle_shift_deg",
        unit=DEGREES,
        quantity="angle shift",
        headline="Angle shift",
        remedy="sites nearer the source",
        change=lambda after, before: abs(np.angle(after * before.conj(), deg=True)),
    ),
)
KINDS = {kind.name: kind for kind in _DECLARED}


class LimitKey(NamedTuple):
    """One side of a kind of limit, as a key under the scenario's `limits`."""

    kind: LimitKind
    side: Side

    @property
    def title(self) -> str:
        """Such as "Low voltage" or "Line loading"."""
        if self.kind.lower_key is None:
            return self.kind.title
        return f"{'Low' if self.side == 'lower' else 'High'} {self.kind.quantity}"


def limit_keys() -> dict[str, LimitKey]:
    """Every key that sets a limit, in the order of KINDS."""
    keys = {}
    for kind in KINDS.values():
        if kind.lower_key:
            keys[kind.lower_key] = LimitKey(kind, "lower")
        keys[kind.key] = LimitKey(kind, "upper")
    return keys


def monitored_on(feeder: Feeder, limits: LimitsSpec) -> Iterator[tuple[str, Quantities]]:
    """The name and the quantities of each kind that is to be read on this feeder."""
    for kind in KINDS.values():
        if kind.monitored and (kind.is_read_unlimited or kind.is_limited(limits)):
            yield kind.name, kind.monitored(feeder)


def is_loading(name: str) -> bool:
    """Whether a reading's kind, or a violation's rule, is a current over its rating."""
    return name in KINDS and KINDS[name].is_loading


def describe_amount(kind: str, value: float) -> str:
    """A reading of that kind, with its unit."""
    return KINDS[kind].unit.amount(value)


def describe_reading(quantity: Quantity, value: float, extra_digits: int = 0) -> str:
    """Such as "0.9512 pu at bus 'n4' phase A"."""
    kind = KINDS[quantity.kind]
    where = f"{'on' if kind.is_loading else 'at'} {kind.element} {quoted(quantity.element)}"
    phase = "" if quantity.phase == "ABC" else f" phase {quantity.phase}"
    return f"{kind.unit.amount(value, extra_digits)} {where}{phase}"


def describe_kept(quantity: Quantity, value: float, limit: float, side: Side) -> str:
    """A clause for a reading that keeps its limit, which cannot be taken for a breach."""
    kind = KINDS[quantity.kind]
    return (
        f"the {kind.quantity} of {describe_reading(quantity, value)} keeps its "
        f"{f'{side} ' * bool(kind.lower_key)}limit of {kind.unit.amount(limit)}"
    )


def describe_breach(quantity: Quantity, value: float, limit: float) -> str:
    """A clause that says which limit is broken, in enough digits to tell it from the value."""
    kind, digits = KINDS[quantity.kind], 0
    amount = kind.unit.amount
    while digits < _MOST_EXTRA_DIGITS and amount(value, digits) == amount(limit, digits):
        digits += 1
    return (
        f"the {kind.quantity} of {describe_reading(quantity, value, digits)} is "
        f"{'below' if value < limit else 'above'} the limit of {amount(limit, digits)}"
    )
