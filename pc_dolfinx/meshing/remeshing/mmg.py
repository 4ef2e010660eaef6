"""The binding to Mmg, which splits, collapses and flips edges until they have the given lengths.

Mmg takes over SIGINT and SIGTERM while it works, and ends its process on them. So it gets a process
of its own, which these signals do not reach, and whose crash a run survives.
"""

import atexit
import os
import pickle
import socket
import subprocess
import sys
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from pc_dolfinx.geometry.cells import Floats
from pc_dolfinx.geometry.topology import group
from pc_dolfinx.meshing.remeshing import mmg_worker
from pc_dolfinx.meshing.remeshing.mesh import Mesh, edge_keys
from pc_dolfinx.support import signals
from pc_dolfinx.support.errors import RemeshError

# Mmg's choices turn on the last digits. It sees coarsely rounded numbers, so that a shape gets the
# same mesh in any units, from any solver and on any number of ranks, but for a rare rounding tie.
GRID_PER_EDGE = 16
SIZES_PER_OCTAVE = 8
OFF_CENTRE = 0.0123  # keeps the round numbers of CAD models away from the ties
OURS = 7  # the label on our creases, to tell them from any that Mmg adds

# Starting a worker takes longer than most jobs, so it is kept for the next one.
_idle: list["_Worker"] = []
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


class _Worker:
    def __init__(self) -> None:
        settings = {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
        self._line, far_end = socket.socketpair()
        for end in self._line, far_end:
            end.setblocking(True)  # whatever timeout a script has made the default
        with far_end, signals.kept_from_children():
            self._process = subprocess.Popen(
                [sys.executable, "-P", mmg_worker.__file__],
                stdin=far_end.fileno(),
                stdout=subprocess.DEVNULL,
                env=os.environ | settings,
            )

    def answer(self, job: Any) -> Any:
        # A pipe to a dead worker would raise SIGPIPE, on which PETSc ends the run.
        self._line.sendall(pickle.dumps(job), socket.MSG_NOSIGNAL)
        with self._line.makefile("rb") as answers:
            return pickle.load(answers)

    def end(self) -> int:
        self._process.kill()
        self._line.close()
        return self._process.wait()


def _remeshed_by_worker(*job: Any) -> Any:
    worker = _idle.pop() if _idle else _Worker()
    try:
        answer = worker.answer(job)
    except BaseException as error:
        code = worker.end()
        if isinstance(error, EOFError | ConnectionError | pickle.UnpicklingError):
            raise RemeshError(f"Mmg crashed (exit code {code})") from None
        raise
    _idle.append(worker)
    if isinstance(answer, RuntimeError):
        raise RemeshError(f"Mmg failed ({answer})")
    if isinstance(answer, Exception):
        raise answer
    return answer


@atexit.register
def _end_idle_workers() -> None:
    while _idle:
        _idle.pop().end()
