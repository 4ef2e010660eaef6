"""Whatever can be written with the fields of a stage is solved as written, or refused."""

import warnings

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from running import flow_with, radii
from scipy.special import eval_legendre
from ufl import conditional, div, grad, inner

import pc_dolfinx as pc


def lumped(residual):
    return flow_with(lambda s: residual(s) * s.phi * s.dx_lumped)


def viscous(s):
    return s.V * s.phi * s.dx_lumped + inner(grad(s.mu + 0.5 * s.V), grad(s.phi)) * s.dx


@pytest.mark.parallel
@pytest.mark.parametrize("mode", [2, 3])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_gradient_of_the_velocity_slows_a_wave_as_linear_theory_says(dim, mode):
    ball = pc.shapes.circle(nodes=400) if dim == 2 else pc.shapes.sphere(size=0.1)
    height = ball.points[:, -1].clip(-1, 1)
    wave = np.cos(mode * np.arccos(height)) if dim == 2 else eval_legendre(mode, height)
    square = mode * (mode + dim - 2)
    lifetime = (1 + square / 2) / (square * (square - dim + 1))
    starts = (pc.Shape(ball.points * (1 + a * wave[:, None]), ball.cells) for a in (0.01, -0.01))
    options = {"t_end": lifetime, "dt": lifetime / 10}
    up, down = (radii(pc.evolve(s, flow_with(viscous), **options).shape) for s in starts)
    left = (up - down) @ wave / (0.02 * wave @ wave)
    assert left == pytest.approx(1 / np.e, rel=0.003 if dim == 2 else 0.02)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("residual", "radius"),
    [
        (lambda s: s.V + 2 * s.mu - div(s.n), 0.8**0.5),
        (lambda s: s.V * s.mu - 1, np.exp(0.1)),
        (lambda s: s.V / s.mu + 1, 0.8**0.5),
        (lambda s: s.V + s.mean(s.mu) * s.mu, 0.7 ** (1 / 3)),
        (lambda s: s.V + s.mu * (1 + ufl.sign(s.mu)) / 2, 0.8**0.5),
        (lambda s: conditional(s.x[0] > 5, 0, s.V) + conditional(s.x[0] > 5, 0, s.mu), 0.8**0.5),
    ],
    ids=["div n", "V mu", "V over mu", "mean times mu", "sign of mu", "unknowns in branches"],
)
def test_a_circle_follows_the_law_as_written(residual, radius):
    result = pc.evolve(pc.shapes.circle(nodes=200), lumped(residual), t_end=0.1, dt=0.01)
    assert result.ok and radii(result.shape) == pytest.approx(radius, rel=3e-4)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (lambda s: (s.V - div(grad(s.mu))) * s.phi * s.dx, r"second derivative of s\.mu"),
        (lambda s: (s.V * s.phi - s.mu * div(grad(s.phi))) * s.dx, r"second derivative of s\.phi"),
        (lambda s: (s.V - div(grad(s.H))) * s.phi * s.dx, r"second derivative of s\.nu or s\.H"),
        (lambda s: (s.V + div(s.n).dx(0)) * s.phi * s.dx, r"second derivative of s\.n,"),
        (lambda s: (s.V + s.mean(div(grad(s.mu)))) * s.phi * s.dx, "second derivative"),
        (lambda s: (s.V + s.mu + ufl.sign(s.V)) * s.phi * s.dx, r"linear in s\.V"),
        (lambda s: (s.V + ufl.cell_avg(s.mu)) * s.phi * s.dx, "cell_avg"),
        (lambda s: s.V * s.phi * s.dx + s.mu * s.phi * s.dx(1), "over the part 1"),
        (lambda s: (s.V + 1j * s.mu) * s.phi * s.dx, "complex"),
    ],
)
def test_a_term_that_cannot_be_solved_is_named(law, message):
    with pytest.raises(pc.InputError, match=message):
        pc.evolve(pc.shapes.circle(nodes=20), flow_with(law), t_end=0.1)


def test_a_gradient_in_space_is_pointed_out():
    with pytest.warns(pc.AccuracyWarning, match=r"div\(s\.x\) is 2"):
        pc.Simulation(pc.shapes.circle(nodes=20), lumped(lambda s: s.V + div(s.x))).close()


@pytest.mark.parallel
def test_a_closed_curve_has_no_boundary_on_any_number_of_ranks():
    flow = flow_with(lambda s: (s.V + s.mu) * s.phi * s.dx_lumped + s.phi * ufl.ds)
    end = pc.evolve(pc.shapes.circle(nodes=200), flow, t_end=0.1, dt=0.01).shape
    assert radii(end) == pytest.approx(0.8**0.5, rel=3e-4)


def test_the_energy_is_that_of_the_steps_end():
    flow = pc.MeanCurvature()
    flow.total_energy = lambda s: (1 - s.t) * s.dx
    history = pc.evolve(pc.shapes.circle(nodes=40), flow, t_end=0.1, dt=0.05).history
    assert history["energy"] == pytest.approx((1 - history["t"]) * history["length"])


@pytest.mark.parametrize(
    ("shape", "residual", "dt"),
    [
        pytest.param("rectangle:2,1", lambda s: s.V - 1, None, marks=pytest.mark.parallel),
        ("cuboid:2,1,1", lambda s: s.V - 1, None),
        ("rectangle:2,1", lambda s: s.V - 1, 0.05),
        ("ellipse:2,1", lambda s: s.V - s.mu, 0.01),
    ],
    ids=["horns", "horns on a surface", "horns with fixed steps", "backward diffusion"],
)
@pytest.mark.filterwarnings("ignore:.*remesh failed")
def test_a_corner_that_outruns_its_law_gets_a_warning(shape, residual, dt):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = pc.evolve(pc.shapes.parse(shape, 300), lumped(residual), t_end=0.2, dt=dt)
    heard = ["not to be trusted" in str(warning.message) for warning in caught]
    assert result.t > 0 and MPI.COMM_WORLD.allreduce(sum(heard)) == 1


@pytest.mark.filterwarnings("error::pc_dolfinx.AccuracyWarning")
def test_growth_that_is_right_gets_no_warning():
    ball = pc.evolve(pc.shapes.sphere(size=0.2), lumped(lambda s: s.V - 1), t_end=0.4).shape
    assert radii(ball) == pytest.approx(1.4, rel=0.005)
    flow = lumped(lambda s: s.V - 1 + 0.1 * s.mu)
    history = pc.evolve(pc.shapes.rectangle(2, 1), flow, t_end=0.4).history
    gain = np.trapezoid(history["length"] - 0.2 * np.pi, history["t"])
    assert history["area"][-1] == pytest.approx(2 + gain, rel=0.005)


@pytest.mark.parallel
@pytest.mark.parametrize("solver", ["auto", "direct"])
def test_a_law_that_is_not_finite_is_blamed(solver):
    flow = lumped(lambda s: s.V + s.mu ** (1 / 3))
    result = pc.evolve(pc.shapes.flower(), flow, t_end=0.1, solver=solver)
    assert (result.status, result.t) == ("diverged", 0) and "not finite" in result.message
