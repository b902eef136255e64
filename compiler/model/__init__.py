"""The siting problem: options, rules, limits and priorities."""
