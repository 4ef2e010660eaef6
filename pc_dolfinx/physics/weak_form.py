"""The two equations of BGN's formulation, for a flow on a mesh."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager

import ufl
from ufl import dot, grad, inner
from ufl.algorithms import extract_type

from pc_dolfinx.fem.stage import Expr, Stage
from pc_dolfinx.physics.flows.base import Flow
from pc_dolfinx.physics.substrate import Substrate
from pc_dolfinx.physics.terms import UnfitForm, as_computed, require_linear
from pc_dolfinx.support.errors import InputError, pointing_at


class Model:
    """The flow's law, checked, and the equation μn = −∇·(Z∇X) that every flow shares."""

    def __init__(self, flow: Flow, s: Stage) -> None:
        self.flow, self.stage = flow, s
        self.substrate: Substrate | None = None
        self.rate = 1.0
        self.slowness = s.constant(1.0)  # the true time scale over the nominal one
        if callable(flow.mobility):
            with pointing_at(flow.mobility, "The mobility"):
                s.mobility = ufl.variable(ufl.as_ufl(flow.mobility(s.n)))
        else:
            self.rate = flow.mobility
        self.gamma = flow.energy.gamma(s.cell_normal)
        self._Z = flow.energy.matrix(s.cell_normal)
        with self._blaming("law"):
            law = flow.law(s)
            self.law = self._checked(law)
        written = [self.law, *s._constraints.values()]
        self.depends_on_time = any(s.t in form.constants() for form in written)
        is_diffusive = any(s.phi in g.ufl_operands for g in extract_type(law, ufl.classes.Grad))
        self._derivatives = 4 if is_diffusive else 2
        # A subclass with a law of its own does not inherit the promise that was made for another.
        owner = next(c for c in type(flow).__mro__ if {"law", "dissipative"} & set(vars(c)))
        self.is_gradient_flow = flow.dissipative and "dissipative" in vars(owner)

    def stand_on_substrate(self, angle: float, mobility: float | None) -> None:
        """Add a contact line. Without a `mobility`, only the cells beside it feel its drag.

        That drag shrinks with them, faster than the mesh's error. With none at all, a line far
        from Young's angle would outrun the mesh, and shed pieces smaller than a cell.
        """
        s = self.stage
        if mobility is not None:
            drag = s.constant(self.rate / mobility)
        else:
            size = ufl.CellVolume(s.dx.ufl_domain()) ** (1 / (s.dim - 1))
            drag = self.slowness * size ** (self._derivatives - 1)
        self.substrate = Substrate(angle, drag)

    def tension(self, X: Expr, omega: Expr) -> ufl.Form:
        """(Z∇X, ∇ω): the first variation of the surface energy."""
        return inner(self._Z * grad(X), grad(omega)) * self.stage.dx

    def loads(self, X: Expr, velocity: Expr, mu: Expr, omega: Expr) -> ufl.Form:
        """What the tension balances: (μn, ω)ʰ, and the forces on a contact line."""
        s = self.stage
        form = mu * dot(s.cell_normal, omega) * s.dx_lumped
        return form + self.substrate.forces(s, X, velocity, omega) if self.substrate else form

    def energy(self) -> ufl.Form:
        """The flow's energy, with the substrate's."""
        s = self.stage
        with self._blaming("total_energy"):
            form = as_computed(self.flow.total_energy(s), s, test_functions=0)
            if {s.V, s.mu, *s._constraints} & set(form.coefficients()):
                raise UnfitForm("may use known fields such as s.n and s.H, and no unknowns")
        return form + self.substrate.energy(s) if self.substrate else form

    def nominal_time_scale(self, length: float) -> float:
        """How long it would take to smooth a feature of this length, were the law's constants 1."""
        return length**self._derivatives / self.rate

    def _checked(self, law: ufl.Form) -> ufl.Form:
        s = self.stage
        computed = as_computed(law, s, test_functions=1)
        if s.V not in computed.coefficients():
            raise UnfitForm("does not contain the velocity s.V")
        for unknown, constraint in s._constraints.items():
            if not isinstance(constraint, ufl.Form):
                raise UnfitForm("has a constraint that is not an integral")
            s._constraints[unknown] = as_computed(constraint, s, test_functions=0)
        for form in (computed, *s._constraints.values()):
            require_linear(form, s)
        variables = extract_type(law, ufl.classes.Variable)
        if callable(self.flow.mobility) and s.mobility not in variables:
            raise UnfitForm("does not use s.mobility, so the function for it would be ignored")
        return computed

    @contextmanager
    def _blaming(self, name: str) -> Iterator[None]:
        """Point at the flow's method of this name if it fails, or its form cannot be used."""
        method, what = getattr(self.flow, name), f"{type(self.flow).__name__}.{name}"
        with pointing_at(method, what):
            try:
                yield
            except UnfitForm as reason:
                code = inspect.unwrap(method).__code__
                where = f"{code.co_filename}:{code.co_firstlineno}"
                raise InputError(f"{what} at {where} {reason}.") from None


class Standstill(Flow):
    """V = 0: a BGN step of it only slides the nodes along the shape."""

    def law(self, s: Stage) -> ufl.Form:
        return s.V * s.phi * s.dx_lumped
