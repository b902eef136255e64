"""The scenario's feeder at each of its operating points."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple, Self, TypeVar

import numpy as np

from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.feeders.load import load_feeder, read_script
from grideco.compiler.feeders.opendss.engine.circuit import build_circuit
from grideco.compiler.feeders.opendss.engine.controls import Controls, Pins
from grideco.compiler.feeders.opendss.engine.engine import Engine
from grideco.compiler.feeders.opendss.engine.followers import Followers, followers_of
from grideco.compiler.feeders.opendss.engine.operating import settle_and_freeze
from grideco.compiler.feeders.opendss.engine.scaling import no_output_commands
from grideco.compiler.feeders.opendss.engine.yearly import confirm_hours
from grideco.compiler.feeders.opendss.extract.phase_loads import LEAST_KW, describe_generation
from grideco.compiler.feeders.opendss.script.names import Names
from grideco.compiler.feeders.projects.places import EditedElement
from grideco.compiler.feeders.script import EVERY_MOMENT, Command, FeederScript
from grideco.compiler.model.limits.in_force import violation_depth
from grideco.compiler.model.operating_points.conditions import Conditions, snapshot_conditions
from grideco.compiler.model.operating_points.profile import (
    Profile,
    profile_of_shapes,
    profile_of_table,
    with_window,
)
from grideco.compiler.model.operating_points.projects import Projects
from grideco.spec import Fault, InputError, Scenario
from grideco.spec.diagnostics import Collecting, listed, quoted, raise_faults
from grideco.spec.scenario.upgrades import ProjectSpec

Setting = TypeVar("Setting")
_SCALED = ("generator.", "pvsystem.")  # what a generation scale reaches
_MAY_GENERATE = re.compile("generator|pvsystem|storage|isource|load", re.IGNORECASE)


class _AsGiven(NamedTuple):
    """What a case with the generation off needs to know of the feeder with it on."""

    units: tuple[str, ...]  # that generate, as "class.name"
    nodes: Sequence[str]


def moment_of(scenario: Scenario) -> str:
    """When the feeder's schedules are read."""
    is_own = scenario.profile and scenario.profile.source
    return EVERY_MOMENT if is_own else scenario.sole_feeder.schedules


