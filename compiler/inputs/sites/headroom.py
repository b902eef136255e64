"""How much charging a service transformer has room for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.inputs.sites.hosts import service_hosts
from grideco.compiler.model.decisions.options import Option, charger_power_pu, smallest_charger
from grideco.compiler.model.operating_points.snapshots import connect
from grideco.spec import Scenario

_BATCH = 64  # options for each solve, which bounds the memory
_FEEDS = 0.01  # a winding feeds an option if it carries this share of the charger's current


@dataclass(frozen=True)
class Headroom:
    """An estimate that ranks sites. It holds the voltages still, and no proof rests on it."""

    kw: float | None  # None where no rated service transformer feeds the option
    transformer: str | None  # the one that fills first
    voltage_drop: float  # pu at the station, for one charger


def headrooms(scenario: Scenario, feeder: Feeder, options: Sequence[Option]) -> list[Headroom]:
    """For each option, the charging power at which a service winding reaches its limit."""
    windings = feeder.windings
    services = {name for host in service_hosts(feeder) for name in host.transformers}
    is_service = np.array([label.element in services for label in windings.labels], dtype=bool)
    rated = np.flatnonzero(is_service & np.isfinite(windings.rating))
    rows = windings.rows[rated]
    base = rows @ feeder.voltage
    limit = windings.rating[rated] * (scenario.limits.transformer_loading or 1.0)
    spare = limit**2 - np.abs(base) ** 2

    network, shares = connect(feeder, options)
    charger = charger_power_pu(scenario)
    port_current = np.conj(charger / (network.incidence @ feeder.voltage))
    drawn = (network.incidence.T @ shares.multiply(port_current[:, None])).tocsc()
    found = []
    for start in range(0, len(options), _BATCH):
        currents = drawn[:, start : start + _BATCH].toarray()
        changes = -feeder.network.factors.solve(currents)
        # Power is conserved per unit, so Σ conj(I)·ΔV / S is the relative change of voltage.
        drops = -(np.einsum("nk,nk->k", currents.conj(), changes) / charger).real
        for step, drop in zip((rows @ changes).T, drops.tolist(), strict=True):
            feeds = np.flatnonzero(np.abs(step) > _FEEDS * abs(charger))
            if not len(feeds):
                found.append(Headroom(None, None, drop))
                continue
            # The positive root n of |base + n·step|² = limit², or 0 if it is overloaded today.
            square, cross = np.abs(step[feeds]) ** 2, (base[feeds] * step[feeds].conj()).real
            root = (np.sqrt(cross**2 + square * np.maximum(spare[feeds], 0)) - cross) / square
            chargers = np.where(spare[feeds] > 0, root, 0.0)
            name = windings.labels[rated[feeds[chargers.argmin()]]].element
            kw = round(float(chargers.min()) * smallest_charger(scenario).kw, 1)
            found.append(Headroom(kw, name, drop))
    return found


def rank_key(headroom: Headroom) -> tuple[bool, float, float]:
    """Most headroom first. Options with no service transformer follow, the stiffest first."""
    return headroom.kw is None, -(headroom.kw or 0.0), round(headroom.voltage_drop, 9)
