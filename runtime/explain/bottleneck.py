"""One sentence on a plan with no chargers or few: what stops them, and what would help."""

from collections import Counter
from collections.abc import Sequence

from grideco.compiler.model.limits.kinds import KINDS
from grideco.compiler.model.rules.words import RULE_WORDS
from grideco.compiler.study.study import Study
from grideco.runtime.result.explanation import GridCost, Reason
from grideco.runtime.result.verification import Violation
from grideco.runtime.search.state import Search
from grideco.spec import Scenario
from grideco.spec.diagnostics import counted, quoted

FEW_CHARGERS = 5  # fewer are few, unless they fill all the parking
FEW_SHARE = 0.1  # as is less than this of what the siting rules alone allow


def bottleneck(
    study: Study, search: Search, reasons: Sequence[Reason], cost: GridCost | None
) -> str | None:
    """What stops the most sites. None with more than a few chargers, or with no reasons."""
    siting = study.problem.siting
    if siting.least_cost or (siting.goals and search.value > 0):  # few chargers may then be best
        return None
    chargers = 0 if search.counts is None else siting.chargers(search.counts)
    parking = sum(site.maximum for site in study.sites)
    is_few = chargers < max(min(FEW_CHARGERS, parking), 1) or (
        cost is not None and chargers < FEW_SHARE * cost.chargers_without_limits
    )
    obstacles = [each for reason in reasons for each in reason.obstacles]
    if is_few and not search.is_proven:
        found = counted(chargers, "charger")
        return f"The search ended at {found} unproven, so a longer solver.time_limit_s may help."
    if not is_few or not obstacles:
        return None
    sites = Counter(rule for reason in reasons for rule in {each.rule for each in reason.obstacles})
    rule = max(sorted(sites), key=lambda rule: (sites[rule], rule == "budget"))
    alike = [each for each in obstacles if each.rule == rule]
    [(element, _)] = Counter(each.element for each in alike).most_common(1)
    example = next(each for each in alike if each.element == element)
    site = next(reason.site for reason in reasons if example in reason.obstacles)
    remedy = remedy_for(study.scenario, example, bool(study.snapshots[0].feeder.taps))
    outcome = (
        f"The best plan has only {counted(chargers, 'charger')}" if chargers else "No charger fits"
    )
    return (
        f"{outcome}: {cause_of(rule)} stops {sites[rule]:,} of "
        f"{counted(len(reasons), 'site')} (with more at {quoted(site)}, {example.message}), so "
        f"{remedy} would help."
    )


def cause_of(rule: str) -> str:
    """As in "the budget stops 3 sites"."""
    return RULE_WORDS[rule].cause if rule in RULE_WORDS else f"the {rule.replace('_', ' ')} limit"


def remedy_for(scenario: Scenario, obstacle: Violation, has_taps: bool) -> str:
    """As in "a higher costs.budget would help"."""
    if obstacle.rule in RULE_WORDS:
        return RULE_WORDS[obstacle.rule].remedy
    kind, services = KINDS[obstacle.rule], scenario.upgrades.services
    is_new = (obstacle.element or "").startswith(tuple(f"{at.name} at " for at in services))
    if is_new and kind.is_loading:
        return "a larger size in upgrades.services"
    if obstacle.rule == "voltage":
        assert obstacle.value is not None and obstacle.limit is not None
        if obstacle.value < obstacle.limit:
            taps = "higher taps in feeder.taps" if has_taps else "a regulator"
            return f"{taps}, a capacitor or a lower limits.{kind.lower_key}"
        if scenario.candidates.connection == "single_phase":  # one phase's load lifts another
            return f"balanced stations or a higher limits.{kind.key}"
    return f"{kind.remedy} or a higher limits.{kind.key}"
