"""Pictures of a run, given as a `Result` or a folder. They need no display.

Under MPI only rank 0 of `comm` draws, and the other ranks get None at once.
"""

from pc_dolfinx.pictures.animation import animation
from pc_dolfinx.pictures.history import history
from pc_dolfinx.pictures.overlay import equilibrium
from pc_dolfinx.pictures.snapshots import snapshots

__all__ = ["animation", "equilibrium", "history", "snapshots"]
