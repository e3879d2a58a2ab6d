"""A network's exact data, and the circuit that it lowers to."""
