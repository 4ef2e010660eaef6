"""Surface diffusion (Mullins, 1957)."""

import ufl
from ufl import grad, inner

from pc_dolfinx.fem.stage import Stage
from pc_dolfinx.physics.flows.base import Flow


class SurfaceDiffusion(Flow):
    """V = ∇·(M∇μ): lowers the energy and keeps each component's enclosed volume."""

    dissipative = True
    keeps_volume = "each"

    def law(self, s: Stage) -> ufl.Form:
        return s.V * s.phi * s.dx_lumped + s.mobility * inner(grad(s.mu), grad(s.phi)) * s.dx
