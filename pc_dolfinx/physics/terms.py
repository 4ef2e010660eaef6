"""What a user's form may hold. Linear elements would turn some terms into zero without a word."""

import warnings

import ufl
from ufl.algorithms import expand_derivatives, extract_type
from ufl.algorithms.check_arities import ArityMismatch, check_integrand_arity
from ufl.classes import CellAvg, ComplexValue, CompoundDerivative, FacetAvg, Grad, SpatialCoordinate

from pc_dolfinx.fem.linearise import compared_in
from pc_dolfinx.fem.stage import Stage
from pc_dolfinx.support.errors import AccuracyWarning


class UnfitForm(Exception):
    """Its message completes a sentence about the method that returned the form."""


def as_computed(form: ufl.Form, s: Stage, test_functions: int) -> ufl.Form:
    """`form` with its derivatives worked out, and the mesh's own normals in place of `s.n`."""
    if not isinstance(form, ufl.Form):
        raise UnfitForm("must return a form: multiply by s.dx or s.dx_lumped, and return it")
    if test_functions:
        _warn_of_gradients_in_space(form, s)
    form = expand_derivatives(form)
    _check_derivatives(form, s)
    # The cells' normal is constant in each, so its gradient is that of the vertex normals.
    form = ufl.replace(form, {s.n: s.cell_normal, ufl.grad(s.n): ufl.grad(s.nu)})
    terms = [_on_this_mesh(integral, s, test_functions) for integral in form.integrals()]
    return ufl.Form(terms)


def require_linear(form: ufl.Form, s: Stage) -> None:
    """Refuse a form that is not linear in the velocity and the multipliers."""
    unknowns = {s.V, *s._constraints}
    direction, inside = s.placeholder(), compared_in(form)
    for unknown in unknowns & set(form.coefficients()):
        inside |= set(expand_derivatives(ufl.derivative(form, unknown, direction)).coefficients())
    if inside & unknowns:
        raise UnfitForm(
            "must be linear in s.V, means and multipliers. Solve it for s.V; the other side may "
            "be any function of s.mu"
        )


def _check_derivatives(form: ufl.Form, s: Stage) -> None:
    names = {s.V: "s.V", s.mu: "s.mu", s.n: "s.n", s._normal_and_curvature: "s.nu or s.H"}
    for gradient in extract_type(form, Grad):
        if isinstance(gradient.ufl_operands[0], Grad):
            (field,) = extract_type(gradient, ufl.classes.FormArgument)
            name = "s.phi" if isinstance(field, ufl.Argument) else names.get(field, str(field))
            raise UnfitForm(
                f"takes a second derivative of {name}, which linear elements do not have. "
                "Integrate by parts: write Δu·φ as -inner(grad(u), grad(s.phi))"
            )
    if extract_type(form, (CellAvg, FacetAvg, ComplexValue)):
        raise UnfitForm("uses cell_avg, facet_avg or a complex number, which cannot be compiled")


def _on_this_mesh(integral: ufl.Integral, s: Stage, test_functions: int) -> ufl.Integral:
    kind = integral.integral_type()
    if integral.subdomain_id() != "everywhere":
        raise UnfitForm(f"integrates over the part {integral.subdomain_id()}, and a shape has none")
    if kind not in ("cell", "exterior_facet") and s.ranks > 1:
        raise UnfitForm(f"has an integral of type {kind}, such as dS, which works on one rank only")
    tests = extract_type(integral, ufl.Argument)
    try:
        check_integrand_arity(integral.integrand(), tests)
    except ArityMismatch:
        tests = None
    if tests is None or len(tests) != test_functions:
        raise UnfitForm(
            "needs the test function s.phi exactly once in every term"
            if test_functions
            else "has s.phi in an integral that must be a number"
        )
    if kind == "exterior_facet":
        return integral.reconstruct(integrand=s.at_boundary * integral.integrand())
    return integral


def _warn_of_gradients_in_space(form: ufl.Form, s: Stage) -> None:
    """Beside grad(s.phi), which lies along the shape, the two kinds of gradient agree."""
    for integral in form.integrals():
        derivatives = extract_type(integral, CompoundDerivative)
        if any(extract_type(d, SpatialCoordinate) for d in derivatives) and not any(
            extract_type(d, ufl.Argument) for d in derivatives
        ):
            warnings.warn(
                "The law differentiates a function of s.x. UFL does that in space, so div(s.x) is "
                f"{s.dim}. For the gradient along the shape, write g - dot(g, s.n) * s.n.",
                AccuracyWarning,
                stacklevel=1,
            )
