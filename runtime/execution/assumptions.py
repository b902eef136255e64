"""What a proof takes as given, in words."""

from collections.abc import Iterator

from grideco.compiler.model.limits.in_force import (
    CEILING_SHARE,
    FLOOR_SHARE,
    HELD_LOADING_ROOM,
    HELD_VOLTAGE_ROOM,
)
from grideco.compiler.study.study import Study
from grideco.runtime.checks.controls.acting import can_act
from grideco.runtime.checks.occupancy.certificate import LOADING_TOLERANCE, VOLTAGE_TOLERANCE_PU


def assumptions(study: Study, is_certified: bool) -> Iterator[str]:
    scenario = study.scenario
    power = " or ".join(
        f"a constant {charger.kw:g} kW at a lagging power factor of {charger.power_factor:g}"
        + f" ({charger.name})" * bool(scenario.chargers)
        for charger in scenario.charger_types
    )
    is_any = study.problem.any_occupancy
    if is_any:
        share = "its snapshot's share" if scenario.snapshots else "all"
        share = "its hour's share" if scenario.profile else share
        yield (
            f"Each station draws anything from nothing to {share} of its chargers' power, whatever "
            f"the others draw. A charger is {power}."
        )
    elif scenario.profile:
        yield f"Each hour's share of the chargers is in use, each drawing {power}."
    elif scenario.snapshots:
        yield f"Each snapshot's share of the chargers is in use, each drawing {power}."
    else:
        yield f"All chargers are in use at once, each drawing {power}."
    if any(option.phase_of for option in study.options):
        yield (
            "A station's one-phase chargers are wired evenly to its phases, and each phase fills "
            "and empties by itself. Any phase may have got an odd charger, so each is taken to "
            "have the station's chargers divided by its phases, rounded up. Each type of charger "
            "is rounded by itself, and flexible chargers apart from firm ones."
        )
    elif any(option.is_spread for option in study.options):
        yield "A station on several phases draws equally from each, however many cars it has."
    if flexible := scenario.flexible:
        yield (
            f"A flexible station keeps its new chargers to {100 * flexible.share:g}% of their "
            f"power in each row that lies within the window, which is {flexible.window}. It draws "
            "like a firm one in other rows and in snapshots. Nothing is proven if it fails to turn "
            "down, and charging that is put off must keep to the later rows' share."
        )
    if is_any and is_certified:
        yield (
            "The limits hold exactly with the stations full or empty in the worst way, and in "
            f"between to within {VOLTAGE_TOLERANCE_PU:g} pu and {LOADING_TOLERANCE:.1%} of a "
            "rating."
        )
    if scenario.coverage:
        yield (
            f"People are covered within {scenario.coverage.walk_m:g} m of an open station, in a "
            "straight line and however few its chargers. Streets, water and chargers that are not "
            "among the sites are not known. An area's people are spread evenly over it."
        )
    if scenario.objective == "most_need_met":
        yield "A charger of any type meets one of its own zone's need, and none of a neighbour's."
    yield from grid_assumptions(study)


