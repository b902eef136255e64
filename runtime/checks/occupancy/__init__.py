"""A plan's limits while each station draws anything from nothing to its full power."""
