"""The end time, and motion that would go on for ever without one."""

import math
from dataclasses import dataclass

import numpy as np

from pc_dolfinx.simulation.monitors.base import Fault, Monitor
from pc_dolfinx.simulation.motion import Motion


class EndTime(Monitor):
    def ending(self, motion: Motion) -> Fault | None:
        is_reached = motion.state.t >= (motion.settings.t_end or math.inf)
        return Fault("finished", "the end time is reached") if is_reached else None


@dataclass
class Runaway(Monitor):
    first_thickness: float = 0.0
    reach: float = 0.0  # the largest radius so far
    travelled: float = 0.0

    def ending(self, motion: Motion) -> Fault | None:
        if motion.settings.t_end is not None:
            return None
        thickness = float(motion.measures.thickness.max())
        self.first_thickness = self.first_thickness or thickness
        self.reach = max(self.reach, float(motion.measures.radius.max()))
        if not motion.written.is_gradient_flow:
            self.travelled += motion.interface.max(np.abs(motion.last_travel()))
        grows, moves = thickness > 1e4 * self.first_thickness, self.travelled > 100 * self.reach
        if not (grows or moves):
            return None
        habit = "grows" if grows else "moves"
        return Fault("diverged", f"the shape {habit} without end, so the run needs an end time")
