"""A transformer or a bank at another rating, with the same percent impedance."""

from collections.abc import Iterator, Mapping

from grideco.compiler.feeders.opendss.engine.engine import Engine
from grideco.compiler.feeders.opendss.engine.scaling import edit
from grideco.compiler.feeders.opendss.script.names import Names
from grideco.compiler.feeders.opendss.script.stated import stated_shares
from grideco.compiler.feeders.projects.change import Change, EditError
from grideco.compiler.feeders.projects.spelling import Spelling
from grideco.compiler.feeders.script import Command, FeederScript
from grideco.spec.diagnostics import quoted, suggestion

_KINDS = ("transformer", "autotrans")


def resized(
    engine: Engine, script: FeederScript, name: str, kva: float, place: Command
) -> tuple[Change, float]:
    """The change that gives `name` this kVA in all, and its kVA today. Raises EditError."""
    units = _units(engine, script, name)
    stated = {
        own: script.phase_kva[own]
        for own in (unit.partition(".")[2] for unit in units)
        if own in script.phase_kva
    }
    today = sum(
        sum(stated.get(unit.partition(".")[2]) or engine.element(unit).float_lists("kvas")[0][:1])
        for unit in units
    )
    if not today or script.elements.get(units[0]) in script.regulators:
        raise EditError(f"{quoted(name)} has no rating to raise", "Name a rated transformer.")
    scale = kva / float(today)
    shares = stated_shares(engine, script)
    texts = [text for unit in units for text in _scaled(engine, script, unit, scale, shares)]
    change = Change(
        tuple(Command(text, place.file, place.line) for text in texts),
        {own: tuple(scale * each for each in kvas) for own, kvas in stated.items()},
    )
    return change, float(today)


def _scaled(
    engine: Engine, script: FeederScript, unit: str, scale: float, shares: Mapping[str, float]
) -> Iterator[str]:
    """OpenDSS holds impedances and losses in per cent of the kVA, so they follow by themselves."""
    found = engine.element(unit)
    kvas = scale * found.float_lists("kvas")[0]
    rating = f" normhkva={shares[unit] * kvas[0]:.12g}" if unit in shares else ""
    emergency = f"emerghkva={scale * found.floats('emerghkva')[0]:.12g}"
    yield edit(unit, f"kvas=[{' '.join(f'{kva:.12g}' for kva in kvas)}]{rating} {emergency}")
    if owner := script.elements.get(unit):  # a translated centre tap's core is a reactor, in ohms
        for core in engine.elements("reactor").full_names:
            if script.elements.get(core) == owner:
                r, x = (engine.element(core).floats(part)[0] / scale for part in "rx")
                yield edit(core, f"z=[{r:.12g} {x:.12g}]")


def _units(engine: Engine, script: FeederScript, written: str) -> list[str]:
    """The "class.name" of the transformer, or else of each unit of the bank, that is called so."""
    spelling = Spelling(script)
    known = [one for kind in _KINDS for one in engine.elements(kind).full_names]
    prefix, _, rest = written.partition(".")
    for name in (written, rest) if prefix.lower() in _KINDS else (written,):
        units = [f"{kind}.{one.lower()}" for kind in _KINDS for one in spelling.parts(kind, name)]
        banks = engine.settings("transformer", "bank").items()
        banked = [f"transformer.{one}" for one, bank in banks if bank.lower() == name.lower()]
        for group in (units, banked):
            if in_service := [unit for unit in group if unit in known]:
                return in_service
    hint = suggestion(written, map(Names(script).element, known))
    cause = f"the feeder has no transformer {quoted(written)} in service"
    raise EditError(cause, f"{hint}Name a transformer or a bank as the feeder file does.")
