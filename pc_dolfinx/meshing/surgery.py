"""Changes of topology at a pinch-off. The results are valid but rough: remesh them."""

import numpy as np

from pc_dolfinx.geometry import topology, validity
from pc_dolfinx.geometry.base import Shape
from pc_dolfinx.geometry.cells import Floats, Indices, area_vectors, dot, norm, unit
from pc_dolfinx.geometry.contact import crossings
from pc_dolfinx.geometry.topology import edge_keys
from pc_dolfinx.meshing.necks import Neck, Section, find_neck, section
from pc_dolfinx.support.errors import RemeshError

__all__ = ["Neck", "cut_curve_neck", "cut_film", "cut_neck", "find_neck"]

THIN = 1.5  # the part that goes is at most this much wider than the waist
LONGEST = 10  # and reaches at most this many radii from it
DOME = np.radians([25, 50, 70])  # the latitudes of a cap's rings


def cut_neck(shape: Shape, neck: Neck) -> Shape:
    """Remove the thin part of a tube and cap both ends: one more piece, or one handle fewer."""
    reaches = np.array([_thin_length(shape, neck, way) for way in (neck.axis, -neck.axis)])
    failures = []
    for share, dome in (1, 0.7), (1, 0.0), (0.5, 0.0), (0.2, 0.0):
        try:
            return _valid(*_without_tube(shape, neck, share * reaches, dome))
        except RemeshError as error:
            failures.append(error)
    raise RemeshError(f"The neck at {validity.place(neck.centre)} cannot be cut: {failures[0]}.")


def cut_film(shape: Shape, place: Floats) -> Shape:
    """Part an open curve where it has thinned down to the substrate, near `place`."""
    points, heights, (ahead, behind) = shape.points, shape.points[:, 1], _links(shape)
    failure = f"The film cannot be cut at {validity.place(place)}"
    low = int(norm(points - place).argmin())
    while min(ahead[low], behind[low]) >= 0:
        if heights[lower := min(ahead[low], behind[low], key=heights.item)] >= heights[low]:
            break
        low = lower
    if heights[low] > 0.2 * heights[shape.labels == shape.labels[low]].max():
        raise RemeshError(f"{failure}: it is not thin there.")

    gone, ends, kept = [low], [], []
    for link in behind, ahead:
        last = low
        while link[last] >= 0 and heights[link[last]] <= THIN * max(heights[low], 0):
            gone.append(last := link[last])
        if link[last] < 0:
            raise RemeshError(f"{failure}: that is its edge.")
        kept.append(link[last])
        ends.append((0.75 * points[last, 0] + 0.25 * points[link[last], 0], 0.0))
    new = [(kept[0], len(points)), (len(points) + 1, kept[1])]
    cells = np.vstack([shape.cells[~np.isin(shape.cells, gone).any(axis=1)], new])
    try:
        return _valid(np.vstack([points, ends]), cells)
    except RemeshError as error:
        raise RemeshError(f"{failure}: {error}.") from None


def cut_curve_neck(shape: Shape, place: Floats) -> Shape:
    """Part a curve whose two sides nearly touch through the material, near `place`."""
    points, (ahead, behind) = shape.points, _links(shape)
    failure = f"The curve cannot be cut at {validity.place(place)}"
    corners = points[shape.cells]
    normals = unit(area_vectors(corners))
    mine = norm(offsets := _offsets(corners, place)).argmin()
    offsets = _offsets(corners, place + offsets[mine])
    opposite = (normals @ normals[mine] < -0.3) & (dot(offsets, normals) > 0)
    other = np.where(opposite, norm(offsets), np.inf).argmin()
    width = norm(offsets[other])
    if not opposite[other] or offsets[other] @ normals[mine] > 0 or width > 0.05 * shape.size:
        raise RemeshError(f"{failure}: it has no thin neck there.")

    # Walk along both sides, in both directions, to where they have drawn apart.
    wide = max(THIN * width, 0.3 * norm(corners[mine, 1] - corners[mine, 0]))
    removed = np.isin(np.arange(len(points)), shape.cells[[mine, other], 0])  # by first point
    bridges = []
    for one, two in (mine, other), (other, mine):
        head, tail = shape.cells[one, 1], shape.cells[two, 0]
        while norm(points[head] - points[tail]) < wide and ahead[head] not in (-1, tail):
            if norm(points[ahead[head]] - points[tail]) < norm(points[head] - points[behind[tail]]):
                removed[head], head = True, ahead[head]
            elif behind[tail] >= 0:
                removed[tail := behind[tail]] = True
            else:
                break
        if head == tail or ahead[head] in (-1, tail) or behind[tail] < 0:
            raise RemeshError(f"{failure}: that is a tip, with nothing beyond it.")
        bridges.append((tail, head))
    try:
        return _valid(points, np.vstack([shape.cells[~removed[shape.cells[:, 0]]], bridges]))
    except RemeshError as error:
        raise RemeshError(f"{failure}: {error}.") from None


