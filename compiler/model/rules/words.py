"""How explanations speak of each rule that can stop a charger and is not a grid limit."""

from typing import NamedTuple


class RuleWords(NamedTuple):
    cause: str  # as in "the budget stops 3 of 4 sites"
    in_brief: str  # beside a site, in a table
    remedy: str  # as in "so a higher costs.budget would help"


# By the `rule` of a violation.
RULE_WORDS = {
    "power_flow": RuleWords(
        "voltage collapse",
        "no power flow solution",
        "sites nearer the source or a lower charger.kw",
    ),
    "hunting": RuleWords(
        "hunting of the controls", "the controls hunt", "a wider band or a pin on that control"
    ),
    "parking": RuleWords("parking", "parking", "more parking at the sites"),
    "phase": RuleWords(
        "a lack of phases", "too few phases", "a type of charger that needs only one phase"
    ),
    "service": RuleWords(
        "a lack of services", "no service fits", "another size or kind in upgrades.services"
    ),
    "spacing": RuleWords("spacing", "an open site too close", "a smaller service_radius_m"),
    "excluded": RuleWords("candidates.exclude", "excluded", "fewer excluded sites"),
    "budget": RuleWords("the budget", "the budget", "a higher costs.budget"),
    "utility_budget": RuleWords(
        "the utility budget", "the utility budget", "a higher costs.utility_budget"
    ),
    "substation": RuleWords(
        "the substation's spare kW", "the substation", "a higher spare_kw at the substation"
    ),
    "replacement": RuleWords(
        "a replacement that is not allowed", "a replacement", "a new service for the station"
    ),
    "demand": RuleWords("the demand", "demand", "a lower demand"),
}
