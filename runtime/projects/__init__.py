"""The search over the subsets of the projects."""
