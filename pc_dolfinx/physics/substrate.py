"""A flat substrate, on which an open film's contact line moves."""

import math
from dataclasses import dataclass

import ufl
from ufl import dot

from pc_dolfinx.fem.stage import Expr, Stage


@dataclass(frozen=True)
class Substrate:
    """The plane where the last coordinate is 0, with Young's angle in degrees.

    The contact line's speed is the unbalanced force on it over `drag`.
    """

    angle: float
    drag: Expr

    def forces(self, s: Stage, X: Expr, velocity: Expr, omega: Expr) -> ufl.Form:
        """Wetting pulls the line outwards with σ = cos θ, against a drag."""
        normal, tangent = self._frame(s)
        pull = normal
        if s.dim == 3:
            # The mean of the old and the new normal measures the wetted area's change exactly.
            pull = (normal + ufl.cross(ufl.grad(X) * tangent, ufl.as_vector([0, 0, 1]))) / 2
        drag = dot(velocity, normal) * self.drag * normal
        return s._along_boundary(dot(self._sigma(s) * pull - drag, omega))

    def energy(self, s: Stage) -> ufl.Form:
        """−σ times the wetted length or area, which is the film's shadow."""
        return -self._sigma(s) * s.cell_normal[s.dim - 1] * s.dx

    def _sigma(self, s: Stage) -> Expr:
        return s.constant(math.cos(math.radians(self.angle)))

    def _frame(self, s: Stage) -> tuple[Expr, Expr]:
        """The contact line's outward normal in the substrate, and on surfaces its tangent."""
        conormal = ufl.FacetNormal(s.dx.ufl_domain())
        up = s.dim - 1
        normal = conormal * s.cell_normal[up] - s.cell_normal * conormal[up]
        return normal, ufl.cross(s.cell_normal, conormal) if s.dim == 3 else None
