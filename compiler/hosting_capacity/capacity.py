"""The most charging load at an option such that it, and every smaller load, keep the limits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from grideco.compiler.arrays import Floats, Sparse
from grideco.compiler.feeders.progress import step
from grideco.compiler.hosting_capacity.climb import COLLAPSE, NOTHING, Climb
from grideco.compiler.hosting_capacity.flows import OptionFlows
from grideco.compiler.model.decisions.assets import Assets
from grideco.compiler.model.decisions.options import Option
from grideco.compiler.model.limits.conditional import AssetRows
from grideco.compiler.model.limits.kinds import KINDS
from grideco.compiler.model.operating_points.snapshots import Snapshot, connect
from grideco.compiler.model.problem import LOWER, UPPER, Limits
from grideco.compiler.network.monitored import Quantities
from grideco.compiler.network.network import ROOT_3, Network
from grideco.compiler.parallel import each
from grideco.spec.scenario.upgrades import LOW_VOLTAGE_KV

MOST_KW = 1e6  # the search ends here
MARGIN = 0.001  # below the last load that held, so that another engine's rounding agrees
UNLIMITED, NO_SOLUTION = "nothing", "voltage_collapse"
NEAR_COLLAPSE = 0.8  # of the load that collapses the voltage, which is then down to about 0.7 pu
LimitGroup = Literal["thermal", "primary_voltage", "customer_voltage"]
LIMIT_GROUPS: tuple[LimitGroup, ...] = get_args(LimitGroup)
_BATCH = 512  # options that share a core, which gains a bus for each
_BLOCK_ENTRIES = 280_000  # nodes times the flows that are solved together
_FEWEST_FLOWS = 8


@dataclass(frozen=True)
class Capacity:
    """`limited_by` is a key of the scenario's `limits`, UNLIMITED or NO_SOLUTION."""

    held_kw: float  # the last load whose exact power flow kept the limits
    limited_by: str = UNLIMITED
    element: str | None = None  # the bus, transformer or line that has the limit
    snapshot: str | None = None
    jumping_load: str | None = None  # whose power takes a step that helps to break the limit
    group: LimitGroup | None = None  # of that limit, if it is in one

    @property
    def kw(self) -> float:
        """Rounded down to a tenth."""
        if self.limited_by == UNLIMITED:
            return self.held_kw
        return math.floor(10 * self.held_kw * (1 - MARGIN)) / 10


def limit_key(kind: str, *, is_lower: bool = False) -> str:
    """The key under `limits` that a kind of reading answers to."""
    declared = KINDS[kind]
    return declared.lower_key if is_lower and declared.lower_key else declared.key


def capacities(
    snapshot: Snapshot,
    options: Sequence[Option],
    known: Sequence[Capacity],
    limits: Limits | None = None,
    assets: Assets | None = None,
    group: LimitGroup | None = None,
) -> list[Capacity]:
    """For each option alone, with the controls frozen, the lesser of its capacity and the `known`.

    The snapshot was built for these options or more. `limits` takes the place of its own. Given
    `assets`, an element's loading limits only the options that it feeds. Given a `group`, only
    its limits count, and the search ends near the load at which the voltage collapses.
    """
    limits = _only(snapshot, group) if group else limits
    point = snapshot.point if limits else snapshot.point.within_limits
    found, limits = list(known), limits or point.limits
    if not (any(map(snapshot.spec.share_of, options)) and np.isfinite(limits.offsets).any()):
        return found
    groups = groups_of(snapshot, limits.quantities)
    waiting = [row for row, capacity in enumerate(known) if capacity.held_kw]
    for start in range(0, len(waiting), _BATCH):
        rows = waiting[start : start + _BATCH]
        own = point.network if point.charger_power.shape[1] <= _BATCH else None
        network, per_kw = one_kw_each(snapshot, [options[row] for row in rows], own)
        flows = OptionFlows(
            network.with_loads(point.network.loads),
            point.voltage,
            per_kw,
            limits.quantities.rows,
            is_rough=group is not None,
        )
        ceiling = np.array([known[row].held_kw for row in rows])
        if group:
            ceiling = np.minimum(ceiling, NEAR_COLLAPSE * flows.collapsing_kw())
            for row, kw in zip(rows, ceiling.tolist(), strict=True):
                found[row] = min(found[row], Capacity(kw, NO_SOLUTION), key=lambda at: at.held_kw)
        is_waived = None
        if assets:
            owner = AssetRows.of(assets, limits.quantities).asset
            is_waived = np.array(
                [np.append(~assets.fed_by([options[at]]), False)[owner] for at in rows]
            )
        with step(f"finding capacities ({point.name}): {start:,} of {len(waiting):,}"):
            answers = _in_blocks(Climb(flows, limits, is_waived), ceiling, len(point.voltage))
        for row, (kw, limit, load) in zip(rows, answers, strict=True):
            if limit != NOTHING:
                jumping = None if load == NOTHING else point.network.loads.names[load]
                cause = _cause(snapshot, limits, limit, groups[limit % len(groups)], group)
                found[row] = Capacity(kw, *cause[:2], point.name, jumping, cause[2])
    return found


