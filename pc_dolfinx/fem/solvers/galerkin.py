"""A coarse level's matrix, and the way to it and back."""

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from pc_dolfinx.fem.solvers.compressed import Rows
from pc_dolfinx.fem.solvers.halo import Halo
from pc_dolfinx.fem.solvers.kernels import Kernels
from pc_dolfinx.geometry.cells import Floats


class Transfer:
    """Multiplies each component by a scalar matrix."""

    def __init__(self, matrix: Rows, kernels: Kernels) -> None:
        self._matrix, self._kernel = matrix, kernels.transfer.given(*matrix.pattern, matrix.values)

    def __call__(self, x: Floats) -> Floats:
        out = np.empty((self._matrix.count, x.shape[1]))
        self._kernel(self._matrix.halo.extended(x), out)
        return out


class Galerkin:
    """`coarse` is PᵀAP, for the `fine` A and a scalar `interpolation` P of each component."""

    def __init__(self, fine: Rows, interpolation: PETSc.Mat, kernels: Kernels) -> None:
        self._fine, self._kernels, comm = fine, kernels, fine.comm
        transposed = interpolation.copy().transpose()
        down, up = Rows.of(transposed, comm), Rows.of(interpolation, comm)
        transposed.destroy()
        self._down = down
        self.restricted, self.interpolated = Transfer(down, kernels), Transfer(up, kernels)

        # This rank's rows of Pᵀ reach some rows of A, and those reach some of P.
        a_starts, a_columns, self._entries = fine.with_ghosts(down.halo)
        reached = Halo(fine.count, a_columns, comm)
        p_starts, p_columns, p_entries = up.with_ghosts(reached)
        self._a = a_starts, reached.local(a_columns)
        product = (
            _ones(*down.pattern[1:], len(a_starts) - 1)
            @ _ones(*self._a, len(p_starts) - 1)
            @ _ones(p_starts, p_columns, up.halo.total)
        )
        product.sort_indices()
        blocks = np.empty((product.nnz, *fine.values.shape[1:]))
        self.coarse = Rows(product.indptr, product.indices, blocks, down.count, comm)
        self._p = p_starts, self.coarse.halo.local(p_columns), p_entries.extended(up.values)

    def update(self) -> None:
        """Follow the fine matrix as it stands."""
        down, own, coarse = self._down, self._fine.values, self.coarse
        a = *self._a, len(own), own, self._entries.fetch(own)
        places = np.empty(coarse.count + len(coarse.halo.ghosts), np.int32)
        coarse.values.fill(0.0)
        self._kernels.galerkin(
            *down.pattern, down.values, *a, *self._p, *coarse.pattern[1:], coarse.values, places
        )


def _ones(starts: np.ndarray, columns: np.ndarray, width: int) -> csr_array:
    return csr_array((np.ones(len(columns), bool), columns, starts), (len(starts) - 1, width))
