"""The scalar stiffness matrix of linear elements."""

import numpy as np
import ufl
from dolfinx import fem, la

from pc_dolfinx.fem.compiler import compile_form
from pc_dolfinx.fem.interface import Interface, copy_columns
from pc_dolfinx.fem.solvers.compressed import Rows
from pc_dolfinx.fem.solvers.kernels import Kernels
from pc_dolfinx.geometry.cells import Floats


class Stiffness:
    """K = (∇φⱼ, ∇φᵢ). With an isotropic energy, it gives the tension on any positions."""

    def __init__(self, interface: Interface, dx: ufl.Measure, work: la.Vector) -> None:
        self._interface, self._product, space = interface, work, interface.scalar_space
        u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        self.form = compile_form(ufl.inner(ufl.grad(u), ufl.grad(v)) * dx)
        self._matrix = fem.create_matrix(self.form)
        self._rows = Rows.viewing(self._matrix, interface.comm)
        kernel = Kernels(interface.dim + 1, float, interface.comm).differences
        self._times = kernel.given(*self._rows.pattern, self._rows.values)
        self._assembled_on: Floats | None = None

    def on(self, positions: Floats) -> Rows:
        """The matrix on this geometry, until another is asked for."""
        if positions is not self._assembled_on:
            self._interface.place(positions)
            self._matrix.data.fill(0.0)
            fem.assemble_matrix(self._matrix, self.form)
            self._matrix.scatter_reverse()
            self._assembled_on = positions
        return self._rows

    def times(self, vectors: Floats, positions: Floats) -> Floats:
        """K on these `positions`, times a nodal array of `vectors`."""
        rows, width = self.on(positions), self._interface.dim + 1
        own = copy_columns(vectors[: rows.count], np.zeros((rows.count, width)))
        self._times(rows.halo.extended(own), self._product.array)
        self._product.scatter_forward()
        return self._product.array.reshape(-1, width)[:, :-1].copy(order="F")
