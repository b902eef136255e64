"""Settling a circuit's controls, and freezing them."""

from grideco.compiler.feeders.opendss.engine.circuit import ConvergenceError, solve
from grideco.compiler.feeders.opendss.engine.controls import Controls, Pins, switch_commands
from grideco.compiler.feeders.opendss.engine.engine import Engine
from grideco.compiler.feeders.opendss.engine.hazards import adrift, cancelled_groundings
from grideco.compiler.feeders.opendss.engine.injections import hold_commands
from grideco.compiler.feeders.opendss.engine.scaling import edit
from grideco.compiler.feeders.opendss.extract.parts import read_parts
from grideco.compiler.feeders.opendss.script.names import Names
from grideco.compiler.feeders.opendss.script.policy import POWER_CLASSES, PROTECTION_CLASSES
from grideco.compiler.feeders.opendss.script.syntax import quote
from grideco.compiler.feeders.progress import step
from grideco.spec.diagnostics import naming

FREEZE = "Set controlmode=off"
_ANCHOR_OHMS = 1e7


@step("settling the feeder's controls")
def settle_and_freeze(
    engine: Engine, controls: Controls, names: Names, pins: Pins
) -> tuple[list[str], list[str]]:
    """Leave the engine solved and frozen. Returns the commands that repeat that, and warnings."""
    controls.pin(*pins)
    # Disabling them one by one would count as an edit, which closes the lines that they guard.
    commands = [f"Disable {kind}.*" for kind in PROTECTION_CLASSES if len(engine.elements(kind))]
    for kind in POWER_CLASSES:  # OpenDSS lets an open generator go on injecting
        units = engine.elements(kind)
        opened = units.where([all(one) for one in units.open_conductors()])
        commands += [f"Disable {quote(name)}" for name in opened.full_names]
    engine.run_all(commands)
    warnings: list[str] = []
    try:
        settled = solve(engine)
    except ConvergenceError:
        if loose := adrift(engine, controls.tapped):
            anchors = [edit(name, "ppm_antifloat=1") for name in loose]
            engine.run_all(anchors)
            commands += anchors
            warnings.append(
                "ppm=0 leaves a winding's voltage to ground undefined, so OpenDSS's default of 1 "
                "is used: " + naming("floating_winding", map(names.element, loose))
            )
        commands += _anchor_islands(engine)
        settled = solve(engine)
    if cancelled := cancelled_groundings(engine):
        warnings.append(
            "as in OpenDSS, a load's Rneut carries no current in the power flow; a reactor would "
            "ground the neutral of " + naming("neutral_resistor", map(names.element, cancelled))
        )
    if timed := _switched_by_the_clock(engine):
        warnings.append(
            "a control that follows the clock is not followed, so these capacitors stand in every "
            "hour as at the script's time: "
            + naming("timed_control", map(names.element, timed))
            + "; choose with feeder.capacitors, and run it both ways"
        )
    if not settled:
        moving = naming("hunting", _hunting(engine, controls) or ["inverters or switches"])
        warnings.append(
            "the controls do not settle (" + moving + ") and are frozen where they stopped; "
            "choose with feeder.taps and feeder.capacitors"
        )
        engine.run(FREEZE)
        solve(engine)
    holding, held = hold_commands(engine)
    if held:
        warnings.append(
            "held at their output in the base case: " + naming("held", map(names.element, held))
        )
    frozen = [*controls.commands(), *_switch_positions(engine), *holding, FREEZE]
    engine.run_all(frozen)
    engine.rebuild()  # so that the solution owes nothing to the way there
    solve(engine)
    return commands + frozen, warnings


def _switched_by_the_clock(engine: Engine) -> list[str]:
    controls, kinds = engine.elements("capcontrol"), engine.settings("capcontrol", "type")
    timed = controls.where([kinds[name].lower() in ("time", "follow") for name in controls.names])
    return timed.references("capacitor")


def _anchor_islands(engine: Engine) -> list[str]:
    """Ground the dead nodes, since an island with no path to ground makes the matrix singular."""
    engine.rebuild()
    parts = read_parts(engine)
    live = set(parts.coupled_to_a_source([]).tolist())
    commands = []
    for node, name in enumerate(parts.node_names):
        if node not in live:
            bus, _, conductor = name.rpartition(".")
            place = quote(f"{parts.bus_names[bus]}.{conductor}")
            commands.append(
                f"New Reactor.grideco_dead_{node} phases=1 bus1={place} r={_ANCHOR_OHMS} x=0"
            )
    engine.run_all(commands)
    engine.rebuild()
    return commands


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
    commands = ["Disable swtcontrol.*"] if len(switches) else []
    for name, terminal in zip(
        switches.references("switchedobj"), switches.integers("switchedterm").tolist(), strict=True
    ):
        if name:
            commands += switch_commands(
                name, terminal, engine.element(name).open_conductors(terminal)[0]
            )
    return commands
