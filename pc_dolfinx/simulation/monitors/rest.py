"""Whether a shape has come to rest."""

import math
from dataclasses import dataclass, field

import numpy as np

from pc_dolfinx.simulation.damping import Damping
from pc_dolfinx.simulation.monitors.base import Fault, Monitor
from pc_dolfinx.simulation.motion import Motion
from pc_dolfinx.simulation.result import settling_time
from pc_dolfinx.support.errors import SolverError

# A shape is calm if energy and volumes change by less than this share in a tenth of its time scale.
CALM = 1e-9
# It rests if it then stays within this share of its thickness.
STILL = 1e-3
# Time scales that stand for ever: for a gradient flow, which cannot drift, and for any other.
SETTLED, FOR_EVER = 10, 1e6
# A run with an end time goes on at rest, unless that would be idling for more time scales or steps.
IDLING = 1000


@dataclass
class Rest(Monitor):
    first_energy: float | None = None
    probed_at: float = 0.0
    # The interval over which calm is judged, and how things stood at its start.
    since: float = 0.0
    interval: float = 0.0
    energy: float = 0.0
    speed: float = 0.0
    volumes: list[float] = field(default_factory=list)

    def ending(self, motion: Motion) -> Fault | None:
        if self.first_energy is None:
            self.first_energy = motion.measures.energy
        left = (motion.settings.t_end or math.inf) - motion.state.t
        if motion.written.depends_on_time or left <= IDLING * (motion.settings.dt or 0):
            return None
        if self._is_calm(motion, left) and self._stays(motion, left):
            since = settling_time(motion.state.history, motion.state.events)
            reason = f"the shape has come to rest, and was practically there at t = {since:.3g}"
            return Fault("equilibrium", reason)
        return None

    def _is_calm(self, motion: Motion, left: float) -> bool:
        """Whether the interval that ends now, if one does, left energy and volumes as they were.

        Unlike the speed, these do not see the stiff modes that the corrector leaves alternating.
        """
        state, measures = motion.state, motion.measures
        if state.t < self.since + self.interval:
            return False
        interval = motion.time_scale(float(measures.thickness.max())) / 10
        slack = CALM * (state.t - self.since) / interval
        energy_scale = max(abs(measures.energy), 1e-3 * abs(self.first_energy or 0.0))
        travel = motion.interface.max(np.abs(motion.last_travel()))
        speed = travel / state.previous_dt if travel > motion.noise else 0.0
        volumes = measures.enclosed
        is_calm = (
            slack >= CALM / 2
            and left > IDLING * 10 * interval
            and len(self.volumes) == len(volumes)
            and abs(measures.energy - self.energy) <= slack * energy_scale
            and np.abs(volumes - self.volumes).max() <= slack * measures.bulk.max()
            and speed <= 1.001 * self.speed  # or it is leaving an unstable equilibrium
            and not (motion.carried and motion.carried.pace(motion.carried.rates) * interval > CALM)
        )
        self.since, self.interval, self.speed = state.t, interval, speed
        self.energy, self.volumes = measures.energy, volumes.tolist()
        return bool(is_calm)

    def _stays(self, motion: Motion, left: float) -> bool:
        """Whether one implicit step over the time that is left would leave the shape in place."""
        t, measures = motion.state.t, motion.measures
        if t < 1.25 * self.probed_at:
            return False
        self.probed_at, scale = t, max(motion.time_scales(float(measures.radius.max())))
        if motion.written.is_gradient_flow:
            left = min(left, SETTLED * scale)
        dt = FOR_EVER * scale if math.isinf(left) else left
        step = motion.step(dt, motion.state.part(Damping).remedy(motion))
        try:
            step.predict(on=step.X, start=step.X, dt=dt, t=t)
        except SolverError:
            return False
        transport, carried = motion.system.transport, motion.carried
        if transport and carried and not carried.pace(transport.rates) * dt < STILL / 10:
            return False
        travel = dt * np.abs(motion.system.velocities()[-1])
        return motion.interface.max(travel / measures.thickness[motion.interface.labels]) < STILL
