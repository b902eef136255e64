"""grideco powerflow"""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from grideco.runtime.cli.options import ForceOption, SetOption
from grideco.runtime.cli.terminal import say, warn

if TYPE_CHECKING:
    from grideco.compiler.feeders.feeder import Feeder
    from grideco.spec.scenario.grid import LimitsSpec

COLUMNS = ("bus", "phase", "real", "imag", "pu")
_MOST_LISTED = 5


def command(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="FEEDER|SCENARIO", help="An OpenDSS or .glm feeder, or a scenario's YAML file."
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="FILE", help="The CSV file of voltages to write."),
    ] = None,
    overrides: SetOption = None,
    force: ForceOption = False,
) -> None:
    """Solve a feeder's base case, with no chargers, and list the limits that it breaks."""
    from grideco.spec.diagnostics import Fault, InputError
    from grideco.spec.io.files import write_unless_edited
    from grideco.spec.io.tables.write import csv_text

    feeder, limits, inputs = _load(source, overrides or [])
    warn(feeder.warnings)
    if out is not None:
        if out.exists() and any(out.samefile(path) for path in inputs if path.exists()):
            raise InputError(Fault("this file is one of the inputs", "Choose another --out.", out))
        table = csv_text(COLUMNS, _rows(feeder))
        write_unless_edited({out: table}, force)
    for line in (*_summary(feeder), *_violations(feeder, limits)):
        say(line)
    if out is not None:
        say(f"Wrote {out}")


def _load(source: Path, overrides: list[str]) -> tuple["Feeder", "LimitsSpec", list[Path]]:
    """The feeder, its limits, and the files that must not be overwritten."""
    from grideco.compiler.feeders.load import load_feeder, read_script
    from grideco.spec import Fault, InputError, load_scenario
    from grideco.spec.scenario.grid import LimitsSpec
    from grideco.spec.scenario.load import is_scenario_file

    if not is_scenario_file(source):
        if overrides:
            remedy = "Leave it out, or name a scenario that uses this feeder."
            raise InputError(Fault("--set changes a scenario, and this is not one", remedy, source))
        feeder = load_feeder(source)
        return feeder, LimitsSpec(), [*feeder.script.files]
    scenario = load_scenario(source, overrides)
    feeder = load_feeder(
        scenario.feeder.path,
        load_scale=scenario.feeder.load_scale,
        nominal_kv=scenario.feeder.nominal_kv,
        script=read_script(scenario.feeder.path, scenario.feeder.schedules),
        taps=scenario.feeder.taps,
        capacitors=scenario.feeder.capacitors,
        blame=scenario.fault,
    ).with_default_rating(scenario.limits.default_line_amps)
    if scenario.names_snapshots:
        warn(["this is the base case at feeder.load_scale; snapshots and profile play no part"])
    return feeder, scenario.limits, [*feeder.script.files, *scenario.named_files]


def _rows(feeder: "Feeder") -> Iterator[tuple[str, str, float, float, float]]:
    for bus in feeder.buses.values():
        conductors = {**bus.nodes, **bus.idle} or {"": None}
        for phase, node in conductors.items():
            if node is None:
                yield bus.name, phase, 0.0, 0.0, 0.0
            else:
                volts = complex(feeder.voltage[node] * feeder.network.base_volts[node])
                yield bus.name, phase, volts.real, volts.imag, float(abs(feeder.voltage[node]))


def _summary(feeder: "Feeder") -> Iterator[str]:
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


def _violations(feeder: "Feeder", limits: "LimitsSpec") -> list[str]:
    """For each kind of limit that is broken, how widely, and its worst elements."""
    from grideco.compiler.model.limits.kinds import describe_amount, negative_sequences
    from grideco.compiler.model.problem import LIMIT_TOLERANCE
    from grideco.spec.spelling import listed

    voltage, unbalance = feeder.voltage, negative_sequences(feeder)
    volts = feeder.voltages.labels, feeder.voltages.read(voltage)
    units = feeder.transformers.labels, feeder.transformers.read(voltage)
    lines = feeder.lines.labels, feeder.lines.read(voltage)
    uneven = unbalance.labels, unbalance.read(voltage)
    found = []
    for title, (labels, values), limit, sign in (
        ("Buses with a voltage below", volts, limits.voltage_min, -1),
        ("Buses with a voltage above", volts, limits.voltage_max, 1),
        ("Buses with an unbalance above", uneven, limits.voltage_unbalance, 1),
        ("Transformers loaded above", units, limits.transformer_loading, 1),
        ("Lines loaded above", lines, limits.line_loading, 1),
    ):
        if limit is None:
            continue
        depth = sign * (values - limit)
        worst: dict[str, str] = {}
        for at in (-depth).argsort(kind="stable")[: (depth > LIMIT_TOLERANCE).sum()]:
            label = labels[at]
            reading = f"{label.element} {label.phase} {describe_amount(label.kind, values[at])}"
            worst.setdefault(label.element, reading)
        if worst:
            heading = f"{title} {describe_amount(labels[0].kind, limit)}: {len(worst):,}"
            found.append(f"  {heading} ({listed(worst.values(), _MOST_LISTED)})")
    return ["Violations with no chargers:", *found] if found else ["No violations with no chargers"]
