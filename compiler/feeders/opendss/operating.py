"""Settling a circuit's controls, and freezing them."""

from collections.abc import Mapping

from grideco.compiler.feeders.opendss.circuit import solve
from grideco.compiler.feeders.opendss.controls import Blame, Controls, Taps, switch_commands
from grideco.compiler.feeders.opendss.engine import Engine
from grideco.compiler.feeders.opendss.injections import hold_commands
from grideco.compiler.feeders.opendss.names import Names
from grideco.compiler.feeders.opendss.scaling import edit
from grideco.spec.spelling import listed

FREEZE = "Set controlmode=off"
_PROTECTION = ("fuse", "recloser", "relay")


def settle_and_freeze(
    engine: Engine,
    controls: Controls,
    names: Names,
    pins: tuple[Taps, Mapping[str, str], Blame],
) -> tuple[list[str], list[str]]:
    """Leave the engine solved and frozen. Returns the commands that repeat that, and warnings."""
    controls.pin(*pins)
    # An overload is to be reported against the limits, not cleared by a trip.
    commands = [
        edit(name, "enabled=no")
        for kind in _PROTECTION
        for name in engine.elements(kind).full_names
    ]
    engine.run_all(commands)
    warnings = []
    if not solve(engine):
        warnings.append(
            f"the controls do not settle ({listed(_hunting(engine, controls)) or 'inverters or switches'}) "
            "and are frozen where they stopped; choose with feeder.taps and feeder.capacitors"
        )
        engine.run(FREEZE)
        solve(engine)
    holding, held = hold_commands(engine)
    if held:
        warnings.append(
            f"held at their output in the base case: {listed(map(names.element, held))}"
        )
    frozen = [*controls.commands(), *_switch_positions(engine), *holding, FREEZE]
    engine.run_all(frozen)
    solve(engine)
    return commands + frozen, warnings


def _hunting(engine: Engine, controls: Controls) -> list[str]:
    """The regulators and capacitors that move in a few more rounds."""
    moving: dict[str, None] = {}
    before = [*controls.taps().items(), *controls.closed_phases().items()]
    for _ in range(4):
        solve(engine, control_iterations=2)
        now = [*controls.taps().items(), *controls.closed_phases().items()]
        moving |= {new[0]: None for new, old in zip(now, before, strict=True) if new != old}
    return list(moving)


def _switch_positions(engine: Engine) -> list[str]:
    switches = engine.elements("swtcontrol")
    commands = [edit(name, "enabled=no") for name in switches.full_names]
    for name, terminal in zip(
        switches.references("switchedobj"), switches.integers("switchedterm").tolist(), strict=True
    ):
        if name:
            commands += switch_commands(
                name, terminal, engine.element(name).open_conductors(terminal)[0]
            )
    return commands
