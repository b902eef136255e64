"""What every solver strategy shares: the incumbent, the bound, the clock and plan repair."""
