"""A valid solid from a mesh that crosses itself, overlaps, branches or has holes."""
