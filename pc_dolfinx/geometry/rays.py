"""How far it is along a normal to the other side: through the material, or across a gap."""

import numpy as np
from scipy.spatial import KDTree

from pc_dolfinx.geometry.cells import Floats, Indices, area_vectors, dot, norm, unit
from pc_dolfinx.geometry.topology import members

FACING = -0.35  # the cosine between two normals, below which they are on opposite sides


class Targets:
    """Cells with these `corners`, for rays of the length `reach`."""

    def __init__(self, corners: Floats, reach: float) -> None:
        self.corners, self.reach, self.faces = corners, reach, unit(area_vectors(corners))
        self.centres = corners.mean(axis=1)
        self.radii = norm(corners - self.centres[:, None]).max(axis=1)
        # With the normals in the keys, a ray's own side is far off.
        spans = reach / 2 + self.radii
        self._weight, self._trees = 0.6 * spans.max(initial=0), []
        keys = np.hstack([self.centres, self._weight * self.faces])
        for rows in members(np.log2(spans / spans.min(initial=np.inf)).astype(np.int64)):
            if len(rows):
                radius = np.hypot(spans[rows].max(), self._weight * np.sqrt(2 + 2 * FACING))
                self._trees.append((rows, KDTree(keys[rows], balanced_tree=False), radius))

    def across(self, origins: Floats, normals: Floats) -> tuple[Floats, Indices]:
        """The signed distance to the nearest cell that faces the other way, and that cell.

        Where there is none within reach, they are infinity and −1.
        """
        ray, cell = self._pairs(origins, normals)
        offsets = self.centres[cell] - origins[ray]
        aside = dot(offsets, offsets) - dot(offsets, normals[ray]) ** 2
        ray, cell = (each[aside <= self.radii[cell] ** 2] for each in (ray, cell))
        cosines = dot(normals[ray], self.faces[cell])
        ray, cell, cosines = (each[cosines < FACING] for each in (ray, cell, cosines))

        offsets, faces = self.corners[cell] - origins[ray, None], self.faces[cell]
        distances = dot(offsets[:, 0], faces) / cosines
        offsets -= (distances[:, None] * normals[ray])[:, None]
        if faces.shape[1] == 2:
            hits = dot(offsets[:, 0], offsets[:, 1]) <= 0
        else:
            weights = dot(np.cross(offsets, np.roll(offsets, -1, axis=1)), faces[:, None])
            hits = weights.min(axis=1, initial=np.inf) >= -1e-6 * weights.sum(axis=1)
        rows = np.flatnonzero(hits & (np.abs(distances) < self.reach))
        rows = rows[np.argsort(-np.abs(distances[rows]))]  # the nearest is written last
        nearest, met = np.full(len(origins), np.inf), np.full(len(origins), -1)
        nearest[ray[rows]], met[ray[rows]] = distances[rows], cell[rows]
        return nearest, met

    def _pairs(self, origins: Floats, normals: Floats) -> Indices:
        """Rays, and the cells near the middles of their two halves."""
        pairs = [np.empty((2, 0), np.int64)]
        for half in self.reach / 2, -self.reach / 2:
            keys = np.hstack([origins + half * normals, -self._weight * normals])
            rays = KDTree(keys, balanced_tree=False)
            for rows, cells, radius in self._trees:
                found = rays.sparse_distance_matrix(cells, radius, output_type="ndarray")
                pairs.append(np.array([found["i"], rows[found["j"]]]))
        return np.hstack(pairs)
