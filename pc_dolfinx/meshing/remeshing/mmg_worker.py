"""The program that runs Mmg: pickled jobs come in, and pickled meshes go out, until input ends."""

import pickle
import socket
import sys
from contextlib import suppress
from typing import Any


def remesh(points: Any, cells: Any, creases: Any, labels: Any, pins: Any, sizes: Any) -> Any:
    """The new points, triangles, edges and labels of the edges."""
    import numpy as np
    from mmgpy import MmgMeshS

    work = MmgMeshS()
    work.set_mesh_size(len(points), len(cells), len(creases))
    work.set_vertices(points)
    work.set_triangles(cells.astype(np.int32))
    if len(creases):
        work.set_edges(creases.astype(np.int32), labels)
        work.set_ridge_edges(np.arange(len(creases), dtype=np.int32))
    work.set_corners(pins.astype(np.int32))
    work.set_required_vertices(pins.astype(np.int32))
    work["metric"] = sizes[:, None]
    # Creases, curvature and grading are settled already, so Mmg's own rules are switched off.
    work.remesh(angle=0, hausd=float(sizes.max()), hgrad=-1, verbose=-1)
    return work.get_vertices(), work.get_triangles(), *work.get_edges_with_refs()


def serve() -> None:
    """Standard input is a socket, which also takes the answers."""
    line = socket.socket(fileno=0)
    with suppress(EOFError, ConnectionError, pickle.UnpicklingError):  # the run is gone
        while True:
            job = pickle.load(sys.stdin.buffer)
            try:
                answer = remesh(*job)
            except Exception as error:
                answer = error
            line.sendall(pickle.dumps(answer))


if __name__ == "__main__":
    serve()
