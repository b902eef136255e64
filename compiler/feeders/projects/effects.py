"""A feeder with projects beside today's: what they may not do, and what looks like a slip."""

from collections.abc import Iterator

import numpy as np

from grideco.compiler.arrays import Sparse
from grideco.compiler.feeders.feeder import Bus, Feeder
from grideco.compiler.feeders.projects.change import EditError
from grideco.spec.diagnostics import listed, quoted, suggestion

_SAME = 1e-9  # relative
_SUSPECT = 20  # no change of conductor moves a line's impedance by this factor
PER_LENGTH = "r1, x1 and the matrices are per unit of the line's own length, such as a foot"


class LostSupplyError(EditError):
    """No plan may do this."""


def forbidden(today: Feeder, changed: Feeder) -> Iterator[EditError]:
    """Sites and limits are today's, so each must still be there and mean the same."""
    lost, moved = [], []
    for key, bus in today.buses.items():
        before, after = _supply(bus), _supply(changed.buses.get(key))
        if before.keys() - after.keys():
            lost.append(bus.name)
        elif any(abs(after[place] / volts - 1) > _SAME for place, volts in before.items()):
            moved.append(bus.name)
    if lost:
        cause = f"it removes, cuts off or rewires phases of bus {listed(lost)}"
        yield LostSupplyError(cause, "Keep every bus supplied on the phases that it has today.")
    if moved:
        cause = f"it changes the nominal voltage of bus {listed(moved)}"
        yield EditError(cause, "Study a change of voltage level as a feeder of its own.")
    if lost or moved:
        return
    for key, bus in changed.buses.items():
        known = today.buses.get(key)
        if known is None and not bus.nodes:
            hint = suggestion(bus.name, (one.name for one in today.buses.values()))
            cause = f"it names a new bus {quoted(bus.name)}, which nothing supplies"
            yield EditError(cause, f"{hint}Name a bus of the feeder, or add a line to this one.")
        elif known and (dead := {*bus.idle} & {*"ABC"} - {*known.idle}):
            cause = f"it connects to phase {listed(sorted(dead))} of bus {bus.name}, which is dead"
            yield EditError(cause, f"Use the phases that it has: {listed(bus.nodes)}.")
    in_service = {(branch.name, branch.kind in ("line", "switch")) for branch in changed.branches}
    if unrated := sorted(_rated(today) - _rated(changed) & in_service):
        cause = f"it leaves {listed(name for name, _ in unrated)} with no rating, and so no limit"
        yield EditError(cause, "Give a line its normamps, or give them to its line code.")


def _supply(bus: Bus | None) -> dict[tuple[str, str], float]:
    """The nominal volts of each place for a charger."""
    connections = bus.connections if bus else ()
    return {(one.phase, one.terminal): one.port.base_volts for one in connections}


def _rated(feeder: Feeder) -> set[tuple[str, bool]]:
    """Each element with a rating, and whether it is a line."""
    labels = (*feeder.lines.labels, *feeder.transformers.labels)
    return {(label.element, label.kind == "line") for label in labels}


def unrated_lines(today: Feeder, changed: Feeder) -> list[str]:
    """The new lines that have no rating, on a feeder that rates its lines."""
    known = {branch.name for branch in today.branches}
    known |= {label.element for label in changed.lines.labels}
    lines = (branch.name for branch in changed.branches if branch.kind == "line")
    return [name for name in lines if name not in known] if today.lines.labels else []


def is_same(today: Feeder, changed: Feeder) -> bool:
    """Whether the equations and the ratings are today's."""
    ours, theirs = today.network, changed.network
    return (
        ours.node_names == theirs.node_names
        and ours.ports == theirs.ports
        and _is_near(ours.admittance, theirs.admittance)
        and _is_near(today.lines.rows, changed.lines.rows)
        and all(
            first.shape == second.shape and np.allclose(first, second, rtol=_SAME, atol=0)
            for first, second in (
                (ours.source_current, theirs.source_current),
                (ours.loads.edges, theirs.loads.edges),
                (ours.loads.coefficients, theirs.loads.coefficients),
                (ours.loads.exponents, theirs.loads.exponents),
                (today.windings.rating, changed.windings.rating),
                (today.other_windings.rating, changed.other_windings.rating),
            )
        )
    )


def _is_near(first: Sparse, second: Sparse) -> bool:
    if first.shape != second.shape:
        return False
    return not np.any((abs(first - second) - _SAME * abs(first)).data > 0)


def suspect_lines(today: Feeder, changed: Feeder) -> list[str]:
    """The lines whose impedance moves by more than a conductor could move it."""
    kept, found = set(changed.branches), []
    for line in today.branches:
        if line.kind == "line" and line in kept:
            ends = [
                feeder.buses[bus.casefold()].nodes
                for feeder in (today, changed)
                for bus in line.buses[:2]
            ]
            shared = [phase for phase in ends[0] if all(phase in end for end in ends)]
            found += [(line.name, [end[phase] for end in ends]) for phase in shared]
    if not found:
        return []
    nodes = np.array([ends for _, ends in found]).T
    before = abs(today.network.admittance[nodes[0], nodes[1]])
    after = abs(changed.network.admittance[nodes[2], nodes[3]])
    low, high = np.minimum(before, after), np.maximum(before, after)
    suspects = np.flatnonzero((low > 0) & (high > _SUSPECT * low))
    return list(dict.fromkeys(found[at][0] for at in suspects))
