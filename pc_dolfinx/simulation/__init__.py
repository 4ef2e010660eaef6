"""Step sizes, stop events and the upkeep of the mesh."""