def grid_assumptions(study: Study) -> Iterator[str]:
    """Those that are not about the stations."""
    scenario, feeder = study.scenario, study.snapshots[0].feeder
    limits, scale, is_any = (
        scenario.limits,
        scenario.sole_feeder.load_scale,
        study.problem.any_occupancy,
    )
    if study.hourly:
        scaled = "" if scale == 1 else f" times {scale:g}"
        yield (
            f"Existing loads{scaled} and generation follow the profile. Each of its rows stands "
            "alone: the controls settle from the feeder file's positions, not from the row before."
        )
        yield from study.hourly.profile.notes
    elif scenario.snapshots:
        yield "Existing loads and generation are as the feeder gives them, scaled by each snapshot."
    else:
        scaled = "" if scale == 1 else f", times {scale:g}"
        yield f"Existing loads are as the feeder gives them{scaled}."
    if any(snapshot.spec.is_generation_off for snapshot in study.snapshots):
        yield (
            "Each snapshot and hour has a second case, with its own settled controls and limits, "
            "in which generators, PV, storage and negative loads are off. Output that a generation "
            "scale or a unit's own shape sets stays on, unless it is storage's. Output between the "
            "two cases is not checked, and inverter controls do not act."
        )
    elif any(snapshot.feeder.generation for snapshot in study.snapshots):
        yield (
            "Generation and storage give their output whenever the stations draw, unless a "
            "generation scale or a shape says otherwise. A battery never runs out, and inverter "
            "controls do not act."
        )
    if any(site.existing for site in study.sites):
        yield "The sites' existing chargers are not among those loads, and stay on their own buses."
    if scenario.upgrades.services:
        yield (
            "A new service has no magnetising branch, and no cable to its primary or its chargers. "
            "Its secondary has the voltage limits that are in force at its primary."
        )
    if scenario.upgrades.projects:
        yield (
            "Each project is taken whole or not at all, and the controls settle again with it. The "
            "weights, and any limit that moves for an existing violation, are those of today."
        )
    if scenario.upgrades.voltage_support.items:
        yield (
            "Voltage support is chosen from the few projects that grideco proposed, so the answer "
            "is the best among those, and other work may do better. A proposed capacitor is "
            "switched by its own voltage. Other feeders at the substation are not modelled, and "
            "light load is checked only where a snapshot or the profile has it."
        )
    catalogue = scenario.upgrades.replacements
    if catalogue.lines or catalogue.switches or catalogue.transformers:
        yield (
            "A replaced line, switch or transformer takes its item's rating and keeps its "
            "impedance in ohms, so it lifts no voltage. A large station may do better with a new "
            "service."
        )
    if services := catalogue.customer_services:
        yield (
            f"A rebuilt customer's service is taken to drop at most {services.drop:g} pu, so its "
            f"primary stays above {limits.voltage_min + services.drop:g} pu. Its loads draw as "
            f"they do through today's service, and stay above {FLOOR_SHARE:g} of today's voltage."
        )
    if scenario.controls == "acting" and can_act(study.snapshots):
        yield (
            "The limits are proven with regulator taps and capacitors as pinned, or as they settle "
            "with no chargers. That they hold once the controls settle again from there, under the "
            "stations' load, is simulated at some occupancies. A plan is ruled out only by a "
            "failure that OpenDSS has shown. A tap that stays where an earlier load left it is not "
            "covered."
        )
    elif feeder.taps or feeder.capacitors:
        yield (
            "Regulator taps and capacitors stay as pinned, or as they settle with no chargers. The "
            "proof holds for those positions only."
        )
    if any(point.within_limits.network.loads.has_jumps for point in study.problem.points):
        yield (
            "A load's power jumps where its model changes, so a plan can have two nearby "
            "solutions. It is judged by the one that the base case moves "
            f"to{'' if is_any else ' and the one that OpenDSS finds'}. "
            "A load that stays past its vminpu or vmaxpu after the stations empty is not covered."
        )
    if limits.transformer_loading is None:
        yield "Transformer loading is not limited."
    if limits.line_loading is None:
        yield "Line loading is not limited."
    elif limits.default_line_amps:
        yield f"A line for which the feeder gives no rating has {limits.default_line_amps:g} A."
    else:
        yield "Lines are limited only where the feeder gives a rating."

    if limits.existing_violations == "repair":
        yield (
            "A line or a transformer that feeds a new station keeps its limit, however loaded "
            "today. One that feeds none has no loading limit, and is listed if it is overloaded "
            "today. A substation transformer that is overloaded today may take up to "
            f"{HELD_LOADING_ROOM:.0%} of its rating more."
        )
        if scenario.upgrades.projects or scenario.upgrades.voltage_support.items:
            yield (
                "No project takes a line or a transformer past its limit and also more than "
                f"{HELD_LOADING_ROOM:.0%} of its rating above today's loading, with no chargers."
            )
        if room := study.snapshots[0].spec.voltage_room:
            yield (
                "Some voltage is past its limit with no chargers, so every voltage may move by "
                f"{room:.3g} pu, even past its limit. Limits that this moves are listed as held."
            )
        return
    if not any(snapshot.existing for snapshot in study.snapshots):
        return
    if limits.existing_violations == "ignore":
        yield (
            "Limits that are broken with no chargers are ignored, but the voltage at a load or a "
            f"site stays between {FLOOR_SHARE:g} and {CEILING_SHARE:g} times its value with no "
            "chargers."
        )
    elif limits.existing_violations == "ease":
        yield (
            "Where a limit is broken with no chargers, all limits of its kind leave as much room "
            f"as the worst is broken by, up to {HELD_VOLTAGE_ROOM:g} pu ({HELD_LOADING_ROOM:g} for "
            "loading). Those that moved are listed as held."
        )
    else:
        yield (
            f"A limit that is broken with no chargers is held {HELD_VOLTAGE_ROOM:g} pu "
            f"({HELD_LOADING_ROOM:g} for loading) beyond that value."
        )
