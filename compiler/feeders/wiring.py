"""The energised buses of a feeder and the closed branches between them, for drawing."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal

import numpy as np
from scipy import sparse

from grideco.compiler.arrays import Complexes, Floats, Integers
from grideco.compiler.feeders.feeder import BranchKind, Bus, Element, Feeder
from grideco.spec.io.crs import Point
from grideco.spec.io.tables.places import Place

Link = tuple[str, BranchKind, int, int]  # a branch's name and kind, and the rows of its buses
PlaceUnit = Literal["degrees", "m", "unknown"]
_OPEN_BELOW_PU = 1e-9  # of admittance between a branch's ends


def live_buses(feeder: Feeder) -> tuple[list[Bus], dict[str, int], Integers]:
    """The buses to draw, the row of each name, and each node's row. A child is in its parent's."""
    buses: list[Bus] = []
    row_of: dict[str, int] = {}
    owner = [-1] * len(feeder.network.node_names)
    for key, bus in feeder.buses.items():
        if nodes := list(bus.nodes.values()):
            if (row := max(owner[node] for node in nodes)) < 0:
                row = len(buses)
                buses.append(bus)
            row_of[key] = row
            for node in nodes:
                owner[node] = row
    return buses, row_of, np.array(owner, dtype=np.int64)


def closed_branches(feeder: Feeder, row_of: Mapping[str, int], owner: Integers) -> Iterator[Link]:
    matrix = sparse.coo_array(feeder.network.admittance)
    conducts = abs(matrix.data) > _OPEN_BELOW_PU
    starts, ends = owner[matrix.row[conducts]].tolist(), owner[matrix.col[conducts]].tolist()
    joined = set(zip(starts, ends, strict=True))
    for branch in feeder.branches:
        rows = [row_of[key] for name in branch.buses if (key := name.casefold()) in row_of]
        for end in dict.fromkeys(rows[1:]):
            if end != rows[0] and (rows[0], end) in joined:
                yield branch.name, branch.kind, rows[0], end


def source_rows(feeder: Feeder, owner: Integers) -> tuple[int, ...]:
    return tuple(sorted(set(owner[feeder.network.source_current != 0].tolist()) - {-1}))


def element_of(kind: BranchKind, name: str) -> Element:
    """What a branch's readings call it."""
    return {"switch": "line", "regulator": "transformer"}.get(kind, kind), name


def winding_ratings(feeder: Feeder) -> Floats:
    """The rating of each of `feeder.transformers`, as a current in per unit."""
    return np.append(feeder.windings.rating, feeder.other_windings.rating)


def loadings_of(feeder: Feeder, voltage: Complexes) -> dict[Element, float]:
    """Each rated line's and transformer's highest current, over its rating."""
    is_rated = np.isfinite(winding_ratings(feeder))
    of_windings = np.where(is_rated, feeder.transformers.read(voltage), np.nan)
    shares = np.append(of_windings, feeder.lines.read(voltage)).round(5)
    labels, found = (*feeder.transformers.labels, *feeder.lines.labels), dict[Element, float]()
    for row in np.flatnonzero(np.isfinite(shares)).tolist():
        key = labels[row].kind, labels[row].element
        found[key] = max(float(shares[row]), found.get(key, 0.0))
    return found


def ratings_of(feeder: Feeder) -> dict[Element, float]:
    """Each rated line's amperes, and the kVA of each transformer's secondaries together."""
    lines = zip(feeder.lines.labels, feeder.addresses.lines, strict=True)
    found = {(label.kind, label.element): probe.amps for label, probe in lines}
    for label, kva in zip(feeder.windings.labels, feeder.windings.kva.tolist(), strict=True):
        found[label.kind, label.element] = found.get((label.kind, label.element), 0.0) + kva
    return found


def drawn_places(
    table: Mapping[str, Place], buses: Sequence[Bus], branches: Sequence[Link]
) -> tuple[list[Point | None], PlaceUnit]:
    """Each bus's place in `table`, or else as its file gives it, and the unit of them all."""
    places, unit = _given_places(table, buses)
    for _, kind, start, end in branches:  # both sides of a transformer stand at one pole
        if kind in ("transformer", "regulator"):
            places[start], places[end] = places[start] or places[end], places[end] or places[start]
    return places, unit


def _given_places(
    table: Mapping[str, Place], buses: Sequence[Bus]
) -> tuple[list[Point | None], PlaceUnit]:
    found = [table.get(bus.name.casefold()) for bus in buses]
    if any(place and place.lat is not None for place in found):
        return [
            rounded_point(place.lon, place.lat) if place else None for place in found
        ], "degrees"
    if any(found):
        return [rounded_point(place.x, place.y) if place else None for place in found], "m"
    # Models put a bus at (0, 0) when its place is not known.
    return [rounded_point(*bus.xy) if bus.xy and any(bus.xy) else None for bus in buses], "unknown"


def rounded_point(x: float | None, y: float | None) -> Point | None:
    return None if x is None or y is None else (round(x, 7), round(y, 7))
