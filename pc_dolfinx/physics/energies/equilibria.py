"""The shapes of least energy, to compare a run's end with."""

import math
from collections.abc import Callable

from pc_dolfinx.fem.stage import Expr
from pc_dolfinx.geometry.base import Shape
from pc_dolfinx.geometry.cells import Floats
from pc_dolfinx.meshing import wulff
from pc_dolfinx.physics.energies.base import Energy, as_energy
from pc_dolfinx.support.values import require_number

type Density = Energy | Callable[[Expr], Expr]


def wulff_shape(energy: Density, dim: int = 2, *, enclosed: float | None = None) -> Shape:
    """The Wulff shape about the origin, ears trimmed, scaled to the `enclosed` area or volume."""
    return wulff.wulff_shape(_gamma(energy), dim, enclosed)


def wulff_envelope(energy: Density, *, enclosed: float | None = None, nodes: int = 720) -> Floats:
    """The points of the Wulff curve with its ears, at the scale of `wulff_shape`."""
    energy = as_energy(energy)
    points = wulff.envelope(lambda normals: energy.sample(normals)[1], nodes)
    if enclosed is None:
        return points
    return points * math.sqrt(
        require_number("enclosed", enclosed, 0) / wulff_shape(energy).enclosed
    )


def winterbottom_shape(
    energy: Density, contact_angle: float, dim: int = 2, *, enclosed: float | None = None
) -> Shape:
    """The equilibrium on a substrate whose isotropic contact angle is `contact_angle` degrees."""
    sigma = math.cos(math.radians(require_number("contact_angle", contact_angle, 0, 180)))
    return wulff.winterbottom_shape(_gamma(energy), dim, sigma, enclosed)


def _gamma(density: Density) -> Callable[[Floats], Floats]:
    energy = as_energy(density)
    return lambda normals: energy.sample(normals)[0]
