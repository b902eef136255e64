"""A feeder's base case as a table of voltages, and in words."""

from collections.abc import Iterator

from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.model.limits.kinds import limit_keys
from grideco.compiler.model.problem import LIMIT_TOLERANCE
from grideco.runtime.output.tables import Table
from grideco.spec.diagnostics import listed, plural
from grideco.spec.io.tables.write import csv_text
from grideco.spec.scenario.grid import LimitsSpec

_MOST_LISTED = 5


def voltages_csv(feeder: Feeder) -> str:
    """Each conductor's voltage to ground: its phasor in volts, and its magnitude per unit."""
    return csv_text(*voltages_table(feeder)[:2])


def voltages_table(feeder: Feeder) -> Table:
    return Table(("bus", "phase", "real", "imag", "pu"), [*_rows(feeder)])


def _rows(feeder: Feeder) -> Iterator[tuple[str, str, float, float, float]]:
    for bus in feeder.buses.values():
        conductors = {**bus.nodes, **bus.idle} or {"": None}
        for phase, node in conductors.items():
            if node is None:
                yield bus.name, phase, 0.0, 0.0, 0.0
            else:
                volts = complex(feeder.voltage[node] * feeder.network.base_volts[node])
                yield bus.name, phase, volts.real, volts.imag, float(abs(feeder.voltage[node]))


def summary_lines(feeder: Feeder) -> Iterator[str]:
    """Its size, its extreme voltages and the positions of its controls."""
    yield f"{len(feeder.buses):,} buses, {len(feeder.voltage):,} nodes"
    voltages = feeder.voltages.read(feeder.voltage)
    if len(voltages):
        for word, at in (("Lowest", voltages.argmin()), ("Highest", voltages.argmax())):
            label = feeder.voltages.labels[at]
            yield f"{word} voltage: {voltages[at]:.4f} pu at {label.element}, phase {label.phase}"
    for name, taps in feeder.taps.items():
        yield f"Regulator {name}: " + ", ".join(f"{phase} {tap:+}" for phase, tap in taps.items())
    for name, phases in feeder.capacitors.items():
        yield f"Capacitor {name}: {f'{phases} closed' if phases else 'open'}"


def violation_lines(feeder: Feeder, limits: LimitsSpec) -> list[str]:
    """For each limit that is broken, how widely, and its worst elements."""
    found = []
    for key, (kind, side) in limit_keys().items():
        if kind.monitored is None or (limit := getattr(limits, key)) is None:
            continue
        quantities = kind.monitored(feeder)
        values = quantities.read(feeder.voltage)
        depth = limit - values if side == "lower" else values - limit
        worst: dict[str, str] = {}
        for at in (-depth).argsort(kind="stable")[: (depth > LIMIT_TOLERANCE).sum()]:
            label = quantities.labels[at]
            reading = f"{label.element} {label.phase} {kind.unit.amount(values[at])}"
            worst.setdefault(label.element, reading)
        if worst:
            state = "loaded" if kind.is_loading else f"with a {kind.quantity}"
            beyond = f"{'below' if side == 'lower' else 'above'} {kind.unit.amount(limit)}"
            heading = f"{plural(kind.element).capitalize()} {state} {beyond}: {len(worst):,}"
            found.append(f"  {heading} ({listed(worst.values(), _MOST_LISTED)})")
    return ["Violations with no chargers:", *found] if found else ["No violations with no chargers"]
