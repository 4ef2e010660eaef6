"""Whether a shape has come to rest, and whether it never will."""

import math

import numpy as np

from pc_dolfinx.simulation.faults import Fault
from pc_dolfinx.simulation.state import State
from pc_dolfinx.simulation.stepper import Stepper

# A shape is calm if energy and volumes change by less than this share in a tenth of its time scale.
CALM = 1e-8
# It rests if it then stays within this share of its thickness.
STILL = 1e-3
# Time scales that stand for ever: for a gradient flow, which cannot drift, and for any other.
SETTLED, FOR_EVER = 10, 1e6
# A run with an end time goes on at rest, unless that would be idling for more time scales or steps.
IDLING = 1000


def ending(stepper: Stepper, state: State, t_end: float | None) -> Fault | None:
    """The end time, or rest, or motion that would never end."""
    if t_end is not None and state.t >= t_end:
        return Fault("finished", "the end time is reached")
    if t_end is None and (habit := _endless(stepper, state)):
        return Fault("diverged", f"the shape {habit} without end, so the run needs an end time")
    left = (t_end or math.inf) - state.t
    if stepper.model.written.depends_on_time or left <= IDLING * getattr(stepper.steps, "dt", 0):
        return None
    if _is_calm(stepper, state, left) and _stays(stepper, state, left):
        return Fault("equilibrium", "the shape has come to rest")
    return None


def _endless(stepper: Stepper, state: State) -> str | None:
    measures = stepper.measures
    if measures.thickness.max() > 1e4 * state.thickness:
        return "grows"
    if stepper.model.written.is_gradient_flow:
        return None
    reach = max(measures.radius.max(), state.initial_measure ** (1 / (measures.dim - 1)) / 4)
    return "moves" if state.travelled > 100 * reach else None


def _is_calm(stepper: Stepper, state: State, left: float) -> bool:
    """Whether the interval that ends now, if one does, left energy and volumes as they were.

    Unlike the speed, these do not see the stiff modes that the corrector leaves alternating.
    """
    if state.t < state.calm_since + state.calm_interval:
        return False
    measures = stepper.measures
    thickness = float(measures.thickness.max())
    interval = stepper.time_scale(thickness) / 10
    slack = CALM * (state.t - state.calm_since) / interval
    energy_scale = max(abs(measures.energy), 1e-3 * abs(state.initial_energy))
    travel = stepper.last_travel()
    speed = travel / state.previous_dt if travel > stepper.noise else 0.0
    is_calm = (
        slack >= CALM / 2
        and left > IDLING * 10 * interval
        and len(state.calm_volumes) == len(measures.enclosed)
        and abs(measures.energy - state.calm_energy) <= slack * energy_scale
        and np.abs(measures.enclosed - state.calm_volumes).max()
        <= slack * np.abs(measures.enclosed).max()
        and speed <= 1.001 * state.calm_speed  # or it is leaving an unstable equilibrium
    )
    state.calm_since, state.calm_interval, state.calm_speed = state.t, interval, speed
    state.calm_energy, state.calm_volumes = measures.energy, measures.enclosed.tolist()
    return bool(is_calm)


def _stays(stepper: Stepper, state: State, left: float) -> bool:
    """Whether one implicit step over the time that is left would leave the shape where it is."""
    if state.t < 1.25 * state.probed_at:
        return False
    state.probed_at = state.t
    scale = stepper.time_scale(float(stepper.measures.radius.max()))
    if stepper.model.written.is_gradient_flow:
        left = min(left, SETTLED * scale)
    return stepper.drift(FOR_EVER * scale if math.isinf(left) else left) < STILL
