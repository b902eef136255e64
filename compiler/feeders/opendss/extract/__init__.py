"""Taking the network, its loads and its ratings out of a solved circuit."""
