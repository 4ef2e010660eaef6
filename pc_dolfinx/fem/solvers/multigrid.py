"""V-cycles on the whole system, with a cost and a memory that grow linearly."""

from functools import cached_property

import numpy as np

from pc_dolfinx.fem.solvers.coarsening import interpolations
from pc_dolfinx.fem.solvers.compressed import Rows
from pc_dolfinx.fem.solvers.factors import Factors
from pc_dolfinx.fem.solvers.galerkin import Galerkin
from pc_dolfinx.fem.solvers.kernels import Kernel, Kernels
from pc_dolfinx.fem.solvers.matrix import BlockMatrix
from pc_dolfinx.fem.solvers.preconditioners import Preconditioner
from pc_dolfinx.geometry.cells import Floats

# A second cycle on this level is cheap, and saves large meshes a tenth of their rounds.
TWICE_AT = 2


class Level:
    """A matrix and its smoother, in single precision: reading them is most of a cycle's time."""

    def __init__(self, matrix: Rows, kernels: Kernels, below: Galerkin) -> None:
        self.matrix, self._kernels, self.below = matrix, kernels, below
        self.smoother = Factors(matrix, kernels, is_exact=False)

    def update(self) -> None:
        vars(self).pop("_residual", None)
        self.smoother.update()

    def residual(self, x: Floats, b: Floats) -> Floats:
        out = np.empty_like(b)
        self._residual(self.matrix.halo.extended(x), b, out)
        return out

    @cached_property
    def _residual(self) -> Kernel:
        with np.errstate(over="ignore"):  # the rounds then fail, and a sturdier solver takes over
            blocks = self.matrix.values.astype(self._kernels.real)
        return self._kernels.residual.given(*self.matrix.pattern, blocks)


class Multigrid(Preconditioner):
    """Smoothed aggregation on the scalar stiffness matrix gives the interpolation, which serves
    every component. Block ILU smooths position and potential together, for any step size.
    """

    def __init__(self, matrix: BlockMatrix) -> None:
        super().__init__(matrix, cost=12)
        rows, single = matrix.rows, Kernels(matrix.block_size, np.float32, matrix.comm)
        self._levels: list[Level] = []
        for interpolation in interpolations(matrix):
            below = Galerkin(rows, interpolation, matrix.kernels)
            interpolation.destroy()
            self._levels.append(Level(rows, single, below))
            rows = below.coarse
        self._coarsest = Factors(rows, matrix.kernels, is_exact=True)

    def update(self) -> None:
        for level in self._levels:
            level.update()
            level.below.update()
        self._coarsest.update()

    def solve(self, b: Floats, depth: int = 0) -> Floats:
        if depth == len(self._levels):
            return self._coarsest.solve(b)
        x = self._cycle(b, depth)
        if depth == TWICE_AT:
            x -= self._cycle(self._levels[depth].residual(x, b), depth)
        return x

    def _cycle(self, b: Floats, depth: int) -> Floats:
        level, kronecker = self._levels[depth], self.matrix.kronecker
        residual = kronecker.residual if kronecker and depth == 0 else level.residual
        # Without this first pass, short steps on a rough mesh take up to four times the rounds.
        x = level.smoother.solve(b)
        coarse_error = self.solve(level.below.restricted(residual(x, b)), depth + 1)
        x -= level.below.interpolated(coarse_error)
        x -= level.smoother.solve(residual(x, b))
        return x
