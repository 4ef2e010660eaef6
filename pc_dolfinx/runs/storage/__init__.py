"""Observers of a run: its folder, frames, checkpoints and pictures."""
