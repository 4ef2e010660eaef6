"""One stage's linear system, of which no more is assembled than its solve asks for."""

import numpy as np
import ufl
from dolfinx import fem

from pc_dolfinx.fem.compiler import compile_form
from pc_dolfinx.fem.interface import assemble_nodal, rows_of
from pc_dolfinx.fem.solvers.base import Equations
from pc_dolfinx.fem.solvers.matrix import BlockMatrix
from pc_dolfinx.geometry.cells import Floats
from pc_dolfinx.support.stopwatch import Stopwatch


class Operator:
    """A and b. An old preconditioner needs a residual or two, which cost less than A itself.

    Vectors have a row for each of this rank's own nodes.
    """

    def __init__(self, equations: Equations, stopwatch: Stopwatch) -> None:
        self.a, self.L = compile_form(equations.a), equations.compiled_L()
        assert equations.rim is not None
        self._rim, self._stopwatch = equations.rim, stopwatch
        self.space = equations.a.arguments()[0].ufl_function_space()
        self.is_curve = self.a.mesh.topology.dim == 1
        self.matrix = BlockMatrix(self.a, self._rim, equations.labels)
        self.b = np.zeros((len(equations.labels), self.matrix.block_size))
        self._iterate, self._sums = fem.Function(self.space), fem.Function(self.space).x
        self._iterate_rows = rows_of(self._iterate)
        product, self._load = ufl.action(equations.a, self._iterate), equations.load
        self._residual_form = compile_form(product - equations.L if equations.has_L else product)
        self.is_assembled = False

    def outdate(self) -> None:
        """The mesh or the coefficients have changed."""
        self.is_assembled = False

    def assemble(self) -> None:
        """Bring A and b up to date."""
        if not self.is_assembled:
            with self._stopwatch.phase("assembly"):
                self.matrix.assemble()
            self.b[:] = self._assembled(self.L, np.add)
            self.is_assembled = True

    def replace_load(self, load: Floats) -> None:
        """Let b be this nodal array."""
        self.assemble()
        self.b[:] = load[: len(self.b)]

    def residual(self, x: Floats) -> Floats:
        """Ax − b, which the next call may overwrite."""
        if self.is_assembled:
            return self.matrix.residual(x, self.b)
        held = self._iterate_rows
        held[: len(x)] = x
        self._iterate.x.scatter_forward()
        self._rim.hold(held)
        found = self._assembled(self._residual_form, np.subtract)
        # Unseen, round-off across a tilted wall would grow from guess to guess.
        if len(self._rim.nodes):
            found += x - held[: len(x)]
        return found

    def _assembled(self, form: fem.Form, join: np.ufunc) -> Floats:
        with self._stopwatch.phase("assembly"):
            values = assemble_nodal(form, self._sums)
            if self._load is not None:
                join(values, self._load, out=values)
            return self._rim.hold(values)[: len(self.b)]
