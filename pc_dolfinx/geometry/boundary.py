"""What holds the edge of an open shape. The substrate is the one kind there is."""

import numpy as np

from pc_dolfinx.geometry.cells import Floats


class Boundary:
    """This base holds nothing, and stands in for closed shapes. Arrays have a row a point."""

    def held_axes(self, dim: int) -> list[int]:
        """The coordinates that a node on the boundary cannot change."""
        return []

    def normal(self, dim: int) -> list[int]:
        """The unit vector from it towards the body."""
        return [int(axis in self.held_axes(dim)) for axis in range(dim)]

    def heights(self, points: Floats) -> Floats:
        """The distances from it, positive on the body's side."""
        return np.full(points.shape[:-1], np.inf)

    def along(self, vectors: Floats) -> Floats:
        """A copy without the parts that lead off it."""
        vectors = vectors.copy()
        vectors[..., self.held_axes(vectors.shape[-1])] = 0.0
        return vectors

    def nearest(self, points: Floats) -> Floats:
        """The nearest points on it. Cones from there close the shape's volume."""
        return points.copy()


class Substrate(Boundary):
    """The plane where the last coordinate is 0."""

    def held_axes(self, dim: int) -> list[int]:
        return [dim - 1]

    def heights(self, points: Floats) -> Floats:
        return points[..., -1]

    def nearest(self, points: Floats) -> Floats:
        return self.along(points)
