"""Takes steps on one mesh: tries a step, judges it, and tries a shorter one if need be."""

from dataclasses import dataclass
from functools import cached_property, partial

from mpi4py import MPI

import numpy as np

from pc_dolfinx.control.conserve import project
from pc_dolfinx.control.faults import Fault, Inspector
from pc_dolfinx.control.measures import Gauge, Measures
from pc_dolfinx.control.settings import Settings
from pc_dolfinx.control.state import State
from pc_dolfinx.control.stepsize import AdaptiveSteps, FixedSteps
from pc_dolfinx.errors import SolverError
from pc_dolfinx.fem.fields import FieldForms
from pc_dolfinx.fem.interface import Interface
from pc_dolfinx.fem.solvers.direct import Direct
from pc_dolfinx.fem.solvers.tuned import Tuned
from pc_dolfinx.fem.stage import Stage
from pc_dolfinx.fem.stopwatch import Stopwatch
from pc_dolfinx.fem.system import System
from pc_dolfinx.flows.base import Flow
from pc_dolfinx.flows.model import Model, Standstill
from pc_dolfinx.geometry.cells import Floats, edge_lengths, norm
from pc_dolfinx.geometry.shape import Shape
from pc_dolfinx.schemes.base import Step
from pc_dolfinx.schemes.bgn import BGN

MOST_TRIES = 16
MOST_TRIES_FOR_ENERGY = 6
ENERGY_NOISE = 1e-12


@dataclass(frozen=True)
class Trial:
    """A step that has been solved but not yet taken."""

    dt: float
    X: Floats
    measures: Measures
    velocity: Floats | None = None
    error: float = 0.0


