"""Mean curvature flow and its volume-preserving form; on curves, curve shortening."""

import ufl

from pc_dolfinx.fem.stage import Stage
from pc_dolfinx.physics.flows.base import Flow


class MeanCurvature(Flow):
    """V = −Mμ: the steepest descent of the energy."""

    dissipative = True

    def law(self, s: Stage) -> ufl.Form:
        return (s.V + s.mobility * s.mu) * s.phi * s.dx_lumped


class VolumePreserving(Flow):
    """V = −M(μ − λ), where λ keeps the total volume; for M = 1 it is the mean of μ."""

    dissipative = True
    keeps_volume = "total"

    def law(self, s: Stage) -> ufl.Form:
        pressure = s.multiplier(s.V * s.dx_lumped)
        return (s.V + s.mobility * (s.mu - pressure)) * s.phi * s.dx_lumped
