"""Edit a part of a mesh at the cost of that part. In the whole, untouched points are `frozen`."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pc_dolfinx.geometry.base import Shape
from pc_dolfinx.geometry.cells import Floats, Indices, Mask
from pc_dolfinx.geometry.parts import alike
from pc_dolfinx.geometry.topology import compact, grown
from pc_dolfinx.meshing.remeshing.mesh import NODAL, Mesh


def untouched(shape: Shape, sizes: Floats) -> Mesh:
    """A whole surface, before any edit."""
    none = np.zeros(len(shape.points), bool)
    nodal = none, ~none, sizes, np.arange(len(none)), shape.contacts
    return Mesh(shape.points, shape.cells, shape.boundary, *nodal)


def shaped(whole: Mesh, old: Shape) -> Shape:
    """An edit of `old` as a shape between its walls."""
    new = alike(old, old.held_by.onto(whole.points, whole.contacts), whole.cells)
    vars(new)["contacts"] = whole.contacts
    return new


def patch_of(whole: Mesh, free: Mask) -> tuple[Mesh, Mask]:
    """The `free` points with two frozen rings around them, and the cells of `whole` in that."""
    rows = grown(whole.cells, free)[whole.cells].any(axis=1)
    used, cells = compact(whole.cells[rows])
    patch = Mesh.plain(whole.points[used], cells, whole.sizes[used], whole.contacts[used])
    return replace(patch, frozen=~free[used], sources=used), rows


def edited(whole: Mesh, free: Mask, edit: Callable[[Mesh], Mesh]) -> Mesh:
    """`whole`, with the patch around the `free` points replaced."""
    patch, rows = patch_of(whole, free)
    patch = edit(patch)
    new = ~patch.frozen
    numbers: Indices = np.where(new, len(whole.points) + np.cumsum(new) - 1, patch.sources)
    patch = replace(patch, sources=whole.sources[patch.sources], pinned=np.zeros_like(new))
    nodal = {
        name: np.concatenate([getattr(m, name)[k] for m, k in ((whole, ...), (patch, new))])
        for name in NODAL
    }
    cells = np.vstack([whole.cells[~rows], numbers[patch.cells]])
    rim = patch.sides[patch.twins < 0]
    rim = np.vstack(
        [whole.creases[~free[whole.creases].any(axis=1)], numbers[rim[new[rim].any(axis=1)]]]
    )
    return Mesh(cells=cells, creases=rim, **nodal).compacted()
