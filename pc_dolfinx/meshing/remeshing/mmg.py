"""The binding to Mmg, which splits, collapses and flips edges until they have the given lengths.

Mmg takes over SIGINT and SIGTERM while it works, and ends its process on them. So it gets a process
of its own, which these signals do not reach, and whose crash a run survives.
"""

import atexit
import os
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from pc_dolfinx.geometry.cells import Floats
from pc_dolfinx.geometry.topology import edge_keys, group
from pc_dolfinx.meshing.remeshing import mmg_job
from pc_dolfinx.meshing.remeshing.mesh import Mesh
from pc_dolfinx.support.errors import RemeshError
from pc_dolfinx.support.worker import Crash, Worker

# Mmg's choices turn on the last digits. It sees coarsely rounded numbers, so that a shape gets the
# same mesh in any units, from any solver and on any number of ranks, but for a rare rounding tie.
GRID_PER_EDGE = 16
SIZES_PER_OCTAVE = 8
OFF_CENTRE = 0.0123  # keeps the round numbers of CAD models away from the ties
OURS = 7  # the label on our creases, to tell them from any that Mmg adds

# Starting a worker takes longer than most jobs, so it is kept for the next one.
_idle: list[Worker] = []
os.register_at_fork(after_in_child=_idle.clear)


def adapt(mesh: Mesh, sizes: Floats) -> Mesh:
    """A mesh with edges of about `sizes`, one a point. Its points are only near the surface."""
    finest = min(sizes.min() / 2, mesh.heights.min())
    grid = 2.0 ** np.floor(np.log2(max(finest / GRID_PER_EDGE, 1e-8)))
    pins = np.flatnonzero(mesh.pinned)
    largest = float(np.float16(sizes.max()))
    octaves = np.round(np.log2(sizes / largest) * SIZES_PER_OCTAVE) / SIZES_PER_OCTAVE
    points, cells, edges, labels = _remeshed_by_worker(
        np.round(mesh.points / grid + OFF_CENTRE) * grid,
        mesh.cells,
        mesh.creases,
        np.full(len(mesh.creases), OURS),
        pins,
        largest * 2**octaves,
    )

    cells = cells.astype(np.int64)
    pinned = np.zeros(len(points), bool)
    distance, kept = KDTree(points).query(mesh.points[pins])
    found = distance < 2 * grid
    pinned[kept[found]], points[kept[found]] = True, mesh.points[pins[found]]
    new = Mesh(points, cells, edges[labels == OURS].astype(np.int64), pinned)
    shared = group(new.sides)[2]
    if shared.max() > 2 or shared.min() != group(mesh.sides)[2].min():
        raise RemeshError("Mmg tore or pinched the surface")
    sharp = new.sides[new.sharp | (new.twins < 0)]
    creases = sharp[np.unique(edge_keys(sharp), return_index=True)[1]]
    return Mesh(points, cells, creases, pinned).compacted()


def _remeshed_by_worker(*job: Any) -> Any:
    worker = _idle.pop() if _idle else Worker()
    try:
        answer = worker.call(mmg_job.remesh, *job)
    except BaseException as error:
        worker.close()
        if isinstance(error, Crash | RuntimeError):
            reason = "crashed" if isinstance(error, Crash) else f"failed ({error})"
            raise RemeshError(f"Mmg {reason}") from None
        raise
    _idle.append(worker)
    return answer


@atexit.register
def _end_idle_workers() -> None:
    while _idle:
        _idle.pop().close()
