"""Many feeders in the place of a grid's loads."""
