"""Where a mesh meets itself, and how far it is from doing so.

Everything here takes bare arrays in 2D or 3D, which may be empty or a patch of a larger mesh.
"""

from collections.abc import Iterator
from functools import cache, reduce
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from pc_dolfinx.geometry.boxes import overlapping
from pc_dolfinx.geometry.cells import Floats, Indices, area_vectors, dot, norm, spiral

TOUCH = 1e-12  # cells closer than this, relative to their size, touch
FOLD_EDGES = 3  # the cells of a fold are at most this many edges apart...
FOLD_DEPTH = 0.02  # ...and overlap by at most this fraction of the shape's thickness
OPPOSITE = np.cos(np.radians(125))  # well past a right angle, so that a box's edges do not count
STEPS = 16  # normals are looked up with their components rounded to 1 / STEPS


def crossings(points: Floats, cells: Indices, enough: float = np.inf) -> tuple[Indices, Floats]:
    """The sorted pairs of cells that cross or touch yet share no vertex, and a point for each.

    The search may stop once it has `enough` pairs.
    """
    corners = points.take(cells, axis=0)
    by_corner = corners.swapaxes(0, 1)
    found = [np.empty((0, 2), np.int64)]
    for a, b in overlapping(reduce(np.minimum, by_corner), reduce(np.maximum, by_corner)):
        mine, theirs = cells.take(a, axis=0).T, cells.take(b, axis=0).T
        strangers = reduce(np.logical_and, (i != j for i in mine for j in theirs))
        a, b = a[strangers], b[strangers]
        meet = _meet(corners[a], corners[b])
        found.append(np.column_stack([a[meet], b[meet]]))
        if (enough := enough - len(meet)) <= 0:
            break
    pairs = np.unique(np.sort(np.concatenate(found), axis=1), axis=0)
    return pairs, _common_points(corners[pairs[:, 0]], corners[pairs[:, 1]])


def are_folds(points: Floats, cells: Indices, pairs: Indices) -> NDArray[np.bool_]:
    """For each crossing pair, whether it is a tiny fold among neighbours, which remeshing mends.

    Parts that pass through each other have pairs that are deep, or far apart along the mesh.
    """
    if len(pairs) == 0:
        return np.zeros(0, bool)
    starts = np.arange(0, cells.size + 1, cells.shape[1])
    vertices = csr_array(
        (np.ones(cells.size, bool), cells.ravel(), starts), shape=(len(cells), len(points))
    )
    neighbours, reached = vertices.T @ vertices, vertices[pairs[:, 0]]
    for _ in range(FOLD_EDGES):
        reached = reached @ neighbours
    near = reached.multiply(vertices[pairs[:, 1]]).sum(axis=1) > 0

    centred = points - points.mean(axis=0)
    extents = np.ptp(centred @ np.linalg.eigh(centred.T @ centred)[1], axis=0)
    p, q = points[cells[pairs[:, 0]]], points[cells[pairs[:, 1]]]
    p, q = p - p[:, :1], q - p[:, :1]
    depth = -reduce(np.maximum, (_gap(p, q, axis) for axis in _axes(p, q)))
    return near & (depth <= FOLD_DEPTH * extents.min() + TOUCH * extents.max())


def clearance(points: Floats, cells: Indices, limit: float) -> float:
    """A lower bound, at most `limit`, on the distance between cells that face opposite ways.

    Normals over 160° apart always count as opposite, those up to 90° never, and the usual
    threshold is 125°. Cells that share a vertex do not count once the gap is below a cell's size.
    """
    if len(cells) == 0:
        return limit
    centres, radii, classes = _cell_table(points, cells)
    gap = min(limit, float(norm(np.ptp(centres, axis=1))))
    bound = limit
    while (near := _opposed(centres, classes, gap + 2 * radii.max())).any():
        centres, radii, classes = centres.compress(near, axis=1), radii[near], classes[near]
        cells = cells[near]
        bound = gap = gap / 1.5
        if gap <= radii.max() / 2:
            return _clearance_by_pairs(points, cells, classes, gap)
    return bound


def suspects(points: Floats, cells: Indices) -> Indices:
    """The cells that may touch one that faces the opposite way.

    A shape that did not cross itself a moment ago can only begin to do so among these, so
    `crossings(points, cells[suspects(points, cells)])` is a cheap check during a run.
    """
    index = np.arange(len(cells))
    if len(cells) == 0:
        return index
    centres, radii, classes = _cell_table(points, cells)
    reach = np.inf
    while len(index) and 2 * radii[index].max() < 0.7 * reach:
        reach = 2 * radii[index].max()
        index = index[_opposed(centres.take(index, axis=1), classes[index], reach)]
    return index


def _clearance_by_pairs(points: Floats, cells: Indices, classes: Indices, limit: float) -> float:
    """The same bound from each nearby pair's shadows, for gaps that bins are too coarse for."""
    corners = points.take(cells, axis=0)
    bits, opposites = _directions(points.shape[1])[1]
    for a, b in overlapping(corners.min(axis=1), corners.max(axis=1) + limit):
        opposed = bits[classes[a]] & opposites[classes[b]] != 0
        a, b = a[opposed], b[opposed]
        strangers = (cells[a][:, :, None] != cells[b][:, None, :]).all(axis=(1, 2))
        p, q = corners[a[strangers]], corners[b[strangers]]
        axes = (q - p).sum(axis=1), area_vectors(p), area_vectors(q)
        gaps = reduce(np.maximum, (_gap(p - p[:, :1], q - p[:, :1], axis) for axis in axes))
        if (limit := gaps.min(initial=limit)) <= 0:
            return 0.0
    return float(limit)


