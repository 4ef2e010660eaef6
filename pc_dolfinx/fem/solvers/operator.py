"""One stage's linear system, of which no more is assembled than its solve asks for."""

from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem, la

from pc_dolfinx.fem.compiler import compile_form
from pc_dolfinx.fem.interface import assemble_nodal, rows_of
from pc_dolfinx.fem.solvers.base import Equations
from pc_dolfinx.fem.solvers.kronecker import Kronecker, may_be_kronecker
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
        self._equations = equations
        fields, clocks = equations.fields, equations.clocks
        if fields and fields.stiffness and may_be_kronecker(equations.a, clocks):
            self.matrix.kronecker = Kronecker(self.a, fields, clocks, self.matrix.kernels)
        else:
            _ = self._residual_form  # no step compiles
        self._has_A = self._has_b = False

    @property
    def is_quick(self) -> bool:
        """Whether assembling A would not make residuals cheaper."""
        return self.is_curve or self.matrix.kronecker is not None

    def renew(self) -> None:
        """The mesh or the coefficients have changed."""
        self._has_A = self._has_b = False
        if self.matrix.kronecker:
            with self._stopwatch.phase("assembly"):
                if not self.matrix.kronecker.follow():
                    self.matrix.kronecker = None

    def assemble(self) -> None:
        """Bring A and b up to date."""
        if not self._has_A:
            with self._stopwatch.phase("assembly"):
                self.matrix.assemble()
            self._has_A = True
        self._assemble_b()

    def replace_load(self, load: Floats) -> None:
        """Let b be this nodal array."""
        self.b[:], self._has_b = load[: len(self.b)], True
        if not self.matrix.kronecker:
            self.assemble()

    def residual(self, x: Floats) -> Floats:
        """Ax − b, which the next call may overwrite."""
        if self.matrix.kronecker or self._has_A:
            self._assemble_b()
            return (self.matrix.kronecker or self.matrix).residual(x, self.b)
        iterate, form = self._residual_form
        held = rows_of(iterate)
        held[: len(x)] = x
        iterate.x.scatter_forward()
        self._rim.hold(held)
        found = self._assembled(form, np.subtract)
        # Unseen, round-off across a tilted wall would grow from guess to guess.
        if len(self._rim.nodes):
            found += x - held[: len(x)]
        return found

    @cached_property
    def _sums(self) -> la.Vector:
        return fem.Function(self.space).x

    @cached_property
    def _residual_form(self) -> tuple[fem.Function, fem.Form]:
        equations, iterate = self._equations, fem.Function(self.space)
        product = ufl.action(equations.a, iterate)
        return iterate, compile_form(product - equations.L if equations.has_L else product)

    def _assemble_b(self) -> None:
        if self._has_b:
            return
        if self._equations.has_L or (load := self._equations.load) is None:
            self.b[:] = self._assembled(self.L, np.add)
        else:
            self.b[:] = self._rim.hold(load)[: len(self.b)]
        self._has_b = True

    def _assembled(self, form: fem.Form, join: np.ufunc) -> Floats:
        with self._stopwatch.phase("assembly"):
            values = assemble_nodal(form, self._sums)
            if (load := self._equations.load) is not None:
                join(values, load, out=values)
            return self._rim.hold(values)[: len(self.b)]
