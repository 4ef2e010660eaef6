"""Measures of single cells. `corners` is `points[cells]`: segments in 2D, triangles in 3D."""

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
type Indices = NDArray[np.int64]
type Mask = NDArray[np.bool_]


def dot(a: Floats, b: Floats) -> Floats:
    """Row-by-row scalar product."""
    return np.einsum("...i,...i->...", a, b)


def norm(vectors: Floats) -> Floats:
    """Row-by-row length."""
    return np.sqrt(dot(vectors, vectors))


def unit(vectors: Floats) -> Floats:
    """Rows scaled to length 1; zero stays zero."""
    return vectors / norm(vectors).clip(min=1e-300)[..., None]


def angle(a: Floats, b: Floats) -> Floats:
    """Radians between unit vectors, accurate for small angles too."""
    return 2 * np.arctan2(norm(a - b), norm(a + b))


def total(labels: Indices, values: Floats, count: int = 0) -> Floats:
    """For each label, the sum of the rows that carry it."""
    columns = values.reshape(len(values), np.prod(values.shape[1:], dtype=int)).T
    sums = np.column_stack([np.bincount(labels, column, count) for column in columns])
    return sums.astype(np.float64).reshape(-1, *values.shape[1:])


def spiral(count: int) -> Floats:
    """Unit vectors that cover the sphere evenly."""
    k = np.arange(count)
    z, turn = (2 * k + 1) / count - 1, np.pi * (3 - np.sqrt(5)) * k
    radius = np.sqrt(1 - z * z)
    return np.column_stack([radius * np.cos(turn), radius * np.sin(turn), z])


def corners_of(points: Floats, cells: Indices) -> Floats:
    """`points[cells]`, laid out so that arithmetic runs along the cells: several times faster."""
    return np.ascontiguousarray(points.T).take(cells.T, axis=1).T


def area_vectors(corners: Floats) -> Floats:
    """Outward normal times length or area."""
    a = (corners[:, 1] - corners[:, 0]).T
    if corners.shape[1] == 2:
        return np.array([a[1], -a[0]]).T
    b = 0.5 * (corners[:, 2] - corners[:, 0]).T
    return np.array([a[i] * b[j] - a[j] * b[i] for i, j in ((1, 2), (2, 0), (0, 1))]).T


def cone_volumes(corners: Floats, apex: Floats) -> Floats:
    """Signed area or volume between each cell and `apex`."""
    return dot(corners[:, 0] - apex, area_vectors(corners)) / corners.shape[1]


def edge_lengths(corners: Floats) -> Floats:
    """One column for segments, three for triangles."""
    if corners.shape[1] == 2:
        return norm(corners[:, 1:] - corners[:, :1])
    return norm(np.roll(corners, -1, axis=1) - corners)


def smallest_angles(corners: Floats) -> Floats:
    """Each triangle's smallest angle in degrees."""
    edges = np.sort(edge_lengths(corners), axis=1)
    sines = 2 * norm(area_vectors(corners)) / np.maximum(edges[:, 1] * edges[:, 2], 1e-300)
    return np.degrees(np.arcsin(np.minimum(sines, 1.0)))
