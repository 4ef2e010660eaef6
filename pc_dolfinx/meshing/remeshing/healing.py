"""Smooth away the slivers, folds and crossings that remeshing or surgery has left."""

from dataclasses import replace

import numpy as np

from pc_dolfinx.geometry.base import Shape
from pc_dolfinx.geometry.cells import Floats, Indices, Mask, corners_of, dot, smallest_angles, unit
from pc_dolfinx.geometry.contact import crossings
from pc_dolfinx.geometry.nearby import bounding_balls, cells_near
from pc_dolfinx.geometry.topology import at_any, grown
from pc_dolfinx.geometry.validity import TOLERANCE, place
from pc_dolfinx.geometry.walls import PINNED, Walls
from pc_dolfinx.meshing.remeshing.adapt import adapt
from pc_dolfinx.meshing.remeshing.mesh import Mesh
from pc_dolfinx.meshing.remeshing.operations import pulls
from pc_dolfinx.meshing.remeshing.patch import edited, patch_of
from pc_dolfinx.meshing.remeshing.threads import severed, widening
from pc_dolfinx.support.errors import RemeshError

LEAST = 15.0  # degrees
SLIVER = 10.0
WORSE = 0.9  # of the old angle: the tip of a wedge keeps its own, but not exactly
FOLD = np.cos(np.radians(140))  # between the normals of two neighbours
ROUNDS = 8
CLEARANCE = 0.3  # of the size: an edge this short still has an angle above `LEAST` across it
CROSSES = "would cross itself"


class Flaw(RemeshError):
    """A new mesh is unfit at these `places`, and only there."""

    def __init__(self, what: str, places: Floats) -> None:
        super().__init__(what, places)
        self.what, self.places = what, places

    def __str__(self) -> str:
        return f"the new mesh {self.what} at {place(self.places[0])}"


def healed(whole: Mesh, walls: Walls, *, may_sever: bool = False) -> Mesh:
    """With as few flaws around its touched points as some rounds of melting leave."""
    for done in range(ROUNDS):
        if may_sever:
            whole = edited(whole, ~whole.frozen, severed)
        if not (flawed := _flawed(whole, walls)).any():
            break
        whole = melted(whole, grown(whole.cells, flawed, done // 3), walls)
    return whole


def melted(whole: Mesh, hot: Mask, walls: Walls) -> Mesh:
    """The `hot` points give up their detail, and the cells around them are made anew."""

    def melt(patch: Mesh) -> Mesh:
        # Smoothing would draw a thin tube into a line, and its cells into slivers.
        is_thread, outward = widening(patch)
        is_free = hot[patch.sources] & ~patch.pinned
        for _ in range(2):
            step = 0.5 * np.where(is_thread[:, None], outward, pulls(patch)) * is_free[:, None]
            patch = replace(patch, points=patch.points + step)
        return adapt(_off_the_walls(patch, hot[patch.sources], walls))

    return edited(whole, grown(whole.cells, hot), melt)


def creased(whole: Mesh, cosine: float) -> Mask:
    """The ends of the touched edges at which the normals differ by more than this."""
    patch, found = patch_of(whole, ~whole.frozen)[0], np.zeros(len(whole.points), bool)
    found[patch.sources[_bent(patch, cosine)]] = True
    return found


def require_no_crossing(shape: Shape, touched: Mask) -> None:
    """Raise `Flaw` if the cells at the `touched` points meet any other, or a wall."""
    points, contacts = shape.points[touched], shape.contacts[touched]
    # A point of the boundary that is within the tolerance of a wall would count as on it.
    least = 2 * TOLERANCE * shape.size * (contacts > 0) if contacts.any() else 0.0
    sunk = points[(shape.held_by.heights(points, contacts) <= least) & (contacts < PINNED)]
    if len(found := np.vstack([_crossings_at(shape.points, shape.cells, touched)[1], sunk])):
        raise Flaw(CROSSES, found)
    # Where two walls meet, contact lines can pass each other with no cells crossing.
    if len(corners := points[np.bitwise_count(contacts & ~PINNED) > 1]):
        try:
            shape.volumes  # noqa: B018 (it is kept, and the run needs it next)
        except RemeshError:
            raise Flaw("would not be closed by the walls", corners) from None


def require_no_worse(new: Shape, old: Shape, touched: Mask) -> None:
    """Raise `Flaw` for slivers at the `touched` points that are thinner than `old` has."""
    corners = new.points[new.cells[at_any(new.cells, touched)]]
    angles = smallest_angles(corners)
    if (angles < SLIVER).any() and (worse := angles < min(SLIVER, WORSE * old.min_angle)).any():
        raise Flaw("would have a thinner triangle than the old", corners[worse].mean(axis=1))


def _off_the_walls(patch: Mesh, hot: Mask, walls: Walls) -> Mesh:
    """Smoothing draws a short contact line into the next wall, where it has no room for cells."""
    rim = np.flatnonzero(hot & (patch.contacts > 0) & (patch.contacts < PINNED))
    points, contacts = patch.points.copy(), patch.contacts[rim]
    lacks = (CLEARANCE * patch.sizes[rim, None] - walls.distances(points[rim])).clip(min=0)
    points[rim] += np.einsum("kij,kj->ki", walls.projectors(contacts), lacks @ walls.normals)
    return replace(patch, points=points)


def _bent(patch: Mesh, cosine: float) -> Indices:
    sides, normals = patch.edges[patch.twins[patch.edges] >= 0], unit(patch.areas)
    return patch.sides[sides[dot(normals[sides // 3], normals[patch.twins[sides] // 3]) < cosine]]


def _flawed(whole: Mesh, walls: Walls) -> Mask:
    patch = patch_of(whole, ~whole.frozen)[0]
    flawed = walls.heights(whole.points, whole.contacts) < 1e-3 * whole.sizes
    flawed &= ~whole.frozen
    thin = patch.cells[(patch.angles < LEAST) & ~patch.frozen[patch.cells].all(axis=1)]
    flawed[patch.sources[thin]] = flawed[patch.sources[_bent(patch, FOLD)]] = True
    flawed[whole.cells[_crossings_at(whole.points, whole.cells, ~whole.frozen)[0]]] = True
    return flawed


def _crossings_at(points: Floats, cells: Indices, touched: Mask) -> tuple[Indices, Floats]:
    """`crossings`, where one of the pair has a touched point."""
    mine = at_any(cells, touched)
    if mine.mean() < 0.25:
        balls = bounding_balls(corners_of(points, cells.compress(mine, axis=0)))
        near = np.flatnonzero(cells_near(points, cells, *balls))
    else:
        near = np.arange(len(cells))
    pairs, places = crossings(points, cells[near])
    concerned = mine[near[pairs]].any(axis=1)
    return near[pairs[concerned]], places[concerned]