class Stepper:
    """Everything that is tied to one mesh; remeshing makes a new one."""

    def __init__(
        self,
        shape: Shape,
        flow: Flow,
        settings: Settings,
        state: State,
        comm: MPI.Comm,
        stopwatch: Stopwatch,
    ) -> None:
        self._flow, self._settings, self._state, self._stopwatch = flow, settings, state, stopwatch
        self._scheme = settings.time_scheme
        self.steps = FixedSteps(settings.dt) if settings.dt else AdaptiveSteps(settings.tol)
        self._solver = (Tuned if settings.solver == "auto" else Direct)(settings.petsc_options)

        self.interface = interface = Interface(shape, comm)
        self.model = self._model_of(flow)
        self.fields = FieldForms(interface, self.model.stage, self.model.tension)
        self.system = System(interface, self.model, self.fields, self._solver, stopwatch)
        self.gauge = Gauge(self.fields, self.model.stage, self.model.energy())
        self.inspector = Inspector(self.fields)
        self.cell_size = (shape.measure / len(shape.cells)) ** (1 / (shape.dim - 1))

        self.X = interface.positions
        self.previous: Floats | None = None
        self.velocity: Floats | None = None
        self.measures = self.gauge.measure(self.X, state.t)
        self.energy_rose = False

    def start(self) -> None:
        """Begin on a new mesh, whose corners and noise the corrector would not damp."""
        state, settings = self._state, self._settings
        state.enclosed = self.measures.enclosed.tolist()
        state.next_dt = self.steps.first_dt(self.model.time_scale(self.cell_size))
        state.first_order_steps, state.sliding, state.least_sliding = 2, 0.0, 0.0
        if settings.as_published:
            state.next_dt = settings.dt or state.next_dt
            state.first_order_steps = int(self._scheme.two_step)

    def advance(self, horizon: float) -> Fault | None:
        """Take one step towards the time `horizon`, or say why none can be taken."""
        state = self._state
        may_retry = not (self._settings.as_published and self._settings.dt)
        rises, fault, self.energy_rose = 0, None, False
        for _ in range(MOST_TRIES):
            dt = self.steps.propose(state, horizon)
            if dt < 1e-14 * state.t:
                break
            trial = self._try(dt)
            if isinstance(trial, Fault):
                fault, shorter = trial, dt / 4
            elif trial.error > 1 and isinstance(self.steps, AdaptiveSteps):
                shorter = max(self.steps.suited_to(dt, trial.error), dt / 100)
            elif fault := self._inspect(trial):
                shorter = dt / 4
                if self._is_at(fault, trial):
                    break
            elif may_retry and self._raises_energy(trial) and rises < MOST_TRIES_FOR_ENERGY:
                rises += 1
                shorter = self._soften(dt, rises)
            else:
                self.energy_rose = may_retry and self._raises_energy(trial)
                self._take(trial, horizon)
                return None
            if not may_retry:
                break
            state.next_dt = shorter
        self.interface.place(self.X)
        return fault or Fault("degenerate", "no step is short enough", self.sharpest_place()[1])

    def sharpest_place(self) -> tuple[float, Floats]:
        """The largest curvature, and where it is."""
        return self.interface.argmax(np.abs(self.fields.at(self.X).curvature), self.X)

    def close(self) -> None:
        self.system.close()
        if "_standstill" in vars(self):
            self._standstill.close()

    def _try(self, dt: float) -> Trial | Fault:
        state, system = self._state, self.system
        solve = partial(system.solve, remedy=self._remedy)
        step = Step(
            t=state.t,
            dt=dt,
            X=self.X,
            previous=self.previous,
            previous_dt=state.previous_dt,
            predict=partial(solve, system.predictor),
            correct=partial(solve, system.corrector),
            redistribute=self._redistribute,
            mesh_ratio=self._mesh_ratio,
        )
        solves = system.solves
        try:
            X = (BGN() if state.first_order_steps else self._scheme).advance(step)
        except SolverError as error:
            return Fault("diverged", str(error))
        finally:
            state.solves += system.solves - solves
        with self._stopwatch.phase("diagnostics"), np.errstate(all="ignore"):
            velocity, estimate = None, 0.0
            if isinstance(self.steps, AdaptiveSteps):
                velocity = system.last_velocity()
                scale = self.measures.thickness[self.interface.labels]
                errors = self.steps.errors(velocity, self.velocity, dt, state.previous_dt, scale)
                estimate = self.interface.max(errors)
            X = self._conserve(X)
            measures = self.gauge.measure(X, state.t + dt)
        if not np.isfinite([measures.energy, *measures.enclosed]).all():
            return Fault("diverged", "the solution is not finite")
        return Trial(dt, X, measures, velocity, estimate)

    def _inspect(self, trial: Trial) -> Fault | None:
        with self._stopwatch.phase("diagnostics"):
            return self.inspector.fault(self.X, trial.X, self.measures, trial.measures)

    def _is_at(self, fault: Fault, trial: Trial) -> bool:
        """Whether the failed step was so short that the shape has reached the fault."""
        scale = self.measures.shortest_edge if fault.status == "degenerate" else self.cell_size
        return self.interface.max(norm(trial.X - self.X)) < 0.01 * scale

    def _raises_energy(self, trial: Trial) -> bool:
        rise = trial.measures.energy - self.measures.energy
        # Far from the origin, rounding the coordinates alone changes the energy.
        noise = ENERGY_NOISE * abs(self.measures.energy) * self._coarseness_of_coordinates
        return self._flow.dissipative and self._scheme.monotone and rise > noise

    @cached_property
    def _coarseness_of_coordinates(self) -> float:
        shape = self.interface.initial
        return max(1.0, 1e-3 * np.abs(shape.points).max() / shape.size)

    def _soften(self, dt: float, rises: int) -> float:
        """Make the next try more like a BGN step, which cannot raise the energy."""
        state = self._state
        if self._remedy:
            state.sliding = min(1.0, max(8 * state.sliding, 1e-3))
            if rises == 1:
                return dt
        if rises > 3:
            state.first_order_steps = 1
        return dt / 2

    def _take(self, trial: Trial, horizon: float) -> None:
        state = self._state
        self.inspector.accept()
        self.previous, self.X = self.X, trial.X
        self.velocity, self.measures = trial.velocity, trial.measures
        self.interface.place(self.X)
        arrived = horizon - state.t <= trial.dt * (1 + 1e-8)
        state.t = horizon if arrived else state.t + trial.dt
        state.previous_dt = trial.dt
        state.min_angle = min(state.min_angle, trial.measures.min_angle)
        state.sliding = state.sliding / 2 if state.sliding > 1e-4 else 0.0
        if state.first_order_steps < 2:
            state.next_dt = self.steps.after(state, trial.dt, trial.error)
        state.first_order_steps = max(state.first_order_steps - 1, 0)

    @property
    def _remedy(self) -> float:
        # Curves keep BGN's tangential motion: it is what spaces their nodes evenly.
        is_on = self.interface.dim == 3 and not self._settings.as_published
        return 1 - max(self._state.sliding, self._state.least_sliding) if is_on else 0.0

    def _conserve(self, X: Floats) -> Floats:
        flow, state = self._flow, self._state
        enclosed = None
        if flow.keeps_volume and (self._settings.conserve or flow.keeps_area):
            each = flow.keeps_volume == "each"
            enclosed = np.array(state.enclosed if each else [sum(state.enclosed)])
        measure = state.initial_measure if flow.keeps_area else None
        if enclosed is None and measure is None:
            return X
        return project(X, self.fields, self.gauge, enclosed, measure)

    def _model_of(self, flow: Flow) -> Model:
        model, settings = Model(flow, Stage(self.interface)), self._settings
        if settings.contact_angle is not None:
            thickness = self._state.thickness
            model.stand_on_substrate(settings.contact_angle, settings.contact_mobility, thickness)
        return model

    @cached_property
    def _standstill(self) -> System:
        model = self._model_of(Standstill(self._flow.energy))
        return System(self.interface, model, self.fields, self._solver, self._stopwatch)

    def _redistribute(self, X: Floats) -> Floats:
        if self._remedy:
            return X  # minimal deformation leaves the nodes of a resting surface where they are
        system, instant = self._standstill, 1e-6 * self._state.previous_dt
        self._state.solves += 1
        return system.solve(system.predictor, X, X, instant, self._state.t, remedy=0.0)

    def _mesh_ratio(self, X: Floats) -> float:
        edges = edge_lengths(X[self.interface.cells])
        return self.interface.max(edges) / -self.interface.max(-edges)
