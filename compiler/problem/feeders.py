"""The scenario's feeder at each of its operating points."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.feeders.load import load_feeder, read_script
from grideco.compiler.feeders.script import Command, FeederScript
from grideco.spec import Fault, InputError, Scenario
from grideco.spec.scenario.grid import SnapshotSpec
from grideco.spec.spelling import quoted

if TYPE_CHECKING:
    from grideco.compiler.feeders.projects.places import Place

Setting = TypeVar("Setting")


def snapshot_specs(scenario: Scenario) -> tuple[SnapshotSpec, ...]:
    return scenario.snapshots or (SnapshotSpec(name="base"),)


class Feeders:
    """The feeder today, and with any of the scenario's projects.

    The script is read once, and every project is tried alone. Raises InputError.
    """

    def __init__(self, scenario: Scenario) -> None:
        script = read_script(scenario.feeder.path, scenario.feeder.schedules)
        load = partial(_load_snapshots, scenario)
        self.today = load(script)  # one for each snapshot, with the warnings about projects too
        if scenario.upgrades.projects:
            from grideco.compiler.problem.projects import Projects

            self._projects = Projects(scenario, self.today, load)
            notes = self._projects.warnings
            self.today = tuple(replace(one, warnings=(*one.warnings, *notes)) for one in self.today)

    def with_projects(self, names: Sequence[str]) -> tuple[Feeder, ...]:
        """One feeder for each snapshot, with its controls settled again.

        It has every bus, connection and nominal voltage of today's, but maybe other node numbers.
        Raises InputError if projects that can each be built cannot be built together.
        """
        return self._projects.feeders(names) if names else self.today

    def commands(self, names: Sequence[str]) -> tuple[str, ...]:
        """OpenDSS commands that build these projects after the feeder's script or translation."""
        return self._projects.commands(names) if names else ()

    def places(self, names: Sequence[str]) -> "dict[str, list[Place]]":
        """The elements that each of these projects acts on, once they are all built."""
        return self._projects.places(names) if names else {}


def load_feeders(scenario: Scenario, projects: Sequence[str] = ()) -> tuple[Feeder, ...]:
    """One feeder for each snapshot, each with its own settled controls. Raises InputError."""
    return Feeders(scenario).with_projects(projects)


def edited_feeders(scenario: Scenario, feeder: Feeder, edits: Sequence[str]) -> tuple[Feeder, ...]:
    """Each snapshot after grideco's own commands, which are not screened. Raises InputError."""
    commands = (*feeder.script.commands, *(Command(text, feeder.path, 1) for text in edits))
    return _load_snapshots(scenario, replace(feeder.script, commands=commands))


def _load_snapshots(scenario: Scenario, script: FeederScript) -> tuple[Feeder, ...]:
    feeders = []
    failures: dict[Fault, list[str]] = {}
    for position, spec in enumerate(snapshot_specs(scenario)):
        try:
            feeders.append(_load(scenario, position, script))
        except InputError as error:
            for fault in dict.fromkeys(error.faults):
                failures.setdefault(fault, []).append(spec.name)
    if failures:
        raise InputError(_placed(fault, names, scenario) for fault, names in failures.items())
    return tuple(feeders)


def _placed(fault: Fault, names: Sequence[str], scenario: Scenario) -> Fault:
    """A fault that only some snapshots have says which."""
    if len(names) >= len(scenario.snapshots):
        return fault
    return replace(fault, cause=f"{fault.cause} (snapshot {', '.join(map(quoted, names))})")


def _load(scenario: Scenario, position: int, script: FeederScript) -> Feeder:
    feeder, spec = scenario.feeder, snapshot_specs(scenario)[position]

    def blame(key: Sequence[str | int], cause: str, remedy: str) -> Fault:
        if len(key) > 2 and key[2] in (spec.taps if key[1] == "taps" else spec.capacitors):
            key = ("snapshots", position, *key[1:])
        return scenario.fault(key, cause, remedy)

    below = {name.casefold(): taps for name, taps in feeder.taps.items()}
    taps = {name: below.get(name.casefold(), {}) | taps for name, taps in spec.taps.items()}
    return load_feeder(
        feeder.path,
        load_scale=feeder.load_scale * spec.load_scale,
        generation_scale=spec.generation_scale,
        nominal_kv=feeder.nominal_kv,
        highest_load_scale=feeder.load_scale * max(s.load_scale for s in snapshot_specs(scenario)),
        taps=_overlaid(feeder.taps, taps),
        capacitors=_overlaid(feeder.capacitors, spec.capacitors),
        blame=blame,
        script=script,
    )


def _overlaid(below: Mapping[str, Setting], above: Mapping[str, Setting]) -> dict[str, Setting]:
    replaced = {name.casefold() for name in above}
    return {name: pin for name, pin in below.items() if name.casefold() not in replaced} | {**above}