def one_kw_each(
    snapshot: Snapshot, options: Sequence[Option], network: Network | None = None
) -> tuple[Network, Sparse]:
    """A network with the options' ports, and (ports, options): what a kW of each draws there."""
    network, shares = connect(snapshot.feeder, options, network)
    per_kw = [at.power_pu / at.charger.kw * snapshot.spec.share_of(at) for at in options]
    return network, sparse.csr_array(shares * np.array(per_kw))


def _in_blocks(climb: Climb, ceiling: Floats, nodes: int) -> list[tuple[float, int, int]]:
    count = math.ceil(len(ceiling) / max(_BLOCK_ENTRIES // nodes, _FEWEST_FLOWS))
    blocks = np.array_split(np.arange(len(ceiling)), count)
    answers = each(lambda block: climb(block, ceiling[block]), blocks, is_heavy=True)
    columns = (np.concatenate(parts).tolist() for parts in zip(*answers, strict=True))
    return list(zip(*columns, strict=True))


def groups_of(snapshot: Snapshot, quantities: Quantities) -> NDArray[np.object_]:
    """The group of each quantity's limits, or None."""
    nodes = np.append(quantities.rows.indices, 0)[quantities.rows.indptr[:-1]]
    volts = np.round(ROOT_3 * snapshot.feeder.network.base_volts[nodes])
    groups, is_voltage = np.full(len(nodes), None), quantities.kinds == "voltage"
    groups[np.isin(quantities.kinds, [at for at in KINDS if KINDS[at].is_loading])] = "thermal"
    groups[is_voltage] = "customer_voltage"
    groups[is_voltage & (volts >= 1e3 * LOW_VOLTAGE_KV)] = "primary_voltage"
    return groups


def _only(snapshot: Snapshot, group: LimitGroup) -> Limits:
    limits = replace(snapshot.separate_limits[0], angle=None, facing=None)
    return limits.on(np.flatnonzero(groups_of(snapshot, limits.quantities) == group))


def _cause(
    snapshot: Snapshot,
    limits: Limits,
    limit: int,
    group: LimitGroup | None,
    only: LimitGroup | None,
) -> tuple[str, str | None, LimitGroup | None]:
    """The key of a limit, its element and its group, given the group of its quantity."""
    side, row = divmod(limit, len(limits.lower))
    quantity = limits.quantities.labels[row]
    kind: str = quantity.kind
    if limit == COLLAPSE:
        return NO_SOLUTION, None, None
    if side not in (UPPER, LOWER):
        kind, group = "angle_shift", None
    elif not only and limits.offsets[side, row] != snapshot.separate_limits[0].offsets[side, row]:
        kind, group = "voltage_step", None
    return limit_key(kind, is_lower=side == LOWER), quantity.element, group
