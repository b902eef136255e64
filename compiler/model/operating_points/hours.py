"""Every hour of a profile on one feeder: its settled controls, its power flow and its limits.

Hours whose controls settle alike share one network, and are solved together as columns.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Complexes, Flags, Floats, Integers
from grideco.compiler.feeders.feeder import Draws, Feeder
from grideco.compiler.feeders.load import AGREEMENT_PU
from grideco.compiler.feeders.progress import step
from grideco.compiler.feeders.script import Command
from grideco.compiler.feeders.services import without_services
from grideco.compiler.feeders.settling import LoadLevel, Loads, Settled, Settler
from grideco.compiler.model.decisions.options import Option
from grideco.compiler.model.decisions.phases import power_drawn
from grideco.compiler.model.limits.conditional import AssetRows, ConditionalLimits
from grideco.compiler.model.limits.in_force import (
    HELD_VOLTAGE_ROOM,
    HOURLY_ERROR_PU,
    HourlyLimits,
    MonitoredFeeder,
    hourly_limits,
    step_limits,
    violation_depth,
)
from grideco.compiler.model.limits.refusals import ROUNDING_PU
from grideco.compiler.model.operating_points.feeders import Feeders
from grideco.compiler.model.operating_points.predicted import predicted_hours
from grideco.compiler.model.operating_points.snapshots import (
    PlanChoices,
    Snapshot,
    build_snapshot,
    monitor,
    service_floor,
)
from grideco.compiler.model.problem import LIMIT_TOLERANCE, Limits, OperatingPoint
from grideco.compiler.network.impedance import Impedances
from grideco.compiler.network.network import Network
from grideco.compiler.network.powerflow import solve_power_flows
from grideco.compiler.parallel import usable_cores
from grideco.spec import Fault, InputError, Scenario
from grideco.spec.diagnostics import listed

KEPT_VARIANTS = 2  # of feeders with projects
KEPT_NODES = 120_000  # of the networks that stay in memory
BLOCK_ENTRIES, BLOCK_HOURS = 300_000, 160  # nodes times hours, and hours, that are solved together
FEWEST_PREDICTED = 500  # rows
_TRAITS = 24  # ports whose voltages say which hours are alike
_PU_PER_SHARE = 0.03  # about what all the load, or all the chargers, do to a voltage


@dataclass(frozen=True, eq=False)
class ControlState:
    """One position of the controls, with a port for each option."""

    grid: MonitoredFeeder
    draws: Draws
    point: OperatingPoint  # at any of its hours, with all chargers in use and the limits as asked


class ProfileHours:
    """One feeder's base case in each hour, that is in each row of the profile.

    `today` has the hours of the feeder without its projects, if it has any. Raises InputError if
    some hour's base case cannot be solved.
    """

    def __init__(
        self,
        scenario: Scenario,
        source: Feeders,
        feeder: Feeder,
        today: "ProfileHours | None" = None,
    ) -> None:
        assert source.profile is not None
        self.scenario, self.profile, self.today = scenario, source.profile, today
        self._source, self._script = source, feeder.script
        self._followers = source.followers(feeder.script)
        self._settings: dict[tuple[int, tuple[Option, ...]], ControlState] = {}
        self._others: dict[tuple[Command, ...], ProfileHours] = {}  # the latest last
        self._settlers: dict[bool, Settler] = {}  # by whether the generation is off
        self.hours = np.unique(self.profile.first)  # those that differ
        self.suspects = self.hours[:0]  # that plans have come near to failing in
        levels, self._level = np.unique(self.profile.level, return_inverse=True)
        with step(f"settling the controls in {len(levels):,} hours"):
            first = source.at_hour(feeder.script, source.hours[0], separable=True)
            is_off = self.profile.is_generation_off[levels]
            settled = self._settle(first, first, levels[~is_off])
            if is_off.any():
                second = source.at_hour(feeder.script, source.hours[0] + self.profile.rows)
                settled += self._settle(first, second, levels[is_off])
            self._record(first.network, settled, is_off)

    def _settle(self, first: Feeder, feeder: Feeder, rows: Integers) -> list[Settled]:
        """Settle these rows, of which `feeder` is one, and read the ports of `first`."""
        scenario, profile, network = self.scenario, self.profile, first.network
        spec = profile.spec(int(rows[0]))
        self._settlers[spec.is_generation_off] = settler = Settler(
            feeder.path,
            feeder.script,
            feeder.setup[: len(feeder.setup) - len(feeder.frozen)],
            feeder.frozen,
            scenario.sole_feeder.taps,
            scenario.sole_feeder.capacitors,
            self._followers,
            feeder.addresses.nodes,
            network.incidence @ sparse.diags_array(1 / network.base_volts),
            network.loads.has_jumps,
            self._source.unvouched(feeder.script, spec) if spec.is_generation_off else (),
        )
        workers = min(scenario.solver.workers or 1024, usable_cores())
        found: list[Settled | None] = [None] * len(rows)
        if feeder is first and len(rows) >= FEWEST_PREDICTED and (draws := first.draws):
            order = np.argsort(profile.load[rows], kind="stable")
            levels, powers = (
                self._levels(rows[order]),
                lambda at: self._powers(draws, rows[order[at]]),
            )
            by_load = predicted_hours(settler, first, levels, powers)
            found = [by_load[at] for at in np.argsort(order).tolist()]
        left = [at for at, each in enumerate(found) if each is None]
        for at, each in zip(left, settler.settle(self._levels(rows[left]), workers), strict=True):
            found[at] = each
        if unsolved := rows[[settled is None for settled in found]].tolist():
            self._refuse(unsolved)
        return [settled for settled in found if settled is not None]

    def _powers(self, draws: Draws, hours: Integers, outputs: Complexes | None = None) -> Complexes:
        """(loads, hours). `outputs` has those of the generators' phases in each hour."""
        nominal = np.repeat(draws.nominal[:, None], len(hours), axis=1)
        if outputs is not None:
            nominal[draws.role == Draws.OUTPUT] = outputs[:, draws.output].T
        if self._followers:
            number = {name: at for at, name in enumerate(self._followers.names)}
            follows = np.array([number.get(name, -1) for name in draws.unit.names], dtype=np.int64)
            rows = (follows >= 0) & np.isin(draws.role, (Draws.SCALED, Draws.SPARED))
            nominal[rows] = self._followers.power(self.profile.values[hours]).T[follows[rows]]
        return draws.powers(
            nominal, self.scenario.sole_feeder.load_scale * self.profile.load_scale[hours]
        )

    def _levels(self, rows: Integers) -> list[LoadLevel]:
        profile = self.profile
        scales = (self.scenario.sole_feeder.load_scale * profile.load_scale).tolist()
        return [
            LoadLevel(scales[row], float(profile.generation_scale[row]), profile.values[row])
            for row in rows.tolist()
        ]

    def in_opendss(self, rows: Integers, loads: Sequence[Loads]) -> list[Complexes | None]:
        """OpenDSS's node voltages (pu) in each row with its loads; None where it finds none."""
        found: list[Complexes | None] = [None] * len(rows)
        for is_off, settler in self._settlers.items():
            own = np.flatnonzero(self.profile.is_generation_off[rows] == is_off)
            volts = settler.with_chargers(
                self._levels(rows[own]), [loads[at] for at in own.tolist()]
            )
            for at, each in zip(own.tolist(), volts, strict=True):
                found[at] = None if each is None else each / self._base_volts
        return found

    def _record(self, network: Network, every: Sequence[Settled], is_off: Flags) -> None:
        """Keep what was settled for each level. Its case decides its network too."""
        profile, numbers = self.profile, dict[object, int]()
        keys = zip((each.state for each in every), is_off.tolist(), strict=True)
        self.state = np.array([numbers.setdefault(key, len(numbers)) for key in keys])[self._level]
        self.states = len({each.state for each in every})
        self._outputs = [each.outputs for each in every]
        self._voltages = [each.port_voltage for each in every]  # OpenDSS's, to seven digits
        self._ports, self._size = network.ports, len(network.node_names)
        self._base_volts = network.base_volts
        some = slice(None, None, len(network.ports) // _TRAITS + 1)
        sample = np.array([each[some] for each in self._voltages])[self._level]
        shares = (
            profile.load / (profile.load.max() or 1),
            profile.charger_share,
            profile.flexible_share,
        )
        self._traits = np.column_stack(
            [sample.real, sample.imag, *np.multiply(shares, _PU_PER_SHARE)]
        )

    def _refuse(self, rows: list[int]) -> None:
        """Name the hours that have no base case, with the cause of the first. Raises InputError."""
        try:
            self._source.at_hour(self._script, rows[0])
        except InputError as error:
            names = listed(self.profile.names[row] for row in rows[1:])
            more = [Fault(f"nor can it at {names}", "Mend those too.", error.faults[0].file)]
            raise InputError([*error.faults, *more * bool(names)]) from None
        raise RuntimeError(f"the base case at {self.profile.names[rows[0]]} solves only at times")

    def of(self, feeder: Feeder) -> "ProfileHours":
        """The hours of that feeder, which may have projects. Raises InputError."""
        commands = feeder.script.commands
        if commands == self._script.commands:
            return self
        hours = self._others.pop(commands, None) or ProfileHours(
            self.scenario, self._source, feeder, self
        )
        self._others = dict([*self._others.items(), (commands, hours)][-KEPT_VARIANTS:])
        return hours

    def fix_voltage_room(self) -> None:
        """Under `repair`, leave all operating points the room of the worst hour's violation."""
        room = self._source.room
        for hours in (group for own in self.by_state(self.hours) for group in self.groups(own)):
            if room >= HELD_VOLTAGE_ROOM:
                break
            with step("finding the worst voltage of the profile"):
                setting = self.setting(int(hours[0]), ())
                _, voltage, is_regular = self._base_cases(setting, hours)
            alone = (
                self._source.at_hour(self._script, hour) for hour in hours[~is_regular].tolist()
            )
            volts = [setting.grid.feeder.voltages.read(voltage[:, is_regular])]
            volts += (each.voltages.read(each.voltage) for each in alone)
            room = max(room, *(violation_depth(self.scenario, each) for each in volts))
        self._source.leave_room(room)
        self.profile = replace(self.profile, voltage_room=room)

    def maybe_broken(self) -> Iterator[int]:
        """Every hour in which a limit may be broken with no chargers."""
        for hours in (group for own in self.by_state(self.hours) for group in self.groups(own)):
            block = self.block(hours, ())
            yield from hours[block.passes_limits(-HOURLY_ERROR_PU) | ~block.is_regular].tolist()

    def by_state(self, hours: Integers) -> Iterator[Integers]:
        for state in np.unique(self.state[hours]).tolist():
            yield hours[self.state[hours] == state]

    def groups(self, hours: Integers, most: int = BLOCK_HOURS) -> list[Integers]:
        """Hours of one state in groups that are much alike, each with its most typical first."""
        traits = self._traits[hours]
        if len(hours) <= max(min(most, BLOCK_ENTRIES // self._size), 1):
            apart = np.abs(traits - traits.mean(axis=0)).max(axis=1)
            return [hours[np.argsort(apart, kind="stable")]]
        order = np.argsort(traits[:, np.ptp(traits, axis=0).argmax()], kind="stable")
        halves = np.array_split(hours[order], 2)
        return [group for half in halves for group in self.groups(half, most)]

    @cached_property
    def outliers(self) -> Integers:
        """The hours at the ends of each state, where a plan is most likely to fail."""
        found = [
            hours[end(self._traits[hours], axis=0)]
            for hours in self.by_state(self.hours)
            for end in (np.argmin, np.argmax)
        ]
        return np.unique(np.concatenate(found))

    def setting(self, hour: int, options: Sequence[Option]) -> ControlState:
        """The network in an hour. It may need OpenDSS, so it is for the main thread alone."""
        key = int(self.state[hour]), tuple(options)
        if key not in self._settings:
            first = int(np.argmax(self.state == key[0]))
            feeder = self._source.at_hour(self._script, first, separable=True)
            assert feeder.draws is not None
            grid = monitor(self.scenario, feeder, options)
            voltage = grid.feeder.voltage
            limits = hourly_limits(self.scenario, grid, voltage[:, None]).asked
            power = sparse.csr_array(grid.shares * power_drawn(options))
            impedances = Impedances(grid.network, voltage, limits.quantities.rows)
            point = OperatingPoint("", grid.network, power, limits, voltage, impedances)
            is_whole = feeder.draws.is_whole and feeder.network.ports == self._ports
            if len(self._settings) * self._size > KEPT_NODES:
                self._settings.popitem()  # the earlier ones are wanted again first
            self._settings[key] = ControlState(
                grid, replace(feeder.draws, is_whole=is_whole), point
            )
        return self._settings[key]

    def block(self, hours: Integers, options: Sequence[Option]) -> "HourBlock":
        """Hours of one state, with no chargers."""
        setting = self.setting(int(hours[0]), options)
        powers, voltage, is_regular = self._base_cases(setting, hours)
        before = None
        if self.today is not None:
            before, was_regular = self.today._bare_cases(hours)
            is_regular &= was_regular
        limits = hourly_limits(
            self.scenario, setting.grid, voltage, before, self.profile.voltage_room
        )
        limits = limits._replace(
            asked=replace(limits.asked, quantities=setting.point.limits.quantities)
        )
        for _, port, exact_from in setting.grid.feeder.cut_offs:
            is_regular &= limits.lower[limits.asked.port_quantity[port]] >= exact_from - ROUNDING_PU
        by_kind = np.array([self.profile.charger_share[hours], self.profile.flexible_share[hours]])
        share = by_kind[[int(option.is_flexible) for option in options]]
        return HourBlock(self.scenario, setting, hours, powers, share, voltage, limits, is_regular)

    def snapshot(self, hour: int, options: Sequence[Option]) -> Snapshot:
        """The hour as if the scenario listed it. Raises InputError."""
        feeder = self._source.at_hour(self._script, hour)
        today = self._source.at_hour(self.today._script, hour) if self.today else None
        return build_snapshot(self.scenario, self.profile.spec(hour), feeder, options, today)

    def _bare_cases(self, hours: Integers) -> tuple[Feeder, Flags]:
        """A feeder whose `voltage` has a column for each of these hours, of any states."""
        voltage, is_regular = np.empty((self._size, len(hours)), complex), hours < 0
        for own in self.by_state(hours):
            setting, columns = self.setting(int(own[0]), ()), np.isin(hours, own)
            _, voltage[:, columns], is_regular[columns] = self._base_cases(setting, own)
        return replace(without_services(setting.grid.feeder), voltage=voltage), is_regular

    def _base_cases(
        self, setting: ControlState, hours: Integers
    ) -> tuple[Complexes, Complexes, Flags]:
        """Each load's power and each node's voltage, and whether OpenDSS agrees in that hour."""
        draws, network, levels = setting.draws, setting.point.network, self._level[hours]
        voltage = np.repeat(setting.point.voltage[:, None], len(hours), axis=1)
        if not draws.is_whole:
            return np.repeat(draws.nominal[:, None], len(hours), axis=1), voltage, hours < 0
        outputs = np.array([self._outputs[at] for at in levels.tolist()])
        powers, ports = self._powers(draws, hours, outputs), len(self._ports)
        start = network.incidence @ voltage
        start[:ports] = theirs = np.array([self._voltages[at] for at in levels.tolist()]).T
        ours = solve_power_flows(network, draws.unit, powers, 0 * start, start)
        apart = np.abs((network.incidence @ ours)[:ports] - theirs).max(axis=0, initial=0)
        is_regular = (apart <= AGREEMENT_PU) & np.isfinite(ours[0])
        return powers, np.where(is_regular, ours, voltage), is_regular


@dataclass(frozen=True, eq=False)
class HourBlock:
    """Hours with one position of the controls, as columns. Only the regular ones can be used."""

    scenario: Scenario
    setting: ControlState
    hours: Integers
    powers: Complexes  # (loads, hours), which multiply the load models for a power of 1 + j1
    share: Floats  # (options, hours): of the chargers, that is in use
    voltage: Complexes  # (nodes, hours), with no chargers
    limits: HourlyLimits
    is_regular: Flags  # false where OpenDSS may disagree, so that the hour needs a snapshot

    @cached_property
    def base(self) -> Complexes:
        """(quantities, hours): the phasors with no chargers."""
        return np.asarray(self.limits.asked.quantities.rows @ self.voltage)

    @cached_property
    def base_readings(self) -> Floats:
        return np.asarray(np.abs(self.base))

    def passes_limits(self, by: float) -> Flags:
        """The hours in which a limit, as asked, is passed by more than that with no chargers."""
        asked, size = self.limits.asked, self.base_readings
        lower = np.where(asked.lower > 0, asked.lower - by, 0)
        return np.asarray(
            ((size < lower[:, None]) | (size > asked.upper[:, None] + by)).any(axis=0)
        )

    def usage(self, counts: Floats) -> Floats:
        """For each hour, the most of any limit's room that these chargers take by exact power flow.

        `counts` is (options, hours). Above 1 a limit is broken, and inf means no solution.
        """
        point, (asked, lower, upper, _) = self.setting.point, self.limits
        added, start = (
            point.charger_power @ (counts * self.share),
            point.network.incidence @ self.voltage,
        )
        voltage = solve_power_flows(
            point.network, self.setting.draws.unit, self.powers, added, start
        )
        phasors, base = asked.quantities.rows @ voltage, self.base_readings
        rise, is_voltage = np.abs(phasors) - base, asked.quantities.kinds == "voltage"
        rooms = np.where(rise > 0, upper - base, np.where(lower > 0, base - lower, np.inf))
        if step := self.scenario.limits.voltage_step:
            rooms[is_voltage] = np.minimum(rooms[is_voltage], step)
        usage = (np.abs(rise) / np.maximum(rooms + LIMIT_TOLERANCE, 1e-12)).max(axis=0)
        if asked.angle:
            turns = np.abs(np.angle(phasors * np.conj(self.base))[is_voltage])
            usage = np.maximum(usage, turns.max(axis=0) / asked.angle)
        is_broken = ((base > upper + HOURLY_ERROR_PU) | (base < lower - HOURLY_ERROR_PU)).any(
            axis=0
        )
        return np.where(is_broken | np.isnan(usage), np.inf, usage)

    def for_plan(self, plan: PlanChoices | None) -> "HourBlock":
        """With the limits of one plan."""
        if plan is None:
            return self
        asked, lower, upper, is_harmed = self.limits
        floor = service_floor(self.setting.grid.feeder, self.base_readings, asked.port_quantity)
        rows = AssetRows.of(plan.assets, asked.quantities)
        lower, upper = ConditionalLimits(rows, lower, upper, floor, is_harmed).sides(plan.choices)
        return replace(self, limits=self.limits._replace(lower=lower, upper=upper))

    def point(self, column: int) -> OperatingPoint:
        """One hour's operating point."""
        first, voltage = self.setting.point, self.voltage[:, column].copy()
        network = first.network.with_loads(self.setting.draws.loads(self.powers[:, column]))
        lower, upper = self.limits.lower[:, column], self.limits.upper[:, column]
        limits: Limits = replace(first.limits, lower=lower.copy(), upper=upper.copy())
        if limits.angle is not None:
            limits = limits.with_angle(limits.angle, voltage)
        limits = limits.clear_of_edges(network, voltage)
        if (most := self.scenario.limits.voltage_step) is not None:
            limits = limits.narrowed_to(step_limits(limits, voltage, most))
        power = sparse.csr_array(first.charger_power * self.share[:, column])
        return replace(first, network=network, charger_power=power, limits=limits, voltage=voltage)
