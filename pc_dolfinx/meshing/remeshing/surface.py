"""Remesh one connected surface: Mmg makes the triangles, the old surface places the points."""

import numpy as np

from pc_dolfinx.geometry.base import Shape, landed
from pc_dolfinx.geometry.cells import edge_lengths
from pc_dolfinx.meshing.remeshing.creases import corner_angles, with_creases
from pc_dolfinx.meshing.remeshing.interpolant import Interpolant
from pc_dolfinx.meshing.remeshing.mesh import Mesh
from pc_dolfinx.meshing.remeshing.mmg import adapt
from pc_dolfinx.meshing.remeshing.polish import AIM, polish
from pc_dolfinx.meshing.remeshing.sizing import Sizing
from pc_dolfinx.meshing.remeshing.volume import with_volume
from pc_dolfinx.support.errors import RemeshError

LEAST = 12.0  # degrees
HOPELESS = 100  # more slivers than this after two rounds: the surface is crumpled
DETAIL = (0.04, 0.04, 0.08, 0.16, 0.32)  # round by round, the detail to give up, in sizes


def remesh_surface(part: Shape, size: float, *, graded: bool = True, curved: bool = True) -> Shape:
    """Edges of length `size`, and shorter ones where curvature asks for them if `graded`."""
    size = min(size, np.sqrt(part.measure) / 3)  # a small body still gets some 20 triangles
    mesh = with_creases(part.points, part.cells, size)
    surface, sizing = Interpolant(mesh, curved=curved), Sizing(size)
    if graded:
        sizing.follow_curvature(mesh, surface.normals)
    sizes, rounds = sizing(mesh.points), []
    for done in range(len(DETAIL)):
        mesh = polish(surface.project(adapt(mesh, sizes)), surface, size * DETAIL[done])
        sizes = sizing(mesh.points)
        # Mmg knows the sizes only at the old points, so a coarse mesh takes more than one round.
        ratios = edge_lengths(mesh.points[mesh.cells]) / sizes[mesh.cells].mean(axis=1)[:, None]
        fits = ratios.max() < 2.6 and 0.8 < ratios.mean() < 1.2
        rounds.append((min(mesh.angles.min(), AIM), fits, done, mesh, sizes))
        if done and (mesh.angles < LEAST).sum() > HOPELESS:
            break
        if _make_room(mesh, sizing):
            sizes = sizing(mesh.points)
        elif fits and mesh.angles.min() >= LEAST:
            break
    *_, mesh, sizes = max(rounds)
    new = with_volume(landed(Shape.unchecked(mesh.points, mesh.cells)), part.enclosed, sizes)
    if new.min_angle < LEAST:
        raise RemeshError(f"a triangle with an angle of {new.min_angle:.2g}° remains")
    return new


def _make_room(mesh: Mesh, sizing: Sizing) -> bool:
    """Refine at thin triangles, as between two close creases. Say whether there were any."""
    sharp = mesh.sharp.reshape(-1, 3)
    in_corner = sharp & np.roll(sharp, 1, axis=1)  # no refinement widens an angle between creases
    forced = (in_corner & (np.degrees(corner_angles(mesh)) < AIM).reshape(-1, 3)).any(axis=1)
    thin = (mesh.angles < AIM) & ~forced
    sizing.refine(mesh.points[mesh.cells[thin]].mean(axis=1), 1.5 * mesh.heights[thin])
    return bool(thin.any())
