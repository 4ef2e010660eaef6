"""A shape as a solid of manifold3d, which unites and subtracts. The substrate closes a film."""

from typing import Any

import numpy as np

from pc_dolfinx.geometry.base import Shape, landed
from pc_dolfinx.geometry.cells import Floats
from pc_dolfinx.geometry.topology import chains, compact
from pc_dolfinx.support.errors import InputError

type Solid = Any  # a Manifold, or in the plane a CrossSection


def solid_of(shape: Shape) -> Solid:
    """The library's tolerances grow with the coordinates, so these should be moderate."""
    import manifold3d

    points, cells = shape.points, shape.cells
    if shape.dim == 2:
        return manifold3d.CrossSection([points[path] for path in chains(cells)])
    if loops := [loop[:-1] for loop in chains(shape.boundary)]:
        base = manifold3d.triangulate([points[loop, :2] for loop in loops])
        cells = np.vstack([cells, np.concatenate(loops)[base][:, ::-1]])
    mesh = manifold3d.Mesh64(np.array(points, order="C"), np.array(cells, np.uint64, order="C"))
    solid = manifold3d.Manifold(mesh)
    if solid.status() != manifold3d.Error.NoError:
        raise InputError(
            f"A surface does not bound a solid ({solid.status().name}). Shape(points, cells) "
            "checks and orients it."
        )
    return solid


def balls(centres: Floats, radii: Floats) -> Solid:
    """Their union; discs in the plane."""
    import manifold3d

    if centres.shape[1] == 2:
        kind, ball = manifold3d.CrossSection, manifold3d.CrossSection.circle(1, 16).rotate(7)
    else:
        kind, ball = manifold3d.Manifold, manifold3d.Manifold.sphere(1, 12).rotate((11, 17, 7))
    each = [ball.scale([r] * len(x)).translate(x) for x, r in zip(centres, radii, strict=True)]
    return kind.batch_boolean(each, manifold3d.OpType.Add)


def shape_of(solid: Solid, *, is_film: bool) -> Shape:
    """The boundary of `solid`; for a film, of its part above the substrate, without the base."""
    import manifold3d

    if isinstance(solid, manifold3d.CrossSection):
        if is_film:
            far = 2 * np.abs(solid.bounds()).max()
            solid ^= manifold3d.CrossSection.square((2 * far, far)).translate((-far, 0))
        loops = solid.to_polygons()
        points = np.vstack([np.empty((0, 2)), *loops])
        counts = np.array([len(loop) for loop in loops], np.int64)
        cells = np.arange(len(points))[:, None] + np.array([0, 1])
        cells[np.cumsum(counts) - 1, 1] -= counts
    else:
        mesh = (solid.trim_by_plane((0, 0, 1), 0) if is_film else solid).to_mesh64()
        points, cells = np.array(mesh.vert_properties), np.array(mesh.tri_verts, np.int64)
    if is_film:
        cells = cells[points[cells, -1].max(axis=1) > 1e-7]
    used, cells = compact(cells)
    return landed(Shape.unchecked(points[used], cells))
