"""Every change of topology: thin material is taken away, thin gaps are filled, specks go."""

from collections.abc import Sequence
from math import gamma, pi

import numpy as np
from scipy.spatial import KDTree

from pc_dolfinx.geometry import topology
from pc_dolfinx.geometry.base import Shape
from pc_dolfinx.geometry.booleans import balls, shape_of, solid_of
from pc_dolfinx.geometry.cells import Floats, Indices, Mask, area_vectors, edge_lengths, norm
from pc_dolfinx.geometry.enclosure import contacts_by_component
from pc_dolfinx.geometry.parts import part_of, rescaled, restored
from pc_dolfinx.geometry.walls import PINNED
from pc_dolfinx.meshing.remeshing.healing import require_no_crossing
from pc_dolfinx.meshing.remeshing.local import dress
from pc_dolfinx.meshing.remeshing.volume import shortfalls, with_volumes
from pc_dolfinx.meshing.spots import Spot
from pc_dolfinx.support.errors import InputError, RemeshError

SWELLING = 0.12  # of the width: the most that the surface rises to take lost volume back


def are_specks(volumes: Floats, contacts: Indices, width: float, dim: int) -> Mask:
    """The pieces that hold less than a ball of this diameter, but for the largest and pinned."""
    specks = np.abs(volumes) < (pi**0.5 * width / 2) ** dim / gamma(dim / 2 + 1)
    specks[np.abs(volumes).argmax()] = False
    return specks & (contacts < PINNED)


def specks_of(shape: Shape, width: float) -> Mask:
    """`are_specks` for the components of a shape."""
    return are_specks(shape.volumes, contacts_by_component(shape), width, shape.dim)


def operate(
    shape: Shape, spots: Sequence[Spot], width: float, least: float, sizes: Floats, finest: float
) -> Shape:
    """`shape` without the `spots`, and without pieces smaller than `least`. The volume stays.

    Its points want edges of these `sizes`, and the wounds get edges of length `finest`.
    """
    raw = _carved(shape, spots, width) if spots else shape
    new, old = _without_specks(raw, least), KDTree(shape.points)
    distances, nearest = old.query(new.points)
    wounds = distances > 1e-6 * width
    if shape.dim == 2:  # the library drops the points of straight sides
        lengths = edge_lengths(new.points[new.cells])[:, 0]
        wounds[new.cells[lengths > 1.01 * edge_lengths(shape.points[shape.cells]).max()]] = True
    if wounds.any():
        new = _without_specks(dress(new, wounds, np.where(wounds, finest, sizes[nearest])), least)
    specks = shape.points[specks_of(shape, least)[shape.labels]]
    places = np.vstack([specks, *(spot.centres for spot in spots)])
    new = _with_old_volumes(new, shape, old, places, width)
    require_no_crossing(new, old.query(new.points)[0] > 0)
    return new


def _without_specks(shape: Shape, least: float) -> Shape:
    specks = specks_of(shape, least)
    return part_of(shape, ~specks[shape.labels[shape.cells[:, 0]]]) if specks.any() else shape


def _carved(shape: Shape, spots: Sequence[Spot], width: float) -> Shape:
    """The gaps are filled first, so that nothing that was cut is joined again."""
    origin, unit = shape.points.mean(axis=0), 2.0 ** round(np.log2(width))
    source = rescaled(shape, origin, unit)
    try:
        solid = solid_of(source)
    except InputError as error:
        raise RemeshError(str(error)) from None
    for is_gap in True, False:
        if alike := [spot for spot in spots if spot.is_gap == is_gap]:
            centres = np.vstack([spot.centres for spot in alike]) - origin
            tool = balls(centres / unit, np.concatenate([spot.radii for spot in alike]) / unit)
            solid = solid + tool if is_gap else solid - tool
    if (carved := shape_of(solid, source)) is None:
        raise RemeshError("all of the shape is thinner than the smallest size")
    new = restored(carved, shape, origin, unit)
    if (new.contacts >= PINNED).sum() != (shape.contacts >= PINNED).sum():
        raise RemeshError("the cut would reach the pinned boundary")
    return new


def _with_old_volumes(new: Shape, old: Shape, tree: KDTree, places: Floats, width: float) -> Shape:
    """What was gained or lost goes back near these `places`, to the pieces that it came from."""
    families = _families(new, old, tree, width)
    groups = families[old.components :][new.labels]
    volumes = np.bincount(families[: old.components], old.volumes)
    missing = shortfalls(new, groups, volumes)
    shares = norm(area_vectors(new.points[new.cells])).repeat(new.dim) / new.dim
    areas, distances = np.bincount(new.cells.ravel(), shares), KDTree(places).query(new.points)[0]
    reach, weights = 3 * width, np.zeros(len(groups))
    waiting = np.abs(missing) > 1e-12 * np.abs(volumes)
    while waiting.any() and reach < 1e3 * new.size:
        weights = np.where(waiting[groups], (1 - (distances / reach) ** 2).clip(0) ** 2, weights)
        waiting &= np.abs(missing) > SWELLING * width * np.bincount(groups, weights * areas)
        reach *= 1.5
    return with_volumes(new, groups, missing, 2 * width * weights)


def _families(new: Shape, old: Shape, tree: KDTree, width: float) -> Indices:
    """Number the old components and then the new, alike where they share material."""
    distances, nearest = tree.query(new.points)
    least = np.full(new.components, np.inf)
    np.minimum.at(least, new.labels, distances)
    linked = distances <= np.maximum(least[new.labels], 1e-3 * width)
    before, after = old.labels[nearest[linked]], new.labels[linked]
    # A piece that is gone leaves its volume to the nearest.
    if len(gone := np.setdiff1d(np.arange(old.components), before)):
        points = old.points[np.unique(old.labels, return_index=True)[1][gone]]
        heirs = new.labels[KDTree(new.points).query(points)[1]]
        before, after = np.append(before, gone), np.append(after, heirs)
    return topology.connect(old.components + new.components, before, old.components + after)