def _meet(p: Floats, q: Floats) -> Indices:
    """The rows in which no axis separates the two cells.

    A gap along any direction proves them apart, so round-off in an axis makes no false hit.
    """
    p, q = p - p[:, :1], q - p[:, :1]
    slack = TOUCH * norm((p - q).reshape(len(p), p.shape[1] ** 2))
    # The line between the centres settles most rows, at a fraction of the cost.
    rows = np.flatnonzero(_gap(p, q, np.einsum("kcd->kd", q - p)) <= slack)
    p, q, slack = p[rows], q[rows], slack[rows]
    live = np.arange(len(rows))
    for axis in _axes(p, q):
        live = live[_gap(p[live], q[live], axis[live]) <= slack[live]]
        if len(live) == 0:
            break
    return rows[live]


def _axes(p: Floats, q: Floats) -> Iterator[Floats]:
    """Directions of which one separates two cells if any does, the likeliest first."""
    sides = [(np.roll(c, -1, axis=1) - c).swapaxes(0, 1) for c in (p, q)]
    normals = area_vectors(p), area_vectors(q)
    if p.shape[1] == 3:
        for normal, edges in zip(normals, sides, strict=True):
            yield from (np.cross(normal, edge) for edge in edges)
    yield from normals
    if p.shape[1] == 3:
        yield from (np.cross(e, f) for e, f in product(*sides))
    yield sides[0][0]  # for cells that lie on one line


def _gap(p: Floats, q: Floats, axis: Floats) -> Floats:
    """The distance between the cells' shadows on `axis`; negative where they overlap."""
    a, b = np.einsum("kcd,kd->ck", p, axis, order="C"), np.einsum("kcd,kd->ck", q, axis, order="C")
    gap = np.maximum(a.min(axis=0) - b.max(axis=0), b.min(axis=0) - a.max(axis=0))
    length = norm(axis)
    return np.divide(gap, length, out=np.full_like(gap, -np.inf), where=length > 0)


def _common_points(p: Floats, q: Floats) -> Floats:
    """Cut each edge with the other cell's plane, and take the cut nearest to that cell."""
    cuts, misses = [], []
    for cell, other in (p, q), (q, p):
        origin = other[:, :1]
        start, span = cell - origin, other[:, 1:] - origin
        height = dot(start, area_vectors(other)[:, None])
        drop = height - np.roll(height, -1, axis=1)
        along = np.divide(height, drop, out=np.zeros_like(drop), where=drop != 0).clip(0, 1)
        cut = start + along[..., None] * (np.roll(start, -1, axis=1) - start)
        weights = (cut @ np.linalg.pinv(span)).clip(min=0)
        weights /= weights.sum(axis=2, keepdims=True).clip(min=1)
        cuts.append(cut + origin)
        misses.append(norm(cut - weights @ span))
    best = np.concatenate(misses, axis=1).argmin(axis=1)
    return np.concatenate(cuts, axis=1)[np.arange(len(p)), best]


def _cell_table(points: Floats, cells: Indices) -> tuple[Floats, Floats, Indices]:
    """Each cell's centre (a row a coordinate), its radius and the class of its normal."""
    dim = points.shape[1]
    corners = np.ascontiguousarray(points.T).take(cells.T, axis=1)  # coordinate, corner, cell
    centres = corners.mean(axis=1)
    corners -= centres[:, None]
    radii = np.sqrt(np.einsum("dck,dck->ck", corners, corners).max(axis=0))
    normals = area_vectors(corners.T)
    normals *= (STEPS / norm(normals).clip(min=1e-300))[:, None]
    rounded = (normals + (STEPS + 0.5)).astype(np.int64)
    return centres, radii, _directions(dim)[0][tuple(rounded.T)]


@cache
def _directions(dim: int) -> tuple[Indices, NDArray[np.uint64]]:
    """Sort normals into 64 classes, so that a set of classes fits in one integer.

    Returns the class of each rounded normal; and for each class its bit and its opposites' bits.
    """
    k = np.arange(64)
    axes = (
        np.column_stack([np.cos(k * np.pi / 32), np.sin(k * np.pi / 32)])
        if dim == 2
        else spiral(64)
    )
    rounded = np.moveaxis(np.indices((2 * STEPS + 1,) * dim) - STEPS, 0, -1)
    bits = np.uint64(1) << k.astype(np.uint64)
    opposites = np.bitwise_or.reduce(bits * (axes @ axes.T < OPPOSITE), axis=1)
    return (rounded @ axes.T).argmax(axis=-1), np.stack([bits, opposites])


def _opposed(centres: Floats, classes: Indices, reach: float) -> NDArray[np.bool_]:
    """Mark at least those cells that have an opposite cell's centre within `reach` of theirs."""
    dim = len(centres)
    offsets = centres - centres.min(axis=1, keepdims=True)
    spacing = max(reach, offsets.max() / 2**20, 1e-300)  # three bin numbers must fit in a key
    strides = 1 << 21 * np.arange(dim)[::-1]
    bins, home = np.unique(strides @ (offsets / spacing).astype(np.int64), return_inverse=True)
    bits, opposites = _directions(dim)[1]
    inside, around = np.zeros((2, len(bins)), np.uint64)
    np.bitwise_or.at(inside, home, bits[classes])
    for shift in np.array(list(product((-1, 0, 1), repeat=dim))) @ strides:
        found = np.searchsorted(bins, bins + shift).clip(max=len(bins) - 1)
        around |= inside[found] * (bins[found] == bins + shift)
    return around[home] & opposites[classes] != 0
