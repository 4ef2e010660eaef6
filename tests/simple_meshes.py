"""Small meshes whose measures are known exactly, as bare arrays."""

import numpy as np
from hypothesis import settings
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=40)

CORNERS = np.array([[x, y, z] for x in (0, 1) for y in (0, 1) for z in (0, 1)], float)
QUADS = np.array(
    [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [1, 5, 7, 3], [0, 2, 6, 4]]
)
TRIANGLES = QUADS[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)  # the last two are the floor


def cube(side=1.0, at=0.0):
    return CORNERS * side + at, TRIANGLES.copy()


def loop(points):
    index = np.arange(len(points))
    return np.array(points, float), np.column_stack([index, np.roll(index, -1)])


def square(side=1.0, at=0.0):
    return loop(np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * side + at)


def circle(count):
    angle = 2 * np.pi * np.arange(count) / count
    return loop(np.column_stack([np.cos(angle), np.sin(angle)]))


def sphere(count):
    z = 1 - (2 * np.arange(count) + 1) / count
    angle, radius = np.arange(count) * np.pi * (3 - np.sqrt(5)), np.sqrt(1 - z**2)
    points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z])
    cells = ConvexHull(points).simplices.astype(np.int64)
    return points, np.where(np.linalg.det(points[cells])[:, None] > 0, cells, cells[:, ::-1])


def together(*meshes):
    starts = np.cumsum([0] + [len(points) for points, _ in meshes])
    cells = [cells + start for (_, cells), start in zip(meshes, starts, strict=False)]
    return np.vstack([points for points, _ in meshes]), np.vstack(cells)


def rotated(points, rng):
    if points.shape[1] == 3:
        return points @ Rotation.from_quat(rng.normal(size=4)).as_matrix()
    return points @ Rotation.from_euler("z", rng.uniform(0, 7)).as_matrix()[:2, :2]


def wire(ripple, length, around=32, along=26):
    """An open tube r = 1 + ripple cos(πx/length) on staggered rings."""
    ring, k = np.divmod(np.arange((along + 1) * around), around)
    x, angle = length * ring / along, 2 * np.pi * (k + ring / 2) / around
    radius = 1 + ripple * np.cos(np.pi * x / length)
    a, b = np.arange(along * around), (ring * around + (k + 1) % around)[:-around]
    cells = np.hstack([[a, b, a + around], [b, b + around, a + around]]).T
    return np.column_stack([x, radius * np.cos(angle), radius * np.sin(angle)]), cells
