"""Takes steps on one mesh: tries a step, judges it, and tries a shorter one if need be."""

import math
from dataclasses import dataclass
from functools import cached_property, partial

from mpi4py import MPI

import numpy as np

from pc_dolfinx.fem.fields import FieldForms
from pc_dolfinx.fem.interface import Interface
from pc_dolfinx.fem.solvers.direct import Direct
from pc_dolfinx.fem.solvers.tuned import Tuned
from pc_dolfinx.fem.stage import Backstage
from pc_dolfinx.fem.system import System
from pc_dolfinx.geometry.base import Shape
from pc_dolfinx.geometry.cells import Floats, dot, edge_lengths, norm
from pc_dolfinx.physics.flows.base import Flow
from pc_dolfinx.physics.weak_form import Standstill, WeakForm
from pc_dolfinx.physics.written import Written
from pc_dolfinx.schemes.base import Step
from pc_dolfinx.schemes.bgn import BGN
from pc_dolfinx.simulation.conserve import project
from pc_dolfinx.simulation.faults import Fault, Inspector
from pc_dolfinx.simulation.measures import Gauge, Measures
from pc_dolfinx.simulation.settings import Settings
from pc_dolfinx.simulation.state import State
from pc_dolfinx.simulation.stepsize import AdaptiveSteps, FixedSteps
from pc_dolfinx.support.errors import SolverError
from pc_dolfinx.support.stopwatch import Stopwatch

