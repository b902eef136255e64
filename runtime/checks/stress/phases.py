"""The plan when the cars at a station are not spread evenly over its phases."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from grideco.compiler.model.decisions.options import Option
from grideco.compiler.model.operating_points.snapshots import Snapshot, connect
from grideco.runtime.checks.occupancy.worst import worst_corner
from grideco.runtime.checks.stress.bench import Bench, Simulated
from grideco.runtime.checks.verification.grid import Usage
from grideco.runtime.checks.verification.simulator import usage_of
from grideco.spec.diagnostics import listed, quoted


@dataclass(frozen=True)
class _ByPhase(Usage):
    chargers: Mapping[str, Mapping[str, float]] = field(default_factory=dict)  # in use, by site
    is_rounded: bool = False  # whether some station's chargers do not divide evenly

    def __str__(self) -> str:
        named = (
            f"{quoted(site)} ({', '.join(f'{count:g} on {at}' for at, count in phases.items())})"
            for site, phases in self.chargers.items()
        )
        odd = ", as any phase may have got a station's odd charger" * self.is_rounded
        return f" with these chargers in use{odd}: {listed(named, 4) or 'none'}"


def situation(bench: Bench) -> str | None:
    is_uneven = any(option.is_spread for option in bench.plan.stations)
    return "when a station's phases are used unevenly" if is_uneven else None


def simulate(bench: Bench) -> Iterator[Simulated]:
    """The worst corner of each snapshot, with each phase of a station full or empty by itself.

    Any phase may be the one that got an odd charger, so each has ⌈chargers ÷ phases⌉.
    """
    split: dict[Option, int] = {}
    for option, count in bench.plan.stations.items():
        parts = (
            [(each,) for each in option.connections] if option.is_spread else [option.connections]
        )
        split |= {replace(option, connections=part): -(-count // len(parts)) for part in parts}
    sites, counts = bench.plan.study.sites, np.array([*split.values()])
    is_rounded = sum(split.values()) > sum(bench.plan.stations.values())
    for snapshot in bench.plan.snapshots:
        bench.checkpoint()
        corner = worst_corner(_with_options(snapshot, [*split]), counts)
        shares = dict(zip(split, corner.share.tolist(), strict=True))
        chargers: dict[str, dict[str, float]] = {}
        for option in (each for each in split if shares[each]):
            own = chargers.setdefault(sites[option.site].name, {})
            own[option.phases] = own.get(option.phases, 0) + shares[option] * split[option]
        usage = _ByPhase(
            **vars(usage_of(sites, split, shares)), chargers=chargers, is_rounded=is_rounded
        )
        yield Simulated(snapshot.spec.name, usage, bench.simulator.solve(snapshot, split, shares))


def _with_options(snapshot: Snapshot, options: list[Option]) -> Snapshot:
    """The same grid for other options, all of whose ports it has."""
    point = snapshot.point
    shares = connect(snapshot.feeder, options, point.network)[1]
    power = np.array([option.power_pu * snapshot.spec.charger_share for option in options])
    point = replace(point, charger_power=sparse.csr_array(shares * power), second_solution=None)
    return replace(snapshot, point=point)
