"""How quickly a law acts, measured from its form, since it may hold constants in any units."""

import math

import numpy as np
import ufl
from dolfinx import fem

from pc_dolfinx.fem.compiler import compile_form
from pc_dolfinx.fem.interface import Interface
from pc_dolfinx.fem.linearise import Linearisation, Value
from pc_dolfinx.fem.stage import Expr


class Pace:
    """The rate at which the linearised law acts on a wave, averaged over the shape."""

    def __init__(
        self, interface: Interface, linear: Linearisation, law: ufl.Form, gamma: Expr, bending: Expr
    ) -> None:
        s = linear.stage
        self._interface, self._length = interface, s.constant(1.0)
        waves = waves_of(interface, linear, self._length)

        def response(unknown: Expr) -> Expr:
            return sum(size_of(linear.slope(law, unknown, wave), wave, s.dim) for wave in waves)

        if s.mu in law.coefficients():
            drive = (gamma + bending / self._length**2) * response(s.mu) / self._length**2
        else:
            drive = sum(size_of(linear.at_rest(law), wave, s.dim) for wave in waves) / self._length
        zero = s.constant(0.0)  # a form that is plainly zero would have no mesh
        self._forms = [compile_form((f + zero) * s.dx(degree=1)) for f in (drive, response(s.V))]

    def time_scale(self, length: float) -> float:
        """How long a feature of this length lasts; NaN if the law does not act at present."""
        self._length.value = length
        parts = np.array([fem.assemble_scalar(form) for form in self._forms])
        drive, inertia = self._interface.sum(parts).tolist()
        return inertia / drive if 0 < drive < math.inf and 0 < inertia < math.inf else math.nan


def waves_of(interface: Interface, linear: Linearisation, length: Expr) -> tuple[Value, Value]:
    """A wave of this length at its crest, and on its flank."""
    edge = ufl.Jacobian(interface.mesh)[:, 0]
    return linear.uniform(1.0), Value(ufl.zero(), edge / ufl.sqrt(ufl.dot(edge, edge)) / length)


def size_of(form: ufl.Form, wave: Value, row: int) -> Expr:
    """The size of the integrand, with `wave` as this component of the test function."""
    integrand = sum((i.integrand() for i in form.integrals_by_type("cell")), ufl.zero())
    for test in form.arguments():
        scalar = ufl.unit_vector(row, test.ufl_shape[0])
        values = {test: scalar * wave.plain, ufl.grad(test): ufl.outer(scalar, wave.gradient)}
        integrand = ufl.replace(integrand, values)
    return abs(integrand)
