"""Recognise a thin tube, of material or of void, by its plane sections."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pc_dolfinx.geometry import topology
from pc_dolfinx.geometry.cells import Floats, Indices, area_vectors, dot, norm, unit
from pc_dolfinx.geometry.topology import edge_keys

WIDEST = 2.5  # a neck's radius over the expected one: a flare lowers the mean curvature
REACH = 3.0  # how far along the tube its waist is looked for, in expected radii


@dataclass(frozen=True, eq=False)
class Neck:
    """The waist of a tube. `radius` is its girth over 2π; a `hole` has the material outside."""

    centre: Floats
    radius: float
    axis: Floats
    hole: bool


@dataclass(frozen=True, eq=False)
class Section:
    """A closed loop in which a plane cuts a surface: one segment a triangle.

    Each triangle is turned so that the plane parts its first corner from the other two.
    """

    rows: Indices
    triangles: Indices
    fractions: Floats  # where the plane cuts the two edges from the first corner
    ends: Floats

    @cached_property
    def lengths(self) -> Floats:
        """The length of each segment."""
        return norm(self.ends[:, 1] - self.ends[:, 0])

    @cached_property
    def radius(self) -> float:
        """The girth over 2π."""
        return float(self.lengths.sum() / (2 * np.pi))

    @cached_property
    def centre(self) -> Floats:
        """The centroid of the loop."""
        return np.average(self.ends.mean(axis=1), axis=0, weights=self.lengths + 1e-300)


def section(points: Floats, cells: Indices, origin: Floats, axis: Floats) -> Section | None:
    """Of the closed loops in the plane through `origin` across `axis`, the nearest."""
    heights = (points - origin) @ axis
    above = (heights > 0)[cells]
    rows = np.flatnonzero(above.any(axis=1) != above.all(axis=1))
    if len(rows) < 3:
        return None
    alone = (above[rows] != (above[rows].sum(axis=1) == 2)[:, None]).argmax(axis=1)
    triangles = cells[rows[:, None], (alone[:, None] + np.arange(3)) % 3]
    first, others = triangles[:, :1], triangles[:, 1:]
    fractions = heights[first] / (heights[first] - heights[others])
    ends = points[first] + fractions[..., None] * (points[others] - points[first])

    links = topology.compact(edge_keys(triangles[:, [0, 1, 0, 2]].reshape(-1, 2)))[1].reshape(-1, 2)
    loops = topology.point_labels(int(links.max()) + 1, links)[links[:, 0]]
    loose = np.bincount(loops, (np.bincount(links.ravel())[links] == 1).any(axis=1)) > 0
    if loose.all():
        return None
    distances = np.where(loose[loops], np.inf, norm(ends - origin).min(axis=1))
    mine = loops == loops[distances.argmin()]
    return Section(rows[mine], triangles[mine], fractions[mine], ends[mine])


def find_neck(points: Floats, cells: Indices, place: Floats, radius: float) -> Neck | None:
    """The tube near `place`, where the mean curvature is about 1 / `radius`, if there is one.

    A tip, a corner, a crease or a small body is not a tube. Only the cells within 6 `radius` of
    `place` matter, and the others may be left out.
    """
    points = (points - place) / radius
    corners = points[cells]
    near = (corners.min(axis=1) < 6).all(axis=1) & (corners.max(axis=1) > -6).all(axis=1)
    used, cells = topology.compact(cells[near])
    points = points[used]
    if not _wraps_around(points, cells) or (found := _waist(points, cells)) is None:
        return None
    waist, axis = found
    if waist.radius > WIDEST or not all(
        _goes_on(points, cells, waist, way) for way in (axis, -axis)
    ):
        return None
    outward = dot(_normals(points, waist), waist.ends.mean(axis=1) - waist.centre)
    hole = bool(outward @ waist.lengths < 0)
    return Neck(place + radius * waist.centre, radius * waist.radius, axis, hole)


def _wraps_around(points: Floats, cells: Indices) -> bool:
    """A quick first test: the normals of a tube do not all lean towards one side."""
    normals = unit(area_vectors(points[cells]))
    return bool(len(cells)) and bool((normals @ unit(normals.sum(axis=0))).min() < 0.1)


def _waist(points: Floats, cells: Indices) -> tuple[Section, Floats] | None:
    """The shortest loop around a tube near the origin, and the normal of its plane."""

    def best(planes: list[tuple[Floats, Floats]]) -> tuple[Section, Floats] | None:
        loops = [(section(points, cells, *plane), plane[1]) for plane in planes]
        tubes = [(loop, axis) for loop, axis in loops if loop and _is_ring(points, loop)]
        return min(tubes, key=lambda tube: round(tube[0].radius, 6), default=None)

    # Directions some 25° apart: the normals of a few stretched triangles do not show the axis.
    k = np.arange(32) + 0.5
    turn, z = k * np.pi * (3 - np.sqrt(5)), k / 32
    axes = np.column_stack([np.cos(turn) * np.sqrt(1 - z**2), np.sin(turn) * np.sqrt(1 - z**2), z])
    found, step = best([(np.zeros(3), axis) for axis in axes]), 1.0
    while found and step > 0.05:
        loop, axis = found
        across = np.linalg.svd(axis[None])[2][1:] * step / 4
        planes = [(loop.centre + sign * step * axis, axis) for sign in (1, -1)]
        planes += [(loop.centre, unit(axis + tilt)) for tilt in (*across, *-across)]
        if (better := best(planes)) and better[0].radius < 0.9999 * loop.radius:
            found = better
        else:
            step /= 2
    return found


def _normals(points: Floats, loop: Section) -> Floats:
    return unit(area_vectors(points[loop.triangles]))


def _is_ring(points: Floats, loop: Section) -> bool:
    """Whether a loop is near the origin and goes around something, unlike one on a slight bump."""
    near = norm(loop.centre) < REACH + min(loop.radius, WIDEST)
    return bool(near and norm(loop.lengths @ _normals(points, loop)) < 0.85 * loop.lengths.sum())


def _goes_on(points: Floats, cells: Indices, waist: Section, way: Floats) -> bool:
    """Whether the surface leads away from the waist on this side, and does not taper."""
    ahead = (points - waist.centre) @ way > 0
    edges = topology.sides(cells)
    labels = topology.point_labels(len(points), edges[ahead[edges].all(axis=1)])
    reached = np.isin(labels, labels[waist.triangles[ahead[waist.triangles]]])
    if norm(points[reached] - waist.centre).max(initial=0) < max(2.5 * waist.radius, 1):
        return False
    origin = waist.centre + 2 * waist.radius * way
    further = section(points, cells[reached[cells].any(axis=1)], origin, way)
    return further is None or further.radius > 0.93 * waist.radius
