"""The parts of `geometry.remesh`. Surfaces arrive one component at a time, at about unit size."""