MOST_TRIES = 16
MOST_TRIES_FOR_ENERGY = 6
ENERGY_NOISE = 1e-12
LONGEST_STEP = 100  # time scales of a piece; by then it has long been at rest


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
        self.gauge = Gauge(self.fields, self.model.stage, self.model.energy())
        self.inspector = Inspector(self.fields)
        self.cell_size = (shape.measure / len(shape.cells)) ** (1 / (shape.dim - 1))

        self.X = interface.positions
        self.previous: Floats | None = None
        self.velocity: Floats | None = None
        self.measures = self.gauge.measure(self.X, state.t)
        self.energy_rose = False

        # Over very many of its time scales, round-off would move a small piece that is at rest.
        radii = self.measures.radius
        has_clocks = self.model.written.is_gradient_flow and flow.keeps_volume == "each"
        has_clocks = has_clocks and bool(radii.max() > 5 * radii.min())
        self.system = System(self.model, self.fields, self._solver, stopwatch, has_clocks)
        if has_clocks:
            ends = radii.min(), radii.max()
            scales = np.interp(np.log(radii), np.log(ends), np.log([*map(self.time_scale, ends)]))
            self.system.longest_steps = LONGEST_STEP * np.exp(scales)

    def start(self) -> None:
        """Begin on a new mesh, whose corners and noise the corrector would not damp."""
        state, settings = self._state, self._settings
        state.enclosed = self.measures.enclosed.tolist()
        shape = self.interface.initial
        finest = (self.measures.measure / np.bincount(shape.labels[shape.cells[:, 0]])).min()
        cell_time = partial(self.time_scale, finest ** (1 / (shape.dim - 1)))
        state.next_dt = self.steps.first_dt(cell_time)
        if not shape.is_closed:
            size = self.cell_size
            state.slowness = self.time_scale(size) / self.model.written.nominal_time_scale(size)
            self.model.slowness.value = state.slowness
        state.reshaped = [0.0] * self.interface.components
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

    def time_scale(self, length: float) -> float:
        """About how long the flow takes to change a feature of this length."""
        measured = self.system.time_scale(length, self.X, self._state.t)
        return self.model.written.nominal_time_scale(length) if math.isnan(measured) else measured

    def last_travel(self) -> float:
        """How far the last step moved a node along its normal, at the most."""
        if self.previous is None:
            return 0.0
        return self.interface.max(
            np.abs(dot(self.X - self.previous, self.fields.at(self.X).normals))
        )

    def drift(self, dt: float) -> float:
        """How far an implicit step of `dt` would move a component, as a share of its thickness."""
        system, X = self.system, self.X
        try:
            system.solve(system.predictor, X, X, dt, self._state.t, self._remedy)
        except SolverError:
            return math.inf
        travel = dt * np.abs(system.last_velocity())
        return self.interface.max(travel / self.measures.thickness[self.interface.labels])

    @property
    def noise(self) -> float:
        """A distance below which motion cannot be told from the errors of rounding and solving."""
        return 1e-10 * self.interface.size * self._coarseness_of_coordinates

    @property
    def corner_is_off(self) -> bool:
        """Whether corners have gone markedly further than the law's speed would take them."""
        state = self._state
        return state.corner_error > max(0.02 * state.travelled, 0.1 * self.cell_size)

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
        solves, is_adaptive = system.solves, isinstance(self.steps, AdaptiveSteps)
        try:
            X = (BGN() if state.first_order_steps else self._scheme).advance(step)
            velocity = late = system.last_velocity() if is_adaptive else None
            if is_adaptive and self.model.written.depends_on_time:
                late = system.velocity_at(state.t + dt)  # a scheme may never look at the end
        except SolverError as error:
            return Fault("diverged", str(error))
        finally:
            state.solves += system.solves - solves
        with self._stopwatch.phase("diagnostics"), np.errstate(all="ignore"):
            estimate = 0.0
            if isinstance(self.steps, AdaptiveSteps) and velocity is not None and late is not None:
                scale = self.measures.thickness[self.interface.labels]
                errors = self.steps.errors(velocity, self.velocity, dt, state.previous_dt, scale)
                missed = dt / 2 * np.abs(late - velocity) / scale / self.steps.tol
                estimate = self.interface.max(np.maximum(errors, missed))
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
        longest = self._longest_next_step(trial)
        self.previous, self.X = self.X, trial.X
        self.velocity, self.measures = trial.velocity, trial.measures
        self.interface.place(self.X)
        arrived = horizon - state.t <= trial.dt * (1 + 1e-8)
        state.t = horizon if arrived else state.t + trial.dt
        state.previous_dt = trial.dt
        state.min_angle = min(state.min_angle, trial.measures.min_angle)
        state.sliding = state.sliding / 2 if state.sliding > 1e-4 else 0.0
        if state.first_order_steps < 2:
            state.next_dt = min(self.steps.after(state, trial.dt, trial.error), longest)
        state.first_order_steps = max(state.first_order_steps - 1, 0)
        if not self.model.written.is_gradient_flow:
            self._note_travel()

    def _longest_next_step(self, trial: Trial) -> float:
        """Each component's growth, and its change of shape, are followed apart."""
        state, interface = self._state, self.interface
        if trial.velocity is None or self.velocity is None:
            return math.inf
        assert isinstance(self.steps, AdaptiveSteps)
        change = (trial.velocity - self.velocity) * 2 / (trial.dt + state.previous_dt)
        means, spreads = _statistics(interface, np.array([trial.velocity, change]).T)
        reshaped = np.add(state.reshaped or 0.0, trial.dt * spreads[:, 0])
        state.reshaped = reshaped.tolist()
        speed, acceleration = np.abs([means, spreads]).transpose(2, 0, 1)
        floor = np.maximum(self.steps.tol * reshaped, self.noise)
        longest = self.steps.following(state.t + trial.dt, speed, acceleration, floor)
        if self.model.written.depends_on_time and self._settings.t_end:
            return min(longest, self._settings.t_end / 50)  # or a pulse could fall between steps
        return longest

    def _note_travel(self) -> None:
        """A corner keeps its sides' speed by outrunning it, where it ought to fan out."""
        assert self.previous is not None
        fields, state = self.fields.at(self.X), self._state
        travel = dot(self.X - self.previous, fields.normals)
        excess = travel * (1 - norm(fields.area_normals) / fields.masses)
        state.travelled += self.interface.max(np.abs(travel))
        state.corner_error += max(self.interface.max(excess * np.sign(fields.curvature)), 0.0)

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

    def _model_of(self, flow: Flow) -> WeakForm:
        written, state = Written(flow, Backstage(self.interface)), self._state
        mobility = self._settings.contact_mobility
        if mobility is None and state.drags_by_default:
            mobility = 100 * state.thickness / written.nominal_time_scale(state.thickness)
        model = WeakForm(written, self._settings.contact_angle, mobility)
        model.slowness.value = state.slowness
        return model

    @cached_property
    def _standstill(self) -> System:
        model = self._model_of(Standstill(self._flow.energy))
        return System(model, self.fields, self._solver, self._stopwatch)

    def _redistribute(self, X: Floats) -> Floats:
        if self._remedy:
            return X  # minimal deformation leaves the nodes of a resting surface where they are
        system, instant = self._standstill, 1e-6 * self._state.previous_dt
        self._state.solves += 1
        return system.solve(system.predictor, X, X, instant, self._state.t, remedy=0.0)

    def _mesh_ratio(self, X: Floats) -> float:
        edges = edge_lengths(X[self.interface.cells])
        return self.interface.max(edges) / -self.interface.max(-edges)


def _statistics(interface: Interface, values: Floats) -> tuple[Floats, Floats]:
    """For each component, the mean of each nodal column and its standard deviation."""
    values, labels = values[: interface.owned], interface.labels[: interface.owned]
    counts = interface.sum_by_component(labels, np.ones((len(labels), 1)))
    means = interface.sum_by_component(labels, values) / counts
    return means, np.sqrt(
        interface.sum_by_component(labels, (values - means[labels]) ** 2) / counts
    )
