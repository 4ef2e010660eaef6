"""Give a new mesh the area or volume that the old one enclosed."""

import numpy as np

from pc_dolfinx.geometry.base import Shape
from pc_dolfinx.geometry.cells import Floats, area_vectors, dot, total, unit
from pc_dolfinx.support.errors import RemeshError


def with_volume(part: Shape, volume: float, sizes: Floats | float) -> Shape:
    """One component, offset along its normals in proportion to the local edge length `sizes`."""

    def gradient(points: Floats) -> Floats:
        shares = area_vectors(points[part.cells]).repeat(part.dim, axis=0) / part.dim
        return total(part.cells.ravel(), shares)

    direction = unit(gradient(part.points)) * np.reshape(sizes, (-1, 1))
    # The boundary slides, and the points near it do not sink through.
    freedom = (part.held_by.heights(part.points) / sizes).clip(0, 1)
    direction[:, part.held_by.held_axes(part.dim)] *= freedom[:, None]
    offset = 0.0
    for _ in range(20):
        moved = Shape.unchecked(part.points + offset * direction, part.cells)
        step = (volume - moved.enclosed) / dot(gradient(moved.points), direction).sum()
        offset += step
        if not abs(offset) < 0.5:
            break
        if abs(step) < 1e-9:  # Newton's method: what is left is the square of this
            return Shape.unchecked(part.points + offset * direction, part.cells)
    raise RemeshError("the new mesh is too far from the old one to restore its volume")
