"""Many feeders under one budget: what each is asked by itself, and the rules that join them."""
