"""A researcher's own flows, schemes, meshes and stop conditions, through the public names."""

from mpi4py import MPI

import dolfinx
import gmsh
import numpy as np
import pytest
import ufl
from running import drift, gap, orders, radii

import pc_dolfinx as pc


class PowerOfCurvature(pc.Flow):
    def law(self, s: pc.Stage):
        return (s.V + s.mu**3) * s.phi * s.dx_lumped


class MeanOfCurvature(pc.Flow):
    def law(self, s):
        return (s.V + s.mu - s.mean(s.mu)) * s.phi * s.dx_lumped


class Wind(pc.Flow):
    def law(self, s):
        return (s.V + s.mu - s.t * s.n[0]) * s.phi * s.dx_lumped


class Richardson(pc.Scheme):
    order = 2

    def advance(self, step: pc.Step):
        X, dt, t = step.X, step.dt, step.t
        half = step.predict(on=X, start=X, dt=dt / 2, t=t)
        twice = step.predict(on=half, start=half, dt=dt / 2, t=t + dt / 2)
        return 2 * twice - step.correct(on=X, start=X, dt=dt, t=t)


@pytest.mark.slow
@pytest.mark.parallel
@pytest.mark.parametrize("scheme", ["pc", "bdf2", "cnlf", Richardson()], ids=str)
@pytest.mark.parametrize(
    ("flow", "radius", "centre"),
    [(PowerOfCurvature(), 0.2**0.25, 0), (Wind(), 0.6**0.5, 0.02)],
    ids=["nonlinear", "normal and time"],
)
def test_a_users_flow_gets_order_2(scheme, flow, radius, centre):
    circle, errors = pc.shapes.circle(nodes=2000), []
    for steps in (20, 40, 80):
        end = pc.evolve(circle, flow, scheme=scheme, t_end=0.2, dt=0.2 / steps).shape
        errors.append(abs(radii(end, (centre, 0)) - radius).max())
    print(errors)
    assert orders(errors).mean() == pytest.approx(2, abs=0.3)


@pytest.mark.parallel
def test_a_mean_is_implicit():
    ellipse = pc.shapes.ellipse(nodes=100)
    own, built_in = (
        pc.evolve(ellipse, flow, t_end=1, dt=0.1, as_published=True)
        for flow in (MeanOfCurvature(), pc.VolumePreserving())
    )
    assert gap(own.shape, built_in.shape) < 1e-7 and drift(own, "area") < 1e-3


def test_a_subclass_keeps_the_defaults_that_it_sets():
    class Quick(pc.MeanCurvature):
        mobility = 4.0

        def energy(self, n):
            return 0.5 * ufl.dot(n, n)

    end = pc.evolve(pc.shapes.circle(nodes=200), Quick(), t_end=0.1).shape
    assert radii(end) == pytest.approx(0.6**0.5, rel=1e-3)


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (lambda s: (s.V + s.mu) * s.phi, "must return a form"),
        (lambda s: s.mu * s.phi * s.dx, "does not contain the velocity"),
        (lambda s: s.V * s.phi * s.dx + s.mu * s.dx_lumped, "exactly once in every term"),
        (lambda s: (s.V * s.phi + s.mu) * s.dx, "exactly once in every term"),
        (lambda s: (s.V + s.kappa) * s.phi * s.dx, "kappa"),
        (lambda s: (s.V + s.n) * s.phi * s.dx, r"s\.V \+ s\.n"),
        (lambda s: (s.V + s.multiplier(s.V)) * s.phi * s.dx, "not an integral"),
    ],
)
def test_a_mistake_in_a_form_is_pointed_at(law, message):
    flow = type("Mine", (pc.Flow,), {"law": staticmethod(law)})()
    with pytest.raises(pc.InputError, match=message) as caught:
        pc.evolve(pc.shapes.circle(nodes=20), flow, t_end=0.1)
    assert f"test_extending.py:{law.__code__.co_firstlineno}" in str(caught.value)


def test_laws_that_would_give_a_silently_wrong_answer_are_refused():
    class Squared(pc.Flow):
        def law(self, s):
            return (s.V**2 + s.mu) * s.phi * s.dx_lumped

    circle = pc.shapes.circle(nodes=20)
    with pytest.raises(pc.InputError, match=r"linear in s\.V"):
        pc.evolve(circle, Squared(), t_end=0.1)
    with pytest.raises(pc.InputError, match=r"does not use s\.mobility"):
        pc.evolve(circle, Wind(mobility=lambda n: 1 + n[0] ** 2), t_end=0.1)
    with pytest.raises(pc.InputError, match="give t_end"):
        pc.evolve(circle, Wind())


@pytest.mark.parallel
def test_callbacks_see_every_step_and_a_condition_ends_the_run():
    seen = []
    result = pc.evolve(
        pc.shapes.circle(nodes=100),
        pc.MeanCurvature(),
        dt=0.01,
        stop_when=lambda run: run.history["area"][-1] < 2 and run.comm.rank == 0,
        callbacks=[lambda run: seen.append(run.steps)],
    )
    assert isinstance(result, pc.Result) and result.status == "finished"
    assert seen == list(range(20))  # the area is π − 2πt


@pytest.mark.parallel
@pytest.mark.parametrize("dim", [2, 3])
def test_a_dolfinx_region_gives_its_boundary(dim):
    make = dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube
    with pc.Simulation(make(MPI.COMM_WORLD, *[8] * dim)) as simulation:
        assert (simulation.shape.enclosed, simulation.shape.measure) == pytest.approx((1, 2 * dim))
        simulation.step()
        with pc.Simulation(simulation.mesh) as again:
            assert again.shape.measure == pytest.approx(simulation.shape.measure)


def test_a_gmsh_model_and_a_pyvista_mesh_are_shapes():
    gmsh.initialize(interruptible=False)
    try:
        gmsh.model.occ.addBox(0, 0, 0, 2, 1, 1)
        gmsh.model.occ.synchronize()
        box = pc.from_gmsh()
    finally:
        gmsh.finalize()
    result = pc.evolve(box.to_pyvista(), t_end=1e-3)
    assert result.history["volume"] == pytest.approx(np.full(result.steps + 1, 2), rel=1e-3)
