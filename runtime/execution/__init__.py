"""Running a plan from its first stage to its last."""