class Feeders:
    """The feeder today, and with any of the scenario's projects.

    Its operating points are the scenario's snapshots and then some `hours` of its profile: at first
    the peak and the lightest. Under `generation: any`, each has a second case if there is a unit
    to switch off. The script is read once, and every project is tried alone. Raises InputError.
    """

    def __init__(self, scenario: Scenario, *, is_always_full: bool = False) -> None:
        """With `is_always_full`, all chargers may be in use at every operating point."""
        self._scenario = scenario
        self._followers: dict[tuple[Command, ...], Followers] = {}
        # Of each script, in its snapshots (false) and in its hours (true).
        self._as_given: dict[tuple[tuple[Command, ...], bool], _AsGiven] = {}
        script, profile = self._read()
        self.profile = profile and with_window(scenario, profile)
        self.snapshots = snapshot_conditions(scenario) if scenario.snapshots or not profile else ()
        if is_always_full:
            self.snapshots = tuple(replace(each, charger_share=1.0) for each in self.snapshots)
            self.profile = self.profile and replace(
                self.profile, charger_share=np.ones(len(self.profile))
            )
        self.hours = self.profile.extremes if self.profile else ()
        self.today = self._load_all(script)  # with the warnings about projects too
        self._confirm(self.hours)
        if scenario.generation == "any":
            self._add_second_cases(script)
        volts = (each.voltages.read(each.voltage) for each in self.today)
        self.leave_room(max(violation_depth(scenario, each) for each in volts))
        self._projects = Projects(scenario, self.today, self._load_all)
        if notes := self._projects.warnings:
            self.today = tuple(replace(one, warnings=(*one.warnings, *notes)) for one in self.today)

    @property
    def specs(self) -> tuple[Conditions, ...]:
        """One for each of `today`."""
        return (*self.snapshots, *(map(self.profile.spec, self.hours) if self.profile else ()))

    def leave_room(self, room: float) -> None:
        """Give every operating point this room (pu) for its voltages under `repair`."""
        self.room, self.profile = room, self.profile and replace(self.profile, voltage_room=room)
        self.snapshots = tuple(replace(each, voltage_room=room) for each in self.snapshots)

    def unvouched(self, script: FeederScript, spec: Conditions) -> tuple[str, ...]:
        """The generating units of a loaded script whose output nothing vouches for there.

        A written generation scale vouches for generators and PV, and in a profile's hour a unit's
        own shape does for that unit. Nothing does for storage, whose charge is not followed.
        """
        followers = None if spec.row is None else self.followers(script)
        shaped = set(followers.names if followers else ())
        return tuple(
            unit
            for unit in self._as_given[script.commands, spec.row is not None].units
            if not (unit in shaped or (spec.has_firm_generation and unit.startswith(_SCALED)))
        )

    def _add_second_cases(self, script: FeederScript) -> None:
        """Every set of projects must have the same operating points, and one may add a unit."""
        edits = (text for each in self._scenario.upgrades.projects for text in each.edits)
        may_gain, loaded = (
            any(map(_MAY_GENERATE.search, edits)),
            [*zip(self.specs, self.today, strict=True)],
        )
        wanted = [spec for spec, _ in loaded if may_gain or self.unvouched(script, spec)]
        self.snapshots += tuple(spec.with_generation_off() for spec in wanted if spec.row is None)
        if self.profile and any(spec.row is not None for spec in wanted):
            self.profile = self.profile.with_second_cases()
            self.hours = self.profile.extremes
        self.today = self._load_all(script, {spec.name: feeder for spec, feeder in loaded})

    def warnings(self) -> Iterator[str]:
        """Of today's feeder. One that the snapshots and the peak do not share names its case."""
        seen: set[str] = set()
        for spec, feeder in zip(self.specs, self.today, strict=True):
            when = f"at {spec.name}, " * (spec.is_generation_off or spec.row in self.hours[1:])
            yield from (when + warning for warning in feeder.warnings if warning not in seen)
            seen.update(feeder.warnings)

    def with_hours(self, rows: Iterable[int]) -> Self:
        """With those rows of the profile as operating points too. Raises InputError."""
        added = [row for row in dict.fromkeys(rows) if row not in self.hours]
        more, script = copy(self), self.today[0].script
        more.hours = (*self.hours, *added)
        more.today = (*self.today, *(self.at_hour(script, row) for row in added))
        more._confirm(added)
        more._projects = self._projects.at(more.today, more._load_all)
        return more

    def with_projects(self, names: Sequence[str]) -> tuple[Feeder, ...]:
        """One feeder for each snapshot, with its controls settled again.

        It has every bus, connection and nominal voltage of today's, but maybe other node numbers.
        Raises InputError if projects that can each be built cannot be built together.
        """
        return self._projects.feeders(names) if names else self.today

    def propose(self, project: ProjectSpec) -> ProjectSpec:
        """Make a project of grideco's own known by its name, which may change to be unique."""
        return self._projects.propose(project)

    def with_edits(self, feeder: Feeder, edits: Sequence[str]) -> tuple[Feeder, ...]:
        """Each snapshot after grideco's own commands, which are not screened. Raises InputError."""
        commands = (*feeder.script.commands, *(Command(text, feeder.path, 1) for text in edits))
        return self._load_all(replace(feeder.script, commands=commands))

    def settled_with(self, feeder: Feeder, spec: Conditions, edits: Sequence[str]) -> Engine:
        """One snapshot in OpenDSS alone, after grideco's own edits and with its controls settled
        again. That is far quicker than a feeder. Raises ConvergenceError.
        """
        engine, names = build_circuit(feeder.script, feeder.path), Names(feeder.script)
        engine.run_all([*edits, *feeder.setup[: len(feeder.setup) - len(feeder.frozen)]])
        engine.rebuild()
        settle_and_freeze(engine, Controls(engine, names), names, self._pins(spec))
        return engine

    def commands(self, names: Sequence[str]) -> tuple[str, ...]:
        """OpenDSS commands that build these projects after the feeder's script or translation."""
        return self._projects.commands(names) if names else ()

    def places(self, names: Sequence[str]) -> dict[str, list[EditedElement]]:
        """The elements that each of these projects acts on, once they are all built."""
        return self._projects.places(names) if names else {}

    def at_hour(self, script: FeederScript, row: int, *, separable: bool = False) -> Feeder:
        """The feeder of any script in one row of the profile. Raises InputError."""
        assert self.profile is not None
        followers, spec = self.followers(script), self.profile.spec(row)
        edits = list(followers.commands(self.profile.values[row])) if followers else ()
        try:
            return self._load(script, spec, edits, separable)
        except InputError as error:
            where = f" (line {self.profile.lines[row]})" if self.profile.lines else ""
            raise InputError(
                replace(fault, cause=f"{fault.cause}, at {spec.name} of the profile{where}")
                if fault.code in ("no_base_case", "engines_disagree")
                else fault
                for fault in error.faults
            ) from None

    def followers(self, script: FeederScript) -> Followers | None:
        """What follows a load shape, where the profile is the feeder's own. Raises InputError."""
        scenario = self._scenario
        if scenario.profile is None or scenario.profile.source is None:
            return None
        if script.commands not in self._followers:
            today = next(iter(self._followers.values()), None)
            found = followers_of(script, scenario.sole_feeder.path, today.shapes if today else ())
            if today and (new := found.shapes.keys() - today.shapes.keys()):
                cause = f"nothing in today's feeder follows {listed(sorted(new))}"
                remedy = "Give a new load one of the shapes that are in use, or none."
                raise InputError(Fault(cause, remedy, scenario.sole_feeder.path))
            self._followers[script.commands] = found
        return self._followers[script.commands]

    def _confirm(self, rows: Sequence[int]) -> None:
        """Compare the last of `today`, which are at these rows, with OpenDSS's yearly mode."""
        script = self.today[0].script
        followers = self.followers(script)
        if followers and self.profile and rows and script.times is None:  # a .glm has no such mode
            # The hour is taken from the row's name, such as "hour 17.5", as the user would take it.
            by_hour = {
                float(self.profile.names[row].split()[1]): feeder
                for row, feeder in zip(rows, self.today[-len(rows) :], strict=True)
                if not self.profile.is_generation_off[row]
            }
            if by_hour:
                confirm_hours(by_hour, followers.shapes)

    def _read(self) -> tuple[FeederScript, Profile | None]:
        scenario, feeder = self._scenario, self._scenario.sole_feeder
        if scenario.profile is None:
            return read_script(feeder.path, feeder.schedules), None
        faults, table = list[Fault](), None
        if scenario.profile.source and scenario.snapshots and feeder.path.suffix.lower() == ".glm":
            cause = "a .glm file that follows its schedules has no one moment for these to scale"
            faults.append(
                scenario.fault(("snapshots",), cause, "Remove them, or use profile.path.")
            )
        with Collecting(faults):
            table = profile_of_table(scenario) if scenario.profile.path else None
        with Collecting(faults):
            script = read_script(feeder.path, moment_of(scenario))
        raise_faults(faults)
        if followers := self.followers(script):
            return script, profile_of_shapes(scenario, followers, script.times)
        return script, table

    def _load_all(
        self, script: FeederScript, loaded: Mapping[str, Feeder] | None = None
    ) -> tuple[Feeder, ...]:
        """`loaded` has those that need no loading again, by name."""
        feeders, failures = list[Feeder](), dict[Fault, list[str]]()
        for spec in self.specs:
            try:
                if loaded and spec.name in loaded:
                    feeders.append(loaded[spec.name])
                elif spec.is_generation_off and failures:
                    continue  # the case that it starts from may be one that failed
                elif spec.row is None:
                    feeders.append(self._load(script, spec))
                else:
                    feeders.append(self.at_hour(script, spec.row))
            except InputError as error:
                for fault in dict.fromkeys(error.faults):
                    failures.setdefault(fault, []).extend([spec.name] * (spec.row is None))
        if failures:
            raise InputError(
                _placed(fault, names, len(self.snapshots)) for fault, names in failures.items()
            )
        return tuple(feeders)

    def _pins(self, spec: Conditions) -> Pins:
        scenario, feeder = self._scenario, self._scenario.sole_feeder

        def blame(key: Sequence[str | int], cause: str, remedy: str) -> Fault:
            pins = spec.taps if "taps" in key[1:2] else spec.capacitors
            if spec.snapshot is not None and len(key) > 2 and key[2] in pins:
                key = ("snapshots", spec.snapshot, *key[1:])
            return scenario.fault(key, cause, remedy)

        below = {name.casefold(): taps for name, taps in feeder.taps.items()}
        taps = {
            name: {**below.get(name.casefold(), {}), **taps} for name, taps in spec.taps.items()
        }
        return _overlaid(feeder.taps, taps), _overlaid(feeder.capacitors, spec.capacitors), blame

    def _load(
        self,
        script: FeederScript,
        spec: Conditions,
        edits: Sequence[str] = (),
        separable: bool = False,
    ) -> Feeder:
        scenario, feeder = self._scenario, self._scenario.sole_feeder

        taps, capacitors, blame = self._pins(spec)
        highest = feeder.load_scale * max(each.load_scale for each in self.specs)
        off = self.unvouched(script, spec) if spec.is_generation_off else ()
        loaded = load_feeder(
            feeder.path,
            load_scale=feeder.load_scale * spec.load_scale,
            generation_scale=spec.generation_scale,
            nominal_kv=feeder.nominal_kv,
            highest_load_scale=None if self._followers else highest,
            taps=taps,
            capacitors=capacitors,
            blame=blame,
            script=script,
            edits=(*edits, *no_output_commands(off)),
            separable=separable,
        )
        own = _AsGiven((*loaded.generation,), loaded.network.node_names)
        first = self._as_given.setdefault((script.commands, spec.row is not None), own)
        if off:
            _refuse_unlike(scenario, first, loaded, off)
        return loaded


