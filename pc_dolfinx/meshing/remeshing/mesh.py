"""A triangle mesh that knows its sharp features. Side 3f + i starts at corner i of triangle f."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pc_dolfinx.geometry import topology
from pc_dolfinx.geometry.cells import (
    Floats,
    Indices,
    Mask,
    area_vectors,
    edge_lengths,
    norm,
    smallest_angles,
    total,
    unit,
)


def spread(starts: Floats, ends: Floats, spacing: Floats | float) -> tuple[Floats, Indices]:
    """Points at most `spacing` apart along each segment, and the segment that each lies on."""
    counts = np.ceil(norm(ends - starts) / spacing).astype(np.int64).clip(min=1)
    rows = np.repeat(np.arange(len(counts)), counts)
    along = (np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows] + 0.5) / counts[rows]
    return starts[rows] + along[:, None] * (ends - starts)[rows], rows


def following(sides: Indices) -> Indices:
    """The next side of the same triangle."""
    return sides - sides % 3 + (sides + 1) % 3


@dataclass(frozen=True, eq=False)
class Mesh:
    """Points may slide along `creases`, which include the boundary; `pinned` ones stay put."""

    points: Floats
    cells: Indices
    creases: Indices
    pinned: Mask

    @cached_property
    def sides(self) -> Indices:
        """The two points of each side."""
        return topology.sides(self.cells)

    @cached_property
    def twins(self) -> Indices:
        """For each side, the same edge in the neighbouring triangle; −1 on the boundary."""
        a, b = topology.shared(self.sides)
        twins = np.full(self.cells.size, -1)
        twins[a], twins[b] = b, a
        return twins

    @cached_property
    def sharp(self) -> Mask:
        """Whether each side is a crease."""
        return np.isin(topology.edge_keys(self.sides), topology.edge_keys(self.creases))

    @cached_property
    def on_crease(self) -> Mask:
        """Whether each point lies on a crease."""
        return np.bincount(self.creases.ravel(), minlength=len(self.points)) > 0

    @cached_property
    def areas(self) -> Floats:
        """Each triangle's outward normal times its area."""
        return area_vectors(self.points[self.cells])

    @cached_property
    def normals(self) -> Floats:
        """A rough normal at each point."""
        return unit(total(self.cells.ravel(), self.areas.repeat(3, axis=0), len(self.points)))

    @cached_property
    def angles(self) -> Floats:
        """Each triangle's smallest angle in degrees."""
        return smallest_angles(self.points[self.cells])

    @cached_property
    def heights(self) -> Floats:
        """Each triangle's width across its longest side."""
        return 2 * norm(self.areas) / edge_lengths(self.points[self.cells]).max(axis=1)

    def compacted(self) -> Self:
        """Without the points that no triangle uses."""
        used, cells = topology.compact(self.cells)
        creases = np.searchsorted(used, self.creases)
        return replace(
            self, points=self.points[used], cells=cells, creases=creases, pinned=self.pinned[used]
        )
