"""How long the next step is."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pc_dolfinx.geometry.cells import Floats
from pc_dolfinx.simulation.settings import SAME_TIME, next_multiple
from pc_dolfinx.simulation.state import State

# The graded start: two first-order steps of this share of a step, then steps that grow.
GRADING = 1 / 256


@dataclass(frozen=True)
class FixedSteps:
    """Steps that end on the multiples of `dt`, made of shorter ones after a start or a failure."""

    dt: float

    def first_dt(self, cell_time: Callable[[], float]) -> float:
        return GRADING * self.dt

    def horizon(self, t: float, stop: float) -> float:
        """Where the step from `t` ends at the latest."""
        end = next_multiple(self.dt, t)
        return stop if end >= stop * (1 - SAME_TIME) else end

    def propose(self, state: State, horizon: float) -> float:
        remaining = horizon - state.t
        if math.isclose(remaining, state.next_dt, rel_tol=1e-9):
            return state.next_dt
        return min(state.next_dt, remaining)

    def after(self, state: State, dt: float, error: float) -> float:
        """The step to try after an accepted one."""
        # After a rough start the shape changes on the scale of its age, so steps stay below half.
        age = state.t - (state.remeshed_at or 0.0)
        return min(state.next_dt * (2 if age > 3.99 * state.next_dt else 1), self.dt)


@dataclass(frozen=True)
class AdaptiveSteps:
    """Steps whose estimated error stays below `tol`."""

    tol: float

    def first_dt(self, cell_time: Callable[[], float]) -> float:
        return cell_time() / 100

    def horizon(self, t: float, stop: float) -> float:
        return stop

    def propose(self, state: State, horizon: float) -> float:
        remaining = horizon - state.t
        if remaining <= 1.05 * state.next_dt:
            return remaining
        return min(state.next_dt, remaining / 2)  # two even steps rather than a sliver

    def after(self, state: State, dt: float, error: float) -> float:
        # Growing slowly lets the corrector damp each stiff mode as the step passes its time scale.
        return min(self.suited_to(dt, error), max(2 * dt, state.next_dt))

    def following(self, t: float, speed: Floats, acceleration: Floats, floor: Floats) -> float:
        """The longest step that follows the motion itself, however small it is beside the shape.

        Each speed may change by a set share of itself, unless its error is below `floor`. A feature
        that is still there at time `t` has a life of t/5 or more, so no step need be far shorter.
        """
        share, acceleration = 9 * math.sqrt(self.tol), acceleration.clip(min=1e-300)
        with np.errstate(over="ignore"):
            steps = np.maximum(share * speed / acceleration, np.sqrt(floor / acceleration))
        return max(float(steps.min()), share * t / 4)

    def suited_to(self, dt: float, error: float) -> float:
        """The step that would have just met the tolerance, with a margin."""
        return 0.8 * dt / math.sqrt(max(error, 1e-12))

    def errors(
        self, velocity: Floats, before: Floats | None, dt: float, previous_dt: float, scale: Floats
    ) -> Floats:
        """At each node, the error of a first-order step in the normal direction, over `tol`.

        It is ½τ²|V′|, from the last two steps. The gap between predictor and corrector would not
        do: on a linear problem they agree exactly, however long the step.
        """
        travel = dt * np.abs(velocity) / scale
        if before is None:
            return travel / 2 / self.tol
        change = dt**2 / (dt + previous_dt) * np.abs(velocity - before) / scale
        # A steady velocity still moves the geometry that the step was solved on.
        return np.maximum(change, travel**2 / 10) / self.tol
