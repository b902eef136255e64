"""The project that would relieve a limit, as an entry for a scenario's `upgrades.projects`."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from grideco.compiler.arrays import Integers
from grideco.compiler.feeders.feeder import Feeder, Probe
from grideco.compiler.feeders.opendss.engine.scaling import edit
from grideco.compiler.feeders.projects.proposals import Proposal, voltage_proposals
from grideco.compiler.feeders.wiring import winding_ratings
from grideco.compiler.model.limits.kinds import KINDS, describe_amount
from grideco.compiler.model.operating_points.snapshots import Snapshot, build_snapshot
from grideco.compiler.network.powerflow import PowerFlowError
from grideco.compiler.study.study import Study
from grideco.runtime.checks.verification.grid import overshoot
from grideco.runtime.explain.flows import PlanFlows
from grideco.runtime.explain.time_limit import TimeLimit
from grideco.runtime.result.explanation import Reason, Relief
from grideco.runtime.result.verification import Violation
from grideco.spec import InputError
from grideco.spec.diagnostics import quoted

MOST_RELIEFS = 3
HEADROOM = 1.02  # of a new rating over the current that it is chosen for
# The usual ratings of distribution transformers, by their phases, and of overhead conductors.
STANDARD_KVA = {
    1: (10, 15, 25, 37.5, 50, 75, 100, 167, 250, 333, 500),
    3: (30, 45, 75, 112.5, 150, 225, 300, 500, 750, 1000, 1500, 2000, 2500, 3750, 5000, 7500),
}
STANDARD_AMPS = (100, 140, 180, 230, 340, 530, 730, 900)
STANDARD_REGULATOR_AMPS = (50, 75, 100, 150, 219, 328, 438, 546, 656, 875, 1093)

Wish = tuple[Integers, Sequence[Violation]]  # a plan that keeps the rules, and what it breaks


def next_steps(
    flows: PlanFlows, reasons: Sequence[Reason], time_limit: TimeLimit
) -> Iterator[Wish]:
    """The plan with the fewest more chargers at each site where only the grid stops them."""
    study, siting, counts = flows.study, flows.study.problem.siting, flows.counts
    numbers, seen = {site.name: at for at, site in enumerate(study.sites)}, set[object]()
    steps, worth = siting.fewest_more(counts), siting.objective(counts)
    for reason in reasons:
        limits = {_subject(each) for each in reason.obstacles if each.snapshot is not None}
        if limits <= seen:
            continue
        options = siting.options_at(numbers[reason.site])
        larger = (siting.with_count(counts, at, counts[at] + steps[at]) for at in options)
        better = (at for at in larger if not siting.goals or siting.objective(at) > worth)
        for wanted in sorted(filter(siting.allows, better), key=siting.cost)[:1]:
            time_limit.check()
            seen |= limits
            yield wanted, flows.broken_by(wanted)


def reliefs(study: Study, wishes: Iterable[Wish], time_limit: TimeLimit) -> tuple[Relief, ...]:
    """One for each of the first few limits that these plans break."""
    found: dict[object, Relief | None] = {}
    for wanted, broken in wishes:
        for obstacle in sorted(broken, key=overshoot, reverse=True):
            # A relief is confirmed with the controls frozen.
            if _subject(obstacle) not in found and obstacle.snapshot and not obstacle.is_acting:
                found[_subject(obstacle)] = _relief(study, wanted, obstacle, time_limit)
            if sum(map(bool, found.values())) == MOST_RELIEFS:
                return tuple(filter(None, found.values()))
    return tuple(filter(None, found.values()))


def _subject(obstacle: Violation) -> object:
    """All voltages count as one, since a power flow must confirm each relief."""
    return obstacle.rule, None if obstacle.rule == "voltage" else obstacle.element


def _relief(
    study: Study, wanted: Integers, obstacle: Violation, time_limit: TimeLimit
) -> Relief | None:
    snapshot = next(at for at in study.snapshots if at.spec.name == obstacle.snapshot)
    if obstacle.rule == "voltage":
        is_priced = study.scenario.upgrades.voltage_support.items
        return None if is_priced else _for_voltage(study, snapshot, wanted, obstacle, time_limit)
    if obstacle.rule not in ("transformer", "line") or obstacle.element in snapshot.service_names:
        return None
    feeder, limits, name = snapshot.feeder, study.scenario.limits, obstacle.element
    assets = study.assets
    if _is_new(study, feeder, name) or (assets and assets.has_offers((obstacle.rule, name or ""))):
        return None
    allowed = getattr(limits, KINDS[obstacle.rule].key)
    assert obstacle.value is not None and allowed is not None
    growth = HEADROOM * obstacle.value / allowed
    if obstacle.rule == "line":
        pairs = zip(feeder.lines.labels, feeder.addresses.lines, strict=True)
        probes = [probe for label, probe in pairs if label.element == name]
        present = max(probe.amps for probe in probes)
        amps = _standard(growth * present, STANDARD_AMPS)
        edits = dict.fromkeys(edit(probe.element, f"normamps={amps:g}") for probe in probes)
        spellings = [probe.element.partition(".")[2] for probe in probes]
        entry = _entry(study, f"reconductor {name}", edits=edits)
        words = (
            f"A conductor of {amps:g} A in place of {present:g} A on line {quoted(name)} would "
            "carry that current. The edit keeps today's impedance, so add the new conductor's."
        )
    elif all(label.element != name for label in feeder.windings.labels):  # a regulator
        # Its first winding comes first, and that is the one that `normamps` rates.
        rated = {at.element: pu * at.amps for _, at, pu, _ in _windings(feeder, name)[::-1]}
        present = min(rated.values())
        amps = _standard(growth * present, STANDARD_REGULATOR_AMPS)
        edits = dict.fromkeys(
            edit(unit, f"normamps={max(amps, own):g} normhkva=0") for unit, own in rated.items()
        )
        spellings = [unit.partition(".")[2] for unit in rated]
        entry = _entry(study, f"{name} at {amps:g} A", edits=edits)
        words = (
            f"Regulator {quoted(name)} at {amps:g} A in place of {present:.4g} A would carry that "
            "current."
        )
    else:
        rows = _windings(feeder, name)
        kvas = [kva for phase, _, _, kva in rows if "(winding" not in phase]
        # With three windings, a project's kVA is the first one's.
        kvas = kvas or [kva for phase, at, _, kva in rows if "1)" in phase and not at.is_coil]
        present = sum(kvas)
        kva = _standard(growth * present, STANDARD_KVA[3 if len(kvas) == 3 else 1])
        spellings = [at.element.partition(".")[2] for _, at, _, _ in rows]
        entry = _entry(study, f"{name} at {kva:g} kVA", transformer=name, kva=kva)
        words = (
            f"Transformer {quoted(name)} at {kva:g} kVA in place of {present:g} would carry that "
            "current."
        )
    if _is_listed(study, obstacle, [obstacle.element or "", *spellings], obstacle.value / allowed):
        return None
    return Relief(obstacle=obstacle, yaml=entry, message=f"{_barred(obstacle)} {words}")


def _windings(feeder: Feeder, name: str | None) -> list[tuple[str, Probe, float, float]]:
    """Each limited current of a transformer: its phase, its probe, its rating (pu) and its kVA."""
    rows = zip(
        feeder.transformers.labels,
        feeder.addresses.windings + feeder.addresses.other_windings,
        winding_ratings(feeder).tolist(),
        [*feeder.windings.kva.tolist(), *feeder.other_windings.kva.tolist()],
        strict=True,
    )
    return [(label.phase, at, pu, kva) for label, at, pu, kva in rows if label.element == name]


def _is_new(study: Study, feeder: Feeder, name: str | None) -> bool:
    """Whether a project builds that branch. Another could not edit it, as each is read alone."""
    before, after = (
        {at.name for at in each.branches} for each in (study.inputs.feeders[0], feeder)
    )
    return name in after - before


def _is_listed(study: Study, obstacle: Violation, spellings: Sequence[str], growth: float) -> bool:
    """Whether a project that the plan declines already raises that rating by this factor."""
    kind = KINDS[obstacle.rule]

    def rating(feeder: Feeder) -> float:
        feeder = feeder.with_default_rating(study.scenario.limits.default_line_amps)
        assert kind.monitored and kind.ratings
        labels = kind.monitored(feeder).labels
        is_own = [label.element == obstacle.element for label in labels]
        return float(kind.ratings(feeder)[is_own].min(initial=math.inf))

    needed = growth * rating(study.snapshots[0].feeder)
    for project in study.scenario.upgrades.projects:
        text = " ".join([project.transformer or "", *project.edits]).casefold()
        if project in study.projects or not any(name.casefold() in text for name in spellings):
            continue
        if rating(study.inputs.source.with_projects([project.name])[0]) >= needed:
            return True
    return False


def _for_voltage(
    study: Study, snapshot: Snapshot, wanted: Integers, obstacle: Violation, time_limit: TimeLimit
) -> Relief | None:
    """The first proposal that clears the voltage limits, or else the one that does most."""
    assert obstacle.element and obstacle.value is not None and obstacle.limit is not None
    try:
        voltage = snapshot.point.power_flow(wanted)
    except PowerFlowError:
        return None
    best: tuple[float, Proposal, str] | None = None
    is_low = obstacle.value < obstacle.limit
    for proposal in voltage_proposals(snapshot.feeder, obstacle.element, voltage, is_low):
        time_limit.check()
        if proposal.edits in (project.edits for project in study.scenario.upgrades.projects):
            continue
        left = _voltages_broken(study, wanted, proposal)
        if left == []:
            best = 0, proposal, "keeps every voltage within its limits"
            break
        if left and overshoot(left[0]) < (best[0] if best else overshoot(obstacle) / 2):
            amount = describe_amount("voltage", overshoot(left[0]))
            best = overshoot(left[0]), proposal, f"leaves the worst voltage {amount} past its limit"
    if best is None:
        return None
    _, proposal, outcome = best
    return Relief(
        obstacle=obstacle,
        yaml=_entry(study, proposal.name, edits=proposal.edits),
        message=f"{_barred(obstacle)} By exact power flow, {proposal.words} {outcome}.",
    )


def _voltages_broken(study: Study, wanted: Integers, proposal: Proposal) -> list[Violation] | None:
    """The worst, with the controls settled again. None if the proposal itself breaks a limit."""
    scenario, used = study.scenario, np.flatnonzero(wanted)
    options = tuple(study.options[option] for option in used)
    try:
        if study.projects:  # it must also be a project by itself
            study.inputs.source.with_edits(study.inputs.feeders[0], proposal.edits)
        feeders = study.inputs.source.with_edits(study.snapshots[0].feeder, proposal.edits)
    except InputError:
        return None
    snapshots = []
    for before, feeder, today in zip(study.snapshots, feeders, study.inputs.feeders, strict=True):
        names = feeder.network.node_names
        if names != before.feeder.network.node_names[: len(names)]:  # options hold node numbers
            return None
        snapshots.append(after := build_snapshot(scenario, before.spec, feeder, options, today))
        if not after.for_plan(study.choices_of((), ())).point.limits.are_met_by(
            after.point.voltage
        ):
            return None
    edited = replace(study, options=options, snapshots=tuple(snapshots))
    broken = PlanFlows(edited, wanted[used]).broken_by(wanted[used])
    if any(each.rule == "power_flow" for each in broken):
        return None
    return [each for each in broken if each.rule == "voltage"]


def _barred(obstacle: Violation) -> str:
    return f"A plan is held back where {obstacle.message}."


def _standard(least: float, sizes: Sequence[float]) -> float:
    """Beyond the sizes, two significant digits."""
    unit = 10 ** (math.floor(math.log10(least)) - 1)
    return next((size for size in sizes if size >= least), math.ceil(least / unit) * unit)


def _entry(study: Study, name: str, edits: Iterable[str] = (), **keys: object) -> str:
    """JSON's texts are YAML's too, whatever the feeder calls its elements."""
    while name in (project.name for project in study.scenario.upgrades.projects):
        name += " again"
    lines = [f"- name: {json.dumps(name, ensure_ascii=False)}", "  cost: PRICE  # fill this in"]
    lines += (f"  {key}: {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items())
    if texts := [f"    - {json.dumps(text, ensure_ascii=False)}" for text in edits]:
        lines += ["  edits:", *texts]
    return "\n".join(lines)
