"""Give a new mesh the area or volume that the old one enclosed."""

import numpy as np

from pc_dolfinx.geometry.base import Shape, moved_to, volumes_of
from pc_dolfinx.geometry.cells import Floats, Indices, area_vectors, corners_of, dot, total, unit
from pc_dolfinx.support.errors import RemeshError


def with_volume(part: Shape, volume: float, sizes: Floats | float) -> Shape:
    """One component, offset along its normals in proportion to the local edge length `sizes`."""
    return with_volumes(part, part.labels, np.array([volume]), np.zeros(len(part.points)) + sizes)


def with_volumes(shape: Shape, groups: Indices, volumes: Floats, reach: Floats) -> Shape:
    """Each group of components, offset along its normals by less than half of each point's `reach`.

    `groups` has a number for each point. A group with no reach stays as it is.
    """

    def gradient(points: Floats) -> Floats:
        shares = area_vectors(corners_of(points, shape.cells)).repeat(shape.dim, axis=0)
        return total(shape.cells.ravel(), shares / shape.dim)

    direction = unit(gradient(shape.points)) * reach[:, None]
    # The boundary slides, and the points near it do not sink through.
    freedom = (shape.held_by.heights(shape.points) / reach.clip(min=1e-100)).clip(0, 1)
    direction[:, shape.held_by.held_axes(shape.dim)] *= freedom[:, None]
    owners = np.zeros(shape.components, np.int64)
    owners[shape.labels] = groups
    offsets, points = np.zeros(len(volumes)), shape.points
    for _ in range(20):
        missing = volumes - np.bincount(owners, volumes_of(shape, points))
        rates = np.bincount(groups, dot(gradient(points), direction))
        offsets += (steps := missing / np.where(rates == 0, np.inf, rates))
        points = shape.points + offsets[groups, None] * direction
        if not np.abs(offsets).max() < 0.5:
            break
        if np.abs(steps).max() < 1e-8:  # Newton's method: what is left is the square of this
            return moved_to(shape, points)
    raise RemeshError("the new mesh is too far from the old one to restore its volume")
