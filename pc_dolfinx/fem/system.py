"""The one linear solve that serves every scheme."""

from functools import cached_property, partial
from typing import Protocol

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_type
from ufl.algorithms.map_integrands import map_integrands
from ufl.classes import Grad

from pc_dolfinx.fem.compiler import compile_form
from pc_dolfinx.fem.fields import FieldForms, Fields
from pc_dolfinx.fem.interface import Interface, assemble_nodal, copy_columns
from pc_dolfinx.fem.linearise import Linearisation, Value
from pc_dolfinx.fem.pace import Pace
from pc_dolfinx.fem.solvers.base import Equations, Problem, Solver
from pc_dolfinx.fem.stage import Expr, Stage, split
from pc_dolfinx.geometry.cells import Floats, dot
from pc_dolfinx.support.errors import SolverError
from pc_dolfinx.support.stopwatch import Stopwatch


class Physics(Protocol):
    """The forms of a flow, as the system needs them."""

    stage: Stage
    law: ufl.Form
    rate: float
    gamma: Expr

    def tension(self, X: Expr, omega: Expr) -> ufl.Form: ...

    def loads(self, X: Expr, velocity: Expr, mu: Expr, omega: Expr) -> ufl.Form: ...


class System:
    """Finds the positions X and the potential μ one implicit step from `start`, on geometry `on`.

    Predictor and corrector are two `LinearProblem`s with the same forms. Their unknowns are the
    displacement and h²μ, so that the matrix is the same in any units.

    With `has_clocks`, the law acts on each component for no longer than its `longest_steps`.
    """

    def __init__(
        self,
        interface: Interface,
        physics: Physics,
        fields: FieldForms,
        solver: Solver,
        stopwatch: Stopwatch,
        has_clocks: bool = False,
    ) -> None:
        self.interface, self._fields, self._stopwatch = interface, fields, stopwatch
        self._stage = s = physics.stage
        self._physics, self._rate = physics, physics.rate
        self._dt = s.constant(1.0)
        self._start_and_mu = fem.Function(interface.space)
        self._tangential = fem.Function(interface.space)
        self._along: fem.Function | None = None
        self._work = interface.vector()
        self.solves = 0

        self.longest_steps = np.full(interface.components, np.inf)
        self._clocks = (
            fem.Function(fem.functionspace(interface.mesh, ("DG", 0))) if has_clocks else None
        )
        dt = self._dt if self._clocks is None else self._dt * self._clocks

        shape = interface.initial
        h = s.constant((shape.measure / len(shape.cells)) ** (1 / (s.dim - 1)))
        start_offset, known_mu = split(self._start_and_mu)
        self._linear = linear = Linearisation(s, known_mu)
        multipliers, one = linear.multipliers, linear.uniform(1.0)

        def unknowns(function: Expr) -> dict[Expr, Value]:
            displacement, scaled_mu = split(function)
            # Only along the vertex normals is the velocity continuous, so that it has a gradient.
            speeds = (ufl.dot(displacement, normal) / dt for normal in (s.cell_normal, s.nu))
            velocity = Value(next(speeds), ufl.grad(next(speeds)))
            return {s.V: velocity, s.mu: Value.of(scaled_mu / h**2)}

        def linear_part(form: ufl.Form, function: Expr, about: dict | None = None) -> ufl.Form:
            slopes = [linear.slope(form, *pair, about) for pair in unknowns(function).items()]
            return slopes[0] + slopes[1]

        def scaled(law: ufl.Form) -> ufl.Form:
            return map_integrands(lambda term: -dt * h ** (1 - s.dim) * term, law)

        trial, test = ufl.TrialFunction(interface.space), ufl.TestFunction(interface.space)
        displacement, _ = split(trial)
        mu = unknowns(trial)[s.mu].plain
        X = s.x + start_offset + displacement
        loaded = s._omega
        if s.dim == 3 and not interface.is_closed:
            # A load along the contact line, however small, would slide its nodes in every step.
            self._along = fem.Function(interface.space)
            along, tilt = split(self._along)
            loaded, mu = s._omega - ufl.dot(s._omega, along) * along, (1 - tilt) * mu
        potential = physics.loads(X, displacement / self._dt, mu, loaded)
        potential -= physics.tension(X, s._omega)
        if s.dim == 3:
            potential += ufl.dot(split(self._tangential)[0], s._omega) * s.dx_lumped
        about = {}
        self._first_pass: tuple[fem.Function, list[fem.Constant]] | None = None
        if linear.is_stiff_in_products(physics.law):
            found, numbers = fem.Function(interface.space), [s.constant(0.0) for _ in multipliers]
            about = dict(zip(multipliers, map(linear.uniform, numbers), strict=True))
            about[s.V], self._first_pass = unknowns(found)[s.V], (found, numbers)
        a, L = ufl.system(-(h ** (3 - s.dim)) * potential)
        a += scaled(linear_part(physics.law, trial, about))
        L -= scaled(linear.offset(physics.law, about))

        # Each multiplier borders the matrix with a column and a row, which stay out of it.
        self._columns = [
            compile_form(scaled(linear.slope(physics.law, m, one))) for m in multipliers
        ]
        self._rows, self._corners = [], []
        for constraint in s._constraints.values():
            row, value = -linear_part(constraint, test), linear.offset(constraint)
            factors = [linear.slope(constraint, other, one) for other in multipliers]
            self._rows.append(_compile_unless_empty(row))
            self._corners.append([_compile_unless_empty(form) for form in (value, *factors)])

        written = [physics.law, *s._constraints.values()]
        self._needs_geometry = any(
            s._normal_and_curvature in form.coefficients()
            or ufl.grad(s.V) in extract_type(form, Grad)
            for form in written
        )
        self._needs_mu = not all(linear.is_linear(form) for form in written)
        equations = Equations(a, L, interface.boundary_conditions(), self._dt, shape.size)
        self.predictor, self.corrector = solver.problems(equations, stopwatch)

    def solve(
        self, problem: Problem, on: Floats, start: Floats, dt: float, t: float, remedy: float
    ) -> Floats:
        """The new positions. `remedy` is the share of BGN's tangential force that is cancelled."""
        dim = self.interface.dim
        with self._stopwatch.phase("assembly"):
            fields = self._know(on, t)
            self._dt.value = dt * self._rate
            if self._clocks is not None:
                shares = np.minimum(self.longest_steps / dt, 1.0)[self.interface.cell_labels]
                self._clocks.x.array[self._clocks.function_space.dofmap.list[:, 0]] = shares
            copy_columns(start - on, self._start_and_mu.x.array.reshape(-1, dim + 1))
            if dim == 3:
                density = self._tangential.x.array.reshape(-1, 4)
                density[:] = 0.0
                if remedy:
                    copy_columns(
                        fields.tangential_force(start) * (remedy / fields.masses)[:, None], density
                    )
            if self._along is not None:
                along = remedy**0.5 * fields.contact_line_tangents
                weights = fields.load_normals(remedy)
                tilt = fields.tilt(weights, weights)
                self._along.x.array[:] = np.column_stack([along, tilt]).ravel()
        if self._first_pass is not None:
            # Without a guess for the factors of μ, it would be explicit, and long steps unstable.
            self._guess(0.0, np.zeros(len(self._columns)))
            self._guess(*self._solution(problem))
        solution, _ = self._solution(problem)
        displacement = self.interface.hold(copy_columns(solution, np.empty_like(start)))
        self._last = fields, displacement, dt
        self._again = partial(self.solve, problem, on, start, dt, remedy=remedy)
        return start + displacement

    def last_velocity(self) -> Floats:
        """The nodes' normal velocity in the latest solve."""
        fields, displacement, dt = self._last
        return dot(displacement, fields.normals) / dt

    def velocity_at(self, t: float) -> Floats:
        """What `last_velocity` would be, had the law been given the time `t`."""
        self._again(t=t)
        return self.last_velocity()

    def time_scale(self, length: float, on: Floats, t: float) -> float:
        """About how long the law takes to change a feature of this length, or else NaN."""
        self._know(on, t)
        return self._pace.time_scale(length) / self._rate

    def close(self) -> None:
        """Free PETSc's objects now, on all ranks together."""
        self.predictor.close()
        self.corrector.close()

    @cached_property
    def _pace(self) -> Pace:
        return Pace(self.interface, self._linear, self._physics.law, self._physics.gamma)

    def _know(self, on: Floats, t: float) -> Fields:
        """Move the mesh, and give the law's known fields their values there."""
        fields, self._stage.t.value = self._fields.at(on), t
        if self._needs_mu:
            self._start_and_mu.x.array.reshape(-1, on.shape[1] + 1)[:, -1] = (
                fields.chemical_potential
            )
        if self._needs_geometry:
            fields.fill(self._stage)
        return fields

    def _guess(self, solution: Floats | float, multipliers: Floats) -> None:
        assert self._first_pass is not None
        found, numbers = self._first_pass
        found.x.array[:] = np.ravel(solution)
        for number, value in zip(numbers, multipliers, strict=True):
            number.value = value

    def _solution(self, problem: Problem) -> tuple[Floats, Floats]:
        """The nodal unknowns, and the multipliers."""
        free = problem.solve().x.array.reshape(-1, self.interface.dim + 1)
        self.solves += 1
        return (
            self._meet_constraints(problem, free.copy()) if self._columns else (free, np.empty(0))
        )

    def _meet_constraints(self, problem: Problem, free: Floats) -> tuple[Floats, Floats]:
        """Add the multiples of the columns' responses that satisfy the constraints."""
        basis = [free]
        for slot, column in enumerate(self._columns):
            load = self.interface.hold(-assemble_nodal(column, self._work))
            basis.append(problem.respond(load, slot).copy())
        owned = self.interface.owned
        border = np.array(
            [[fem.assemble_scalar(f) if f else 0.0 for f in row] for row in self._corners]
        )
        for entries, row in zip(border, self._rows, strict=True):
            if row is not None:
                weights = assemble_nodal(row, self._work)[:owned]
                entries -= [np.vdot(weights, vector[:owned]) for vector in basis]
        border = self.interface.sum(border)
        try:
            multipliers = np.linalg.solve(border[:, 1:], -border[:, 0])
        except np.linalg.LinAlgError as error:
            raise SolverError("the flow's constraints do not fix its multipliers") from error
        return np.tensordot([1.0, *multipliers], basis, axes=1), multipliers


def _compile_unless_empty(form: ufl.Form) -> fem.Form | None:
    form = ufl.algorithms.expand_derivatives(form)
    return None if form.empty() else compile_form(form)