def _refuse_unlike(scenario: Scenario, on: _AsGiven, off: Feeder, units: Sequence[str]) -> None:
    """A second case must have those units off, and the same nodes, since options refer to them."""
    kw = {unit: abs(off.generation.get(unit, 0.0)) for unit in units}
    if left := {unit: output for unit, output in kw.items() if output > LEAST_KW}:
        cause = f"a control keeps up the {describe_generation(off.script, left)}"
        raise InputError(scenario.fault(("generation",), cause, "Disable that control."))
    if off.network.node_names != on.nodes:
        cause = "OpenDSS numbers the feeder's nodes differently once its generation is off"
        remedy = "Define generators, PV and storage after the lines, with no neutral of their own."
        raise InputError(scenario.fault(("generation",), cause, remedy))


def _placed(fault: Fault, names: Sequence[str], snapshots: int) -> Fault:
    """A fault that only some snapshots have says which."""
    if not 0 < len(names) < snapshots:
        return fault
    return replace(fault, cause=f"{fault.cause} (snapshot {', '.join(map(quoted, names))})")


def _overlaid(below: Mapping[str, Setting], above: Mapping[str, Setting]) -> dict[str, Setting]:
    replaced = {name.casefold() for name in above}
    return {name: pin for name, pin in below.items() if name.casefold() not in replaced} | {**above}
