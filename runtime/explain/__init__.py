"""Why a plan is what it is, and why there is none."""
