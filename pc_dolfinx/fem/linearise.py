"""Turns a law, written in placeholders, into forms that are linear in the unknowns."""

from typing import NamedTuple

import ufl
from ufl.algorithms import expand_derivatives, extract_type

from pc_dolfinx.fem.stage import Backstage, Expr


class Value(NamedTuple):
    """What takes the place of a placeholder, and of its gradient."""

    plain: Expr
    gradient: Expr

    @classmethod
    def of(cls, field: Expr) -> "Value":
        return cls(field, ufl.grad(field))


class Linearisation:
    """One Newton step in μ about `known_mu`, the stage geometry's own chemical potential.

    That is as accurate in time as the geometry, so a nonlinear law keeps the scheme's order.
    """

    def __init__(self, stage: Backstage, known_mu: Expr) -> None:
        self.stage = stage
        self._known_mu = Value.of(known_mu)
        self._direction = stage.direction
        self._at_rest = dict.fromkeys((stage.V, *stage.constraints), self.uniform(0))
        self._derivatives: dict[tuple[int, Expr], tuple[ufl.Form, ufl.Form]] = {}

    def uniform(self, number: Expr) -> Value:
        """A value that is the same everywhere."""
        return Value(ufl.as_ufl(number), ufl.zero(self.stage.dim))

    def slope(
        self, form: ufl.Form, unknown: Expr, direction: Value, about: dict | None = None
    ) -> ufl.Form:
        """How `form` changes with `unknown`. The others are zero, unless `about` gives values."""
        values = self._at_rest | (about or {}) | {self.stage.mu: self._known_mu}
        return _put(self._derivative(form, unknown), values | {self._direction: direction})

    def part(
        self, form: ufl.Form, values: dict[Expr, Value], about: dict | None = None
    ) -> ufl.Form:
        """The part of `form` that is linear in V and μ, at their `values`."""
        in_V, in_mu = (self.slope(form, unknown, value, about) for unknown, value in values.items())
        return in_V + in_mu

    def offset(self, form: ufl.Form, about: dict | None = None) -> ufl.Form:
        """What the linearised `form` is when all unknowns are zero."""
        mu = self.stage.mu
        if self.is_linear(form):
            return _put(form, self._at_rest | {mu: self.uniform(0)})
        return self.at_rest(form) - self.slope(form, mu, self._known_mu, about)

    def at_rest(self, form: ufl.Form) -> ufl.Form:
        """`form` for the known μ, with no velocity."""
        return _put(form, self._at_rest | {self.stage.mu: self._known_mu})

    def is_linear(self, form: ufl.Form) -> bool:
        """Whether `form` can do without `known_mu`."""
        mu = self.stage.mu
        inside = {*self._derivative(form, mu).coefficients(), *compared_in(form)}
        return not inside & {mu, *self._at_rest}

    def is_stiff_in_products(self, form: ufl.Form) -> bool:
        """Whether μ's highest derivative comes with V or a multiplier, as in Vμ = 1."""
        if self.is_linear(form):
            return False
        slope = self._derivative(form, self.stage.mu)
        products = [expand_derivatives(ufl.derivative(slope, u, u)) for u in self._at_rest]
        highest = max(map(self._order, products))
        return highest >= max(self._order(_put(slope, self._at_rest)), 0)

    def _order(self, slope: ufl.Form) -> int:
        if self._direction not in slope.coefficients():
            return -1
        return int(ufl.grad(self._direction) in extract_type(slope, ufl.classes.Grad))

    def _derivative(self, form: ufl.Form, unknown: Expr) -> ufl.Form:
        if unknown not in form.coefficients():
            return ufl.Form([])
        if (key := (id(form), unknown)) not in self._derivatives:
            slope = expand_derivatives(ufl.derivative(form, unknown, self._direction))
            self._derivatives[key] = form, slope  # a form that is kept keeps its id
        return self._derivatives[key][1]


def compared_in(form: ufl.Form) -> set[Expr]:
    """The fields in conditions, through which derivatives do not see."""
    conditions = extract_type(form, ufl.classes.Condition)
    return {field for c in conditions for field in extract_type(c, ufl.Coefficient)}


def _put(form: ufl.Form, values: dict[Expr, Value]) -> ufl.Form:
    plain = {field: value.plain for field, value in values.items()}
    return ufl.replace(form, plain | {ufl.grad(f): value.gradient for f, value in values.items()})
