"""The call of Mmg, which a `Worker` makes."""

from typing import Any

import numpy as np


def remesh(points: Any, cells: Any, creases: Any, labels: Any, pins: Any, sizes: Any) -> Any:
    """The new points, triangles, edges and labels of the edges."""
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
