"""Mend the few thin triangles that Mmg leaves, by flips, moves and collapses that help."""

from dataclasses import replace
from itertools import permutations

import numpy as np

from pc_dolfinx.geometry.cells import (
    Floats,
    Indices,
    Mask,
    area_vectors,
    dot,
    smallest_angles,
    total,
    unit,
)
from pc_dolfinx.geometry.topology import edge_keys, members
from pc_dolfinx.meshing.remeshing.interpolant import Interpolant
from pc_dolfinx.meshing.remeshing.mesh import Mesh, following

FINE = 30.0  # degrees: triangles with no smaller angle are left alone
GOOD = 22.0  # below this, it is worth losing a point
AIM = 20.0  # below this, it is worth losing a fine detail
SWEEPS = 12


def polish(mesh: Mesh, surface: Interpolant, finest: float) -> Mesh:
    """A better mesh of `surface`. Creases merge where they force slivers thinner than `finest`."""
    mesh = _relax(_flip(mesh), surface)
    for _ in range(SWEEPS):
        before = _shortfall(mesh.angles)
        mesh = _collapse(_relax(_flip(mesh), surface), finest)
        if not 0 < _shortfall(mesh.angles) < 0.99 * before:
            break
    return mesh


def _shortfall(angles: Floats) -> float:
    return float(((GOOD - angles).clip(min=0) ** 2).sum())


def _flip(mesh: Mesh) -> Mesh:
    """Flip the edges for which that widens the smallest angle without bending the surface much."""
    thin = (mesh.angles < FINE).repeat(3)
    side = np.flatnonzero(~mesh.sharp & (thin | thin[mesh.twins]))
    side = side[side < mesh.twins[side]]
    twin = mesh.twins[side]
    (a, b), (c, d) = mesh.sides[side].T, (mesh.sides[following(s), 1] for s in (side, twin))
    old, new = np.array([side, twin]) // 3, np.array([[a, d, c], [d, b, c]]).swapaxes(1, 2)
    gain = np.minimum(*(smallest_angles(mesh.points[cells]) for cells in new))
    gain -= mesh.angles[old].min(axis=0)
    normals = [unit(area_vectors(mesh.points[cells])) for cells in new]
    smooth = dot(*normals) > np.minimum(dot(*unit(mesh.areas[old])), np.cos(0.6))
    fresh = ~np.isin(edge_keys(np.column_stack([c, d])), edge_keys(mesh.sides)) & (c != d)
    rows = np.flatnonzero((gain > 0.01) & smooth & fresh)
    rows = rows[np.argsort(-gain[rows].round(3), kind="stable")]
    # Of flips that share a point, only the best is made.
    quads, rank = np.column_stack([a, b, c, d])[rows], np.arange(len(rows))[:, None]
    best = np.full(len(mesh.points), len(rows))
    np.minimum.at(best, quads, rank)
    rows = rows[(best[quads] == rank).all(axis=1)]
    cells = mesh.cells.copy()
    cells[old[:, rows]] = new[:, rows]
    return replace(mesh, cells=cells)


def _relax(mesh: Mesh, surface: Interpolant) -> Mesh:
    """Move the points of thin triangles toward their neighbours' mean, where that helps."""
    count = len(mesh.points)
    links = np.vstack([mesh.sides, mesh.creases, mesh.creases[:, ::-1]])
    links = links[np.append(~mesh.on_crease[mesh.sides[:, 0]], np.ones(mesh.creases.size, bool))]
    pull = total(links[:, 0], mesh.points[links[:, 1]] - mesh.points[links[:, 0]], count)
    pull /= np.bincount(links[:, 0], minlength=count).clip(min=1)[:, None]
    pull -= (dot(pull, mesh.normals) * ~mesh.on_crease)[:, None] * mesh.normals
    before = _worst(mesh.cells, mesh.angles, count)
    moved = (before < FINE) & ~mesh.pinned
    target = surface.project(replace(mesh, points=mesh.points + 0.6 * pull * moved[:, None]), moved)
    rows = moved[mesh.cells].any(axis=1)
    cells = mesh.cells[rows]
    while True:
        points = np.where(moved[:, None], target.points, mesh.points)
        upright = dot(area_vectors(points[cells]), mesh.areas[rows]) > 0
        after = _worst(cells, smallest_angles(points[cells]) * upright, count)
        if not (worse := moved & (after < before)).any():
            return replace(mesh, points=points)
        moved &= ~worse


