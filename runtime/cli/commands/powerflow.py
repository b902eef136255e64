"""grideco powerflow"""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from grideco.runtime.cli.options import SetOption
from grideco.runtime.cli.terminal import say, warn

if TYPE_CHECKING:
    from grideco.compiler.feeders.feeder import Feeder

COLUMNS = ("bus", "phase", "real", "imag", "pu")


def command(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="FEEDER", help="A .dss or .glm feeder, or a scenario.", show_default=False
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="FILE", help="The CSV file of voltages to write."),
    ] = None,
    overrides: SetOption = None,
) -> None:
    """Solve a feeder's base case, with no chargers."""
    from grideco.spec.diagnostics import Fault, InputError
    from grideco.spec.tables.write import write_csv

    feeder, inputs = _load(source, overrides or [])
    warn(feeder.warnings)
    if out is not None:
        if out.exists() and any(out.samefile(path) for path in inputs if path.exists()):
            raise InputError(Fault("this file is one of the inputs", "Choose another --out.", out))
        write_csv(out, COLUMNS, _rows(feeder))
    for line in _summary(feeder):
        say(line)
    if out is not None:
        say(f"Wrote {out}")


def _load(source: Path, overrides: list[str]) -> tuple["Feeder", list[Path]]:
    """The feeder, and the files that must not be overwritten."""
    from grideco.compiler.feeders.load import load_feeder, read_script
    from grideco.spec import Fault, InputError, load_scenario

    if source.suffix.lower() not in (".yaml", ".yml", ".json"):
        if overrides:
            remedy = "Leave it out, or name a scenario that uses this feeder."
            raise InputError(Fault("--set changes a scenario, and this is not one", remedy, source))
        feeder = load_feeder(source)
        return feeder, [*feeder.script.files]
    scenario = load_scenario(source, overrides)
    feeder = load_feeder(
        scenario.feeder.path,
        load_scale=scenario.feeder.load_scale,
        nominal_kv=scenario.feeder.nominal_kv,
        script=read_script(scenario.feeder.path, scenario.feeder.schedules),
        taps=scenario.feeder.taps,
        capacitors=scenario.feeder.capacitors,
        blame=scenario.fault,
    )
    sites = [scenario.candidates.path] if scenario.candidates.path else []
    return feeder, [*feeder.script.files, *scenario.files, *sites]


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
