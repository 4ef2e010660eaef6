"""Walls and pins in a matrix. With the nodes' projectors P, A becomes PAP + I − P.

A Dirichlet condition would serve only walls across a coordinate axis.
"""

import numpy as np
import scipy.sparse
from dolfinx import la
from petsc4py import PETSc

from pc_dolfinx.fem.rim import Rim


class Holding:
    """Edits the blocks of one rank's contributions in place, before the ranks add them up."""

    def __init__(self, matrix: la.MatrixCSR, rim: Rim) -> None:
        size, columns = matrix.block_size[0], matrix.indices
        self._blocks = matrix.data.reshape(-1, size, size)
        rows = np.repeat(np.arange(len(matrix.indptr) - 1), np.diff(matrix.indptr))
        numbers = np.full(max(rows.max(), columns.max()) + 1, -1)
        numbers[rim.nodes] = np.arange(len(rim.nodes))
        self._held = held = np.flatnonzero((numbers[rows] >= 0) | (numbers[columns] >= 0))
        projectors = np.append(rim.widened(size), np.eye(size)[None], axis=0)
        self._left, self._right = (
            projectors[numbers[rows[held]]],
            projectors[numbers[columns[held]]],
        )
        is_diagonal = (rows == columns)[held] & (rows[held] < matrix.index_map(0).size_local)
        self._rest = (np.eye(size) - self._left) * is_diagonal[:, None, None]

    def apply(self) -> None:
        self._blocks[self._held] = self._left @ self._blocks[self._held] @ self._right + self._rest


def held_copy(matrix: PETSc.Mat, rim: Rim) -> PETSc.Mat:
    """The same for an assembled matrix, by PETSc's own products."""
    size, (start, end) = matrix.getBlockSize(), matrix.getOwnershipRange()
    count = (end - start) // size
    blocks = np.tile(np.eye(size), (count, 1, 1))
    nodes, projectors = rim.owned(count, size)
    blocks[nodes] = projectors
    pattern = start // size + np.arange(count), np.arange(count + 1)
    rows = scipy.sparse.bsr_array((blocks, *pattern), shape=(end - start, matrix.size[1])).tocsr()
    indices = [np.asarray(a, PETSc.IntType) for a in (rows.indptr, rows.indices)]
    projector = PETSc.Mat().createAIJ(matrix.sizes, csr=(*indices, rows.data), comm=matrix.comm)
    held = matrix.ptap(projector)
    held.axpy(-1.0, projector)
    held.shift(1.0)
    projector.destroy()
    return held