def _worst(cells: Indices, angles: Floats, count: int) -> Floats:
    """For each point, the smallest angle of the triangles around it."""
    worst = np.full(count, 60.0)
    np.minimum.at(worst, cells.ravel(), angles.repeat(3))
    return worst


def _collapse(mesh: Mesh, finest: float) -> Mesh:
    """Merge two points of each thin triangle, thinnest first, leaving its neighbours for later."""
    thin = np.flatnonzero(mesh.angles < GOOD)
    if len(thin) == 0:
        return mesh
    stars = [corners // 3 for corners in members(mesh.cells.ravel())]
    target, busy = np.arange(len(mesh.points)), np.zeros(len(mesh.points), bool)
    allowed = _allowed(mesh, finest)
    for cell in thin[np.argsort(mesh.angles[thin].round(3), kind="stable")]:
        if busy[mesh.cells[cell]].any():
            continue
        gains = [
            (_gain(mesh, stars, gone, kept), gone, kept)
            for gone, kept in permutations(mesh.cells[cell].tolist(), 2)
            if (gone, kept) in allowed
        ]
        gain, gone, kept = max(gains, default=(0.0, 0, 0))
        if gain > 0:
            target[gone] = kept
            busy[mesh.cells[stars[gone]]] = True
    cells, creases = target[mesh.cells], target[mesh.creases]
    cells = cells[(cells != np.roll(cells, 1, axis=1)).all(axis=1)]
    creases = creases[np.unique(edge_keys(creases), return_index=True)[1]]
    pinned = np.bincount(target, mesh.pinned, len(target)) > 0
    return Mesh(mesh.points, cells, creases[creases[:, 0] != creases[:, 1]], pinned).compacted()


def _allowed(mesh: Mesh, finest: float) -> set[tuple[int, int]]:
    """The pairs (gone, kept) in thin triangles whose merging spares the features."""
    angles, rim = mesh.angles.repeat(3), mesh.twins < 0
    on_rim: Mask = np.bincount(mesh.sides[rim].ravel(), minlength=len(mesh.points)) > 0
    detail = ((mesh.angles < AIM) & (mesh.heights < finest)).repeat(3)
    pairs = []
    for sides in mesh.sides, mesh.sides[:, ::-1]:
        gone = sides[:, 0]
        harmless = ~mesh.pinned[gone] & (mesh.sharp | ~mesh.on_crease[gone])
        forced = detail & (rim | ~on_rim[gone])
        pairs += sides[(angles < GOOD) & (harmless | forced)].tolist()
    return {(gone, kept) for gone, kept in pairs}


def _gain(mesh: Mesh, stars: list[Indices], gone: int, kept: int) -> float:
    """What is won by moving `gone` onto `kept`; 0 if that folds or tears the mesh."""
    star, cells = stars[gone], mesh.cells[stars[gone]]
    stay = (cells != kept).all(axis=1)
    common = set(cells.ravel().tolist()) & set(mesh.cells[stars[kept]].ravel().tolist())
    if len(common) != 2 + (~stay).sum() or not stay.any() or len(mesh.cells) <= 8:
        return 0.0
    corners = mesh.points[np.where(cells == gone, kept, cells)[stay]]
    if dot(unit(area_vectors(corners)), unit(mesh.areas[star].sum(axis=0))).min() < 0.2:
        return 0.0
    return round(_shortfall(mesh.angles[star]) - _shortfall(smallest_angles(corners)), 3)