def _links(shape: Shape) -> Indices:
    """For each point of a curve, the next one and the one before; −1 at an end."""
    links = np.full((2, len(shape.points)), -1)
    links[0, shape.cells[:, 0]], links[1, shape.cells[:, 1]] = shape.cells.T[::-1]
    return links


def _offsets(segments: Floats, point: Floats) -> Floats:
    """From `point` to the nearest place on each segment."""
    starts, edges = segments[:, 0] - point, segments[:, 1] - segments[:, 0]
    return starts + (-dot(starts, edges) / dot(edges, edges)).clip(0, 1)[:, None] * edges


def _thin_length(shape: Shape, neck: Neck, way: Floats) -> float:
    """How far from its waist a tube stays thin and straight; half a radius at least."""
    length = neck.radius / 2
    while length < LONGEST * neck.radius:
        origin = neck.centre + 1.3 * length * way
        loop = section(shape.points, shape.cells, origin, way)
        if not loop or loop.radius > THIN * neck.radius or norm(loop.centre - origin) > neck.radius:
            break
        length *= 1.3
    return length


def _without_tube(shape: Shape, neck: Neck, reaches: Floats, dome: float) -> tuple[Floats, Indices]:
    """Sever the tube at both `reaches` from its waist, and drop the piece between."""
    points, cells, inner = shape.points, shape.cells, []
    for reach, way in zip(reaches, (neck.axis, -neck.axis), strict=True):
        origin = neck.centre + reach * way
        if (loop := section(points, cells, origin, way)) is None:
            raise RemeshError("the surface is not a tube there")
        start = len(points)
        points, cells, rim = _severed(points, cells, loop, (points - origin) @ way > 0)
        inner.append(start)
        points, cells = _capped(points, cells, rim, -way * dome * min(reach, loop.radius))
    labels = topology.point_labels(len(points), cells)
    middle = labels[cells[:, 0]] == labels[inner[0]]
    tube = Shape.unchecked(points[(piece := topology.compact(cells[middle]))[0]], piece[1])
    if labels[inner[0]] != labels[inner[1]] or tube.size > 4 * (reaches.sum() + THIN * neck.radius):
        raise RemeshError("the surface is not a tube there")
    return points, cells[~middle]


def _severed(
    points: Floats, cells: Indices, loop: Section, beyond: np.ndarray
) -> tuple[Floats, Indices, Indices]:
    """Open the mesh along `loop`. The new points come twice, those on the near side first.

    Also returns the edges around the opening of the side that lies `beyond`.
    """
    a, b, c = loop.triangles.T
    keys = edge_keys(loop.triangles[:, [0, 1, 0, 2]].reshape(-1, 2))
    _, first, cut = np.unique(keys, return_index=True, return_inverse=True)
    starts, ends = points[a, None], points[loop.triangles[:, 1:]]
    # Staying clear of the old points keeps every triangle's area above zero.
    ring = (starts + loop.fractions.clip(0.02, 0.98)[..., None] * (ends - starts)).reshape(-1, 3)
    cut = len(points) + cut.reshape(-1, 2).T
    (p, q), (r, s) = cut + len(first) * beyond[a], cut + len(first) * ~beyond[a]
    new = np.hstack([[a, p, q], [r, b, c], [r, c, s]]).T
    rim = np.where(beyond[a], [p, q], [s, r]).T
    points = np.vstack([points, ring[first], ring[first]])
    return points, np.vstack([np.delete(cells, loop.rows, axis=0), new]), rim


def _capped(points: Floats, cells: Indices, rim: Indices, rise: Floats) -> tuple[Floats, Indices]:
    """Close the opening inside the edges `rim` with a dome whose top is `rise` from its centre."""
    ring, links = topology.compact(rim)
    outline = points[ring]
    centre = np.average(points[rim].mean(axis=1), 0, norm(points[rim[:, 1]] - points[rim[:, 0]]))
    (a, b), new = rim.T, []
    for latitude in DOME:
        c, d = len(points) + links.T
        new += [[b, a, c], [b, c, d]]
        level = centre + np.cos(latitude) * (outline - centre) + np.sin(latitude) * rise
        points, a, b = np.vstack([points, level]), c, d
    new.append([b, a, np.full(len(a), len(points))])
    return np.vstack([points, centre + rise]), np.vstack([cells, np.hstack(new).T])


def _valid(points: Floats, cells: Indices) -> Shape:
    used, cells = topology.compact(cells)
    if len(places := crossings(points[used], cells)[1]):
        raise RemeshError(f"the pieces would cross at {validity.place(places[0])}")
    return Shape.unchecked(points[used], cells)
