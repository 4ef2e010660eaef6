"""A corner keeps its sides' speed by outrunning it, where it ought to fan out."""

from dataclasses import dataclass

import numpy as np

from pc_dolfinx.fem.ranks import warn
from pc_dolfinx.geometry.cells import norm
from pc_dolfinx.geometry.validity import place
from pc_dolfinx.simulation.monitors.base import Monitor
from pc_dolfinx.simulation.motion import Motion


@dataclass
class Corners(Monitor):
    travelled: float = 0.0
    error: float = 0.0
    has_warned: bool = False

    def after_step(self, motion: Motion) -> None:
        if motion.written.is_gradient_flow or self.has_warned:
            return
        interface, fields, travel = motion.interface, motion.fields, motion.last_travel()
        excess = travel * (1 - norm(fields.area_normals) / fields.masses)
        self.travelled += interface.max(np.abs(travel))
        self.error += max(interface.max(excess * np.sign(fields.curvature)), 0.0)
        if self.error > max(0.02 * self.travelled, 0.1 * interface.cell_size):
            self.has_warned = True
            warn(
                interface.comm,
                f"At t = {motion.state.t:.6g} a corner near {place(motion.sharpest_place())} "
                "moves outwards and stays sharp, so the shape is not to be trusted there. Round "
                "the corner, refine the mesh, or give the law a term in s.mu that smooths.",
            )
