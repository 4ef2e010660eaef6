"""Exact conservation, and Willmore flow with and without constraints."""

import numpy as np
import pytest
from running import drift, smoothed

import pc_dolfinx as pc

CASES = {
    "flower": (lambda: pc.shapes.flower(nodes=240), pc.SurfaceDiffusion(), 1e-4),
    "ellipsoid": (lambda: pc.shapes.ellipsoid(2, 1, 1, nodes=200), pc.SurfaceDiffusion(), 5e-4),
    "4-fold": (lambda: pc.shapes.ellipse(nodes=80), pc.SurfaceDiffusion(pc.KFold(4, 0.05)), 1e-3),
    "area-preserving": (lambda: pc.shapes.flower(nodes=120), pc.VolumePreserving(), 1e-3),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_thousand_steps_keep_the_volume_to_round_off(name):
    make, flow, dt = CASES[name]
    result = pc.evolve(make(), flow, dt=dt, t_end=1000 * dt, conserve=True)
    print(drift(result, "volume" if result.shape.dim == 3 else "area"))
    assert result.steps == 1000
    assert drift(result, "volume" if result.shape.dim == 3 else "area") < 1e-12
    assert result.shape.enclosed == pytest.approx(make().enclosed, rel=1e-12)


@pytest.mark.parallel
def test_surface_diffusion_keeps_each_component():
    a, b = pc.shapes.cuboid(2, 1, 1, size=0.25), pc.shapes.ellipsoid(1, 0.5, 0.5, size=0.2)
    pair = pc.Shape.join([a, pc.Shape(b.points + 3, b.cells)])
    end = pc.evolve(pair, t_end=0.01, dt=1e-3, conserve=True).shape
    assert [part.volume for part in end.split()] == pytest.approx([2, b.volume], rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "nodes", "t_end"), [("ellipse:2,1", 6000, 0.2), ("ellipsoid:2,1,1", 400, 0.05)]
)
def test_conserving_keeps_order_2(shape, nodes, t_end):
    start = smoothed(pc.shapes.parse(shape, nodes))
    study = pc.converge(start, t_end=t_end, dts=[t_end / 40, t_end / 80], conserve=True)
    print(study)
    assert study.orders["pc"] == pytest.approx(2, abs=0.2)


def test_a_flow_that_changes_the_volume_cannot_conserve_it():
    with pytest.raises(pc.InputError, match="does not keep"):
        pc.evolve(pc.shapes.circle(), pc.MeanCurvature(), conserve=True)


@pytest.mark.slow
def test_willmore_flow_takes_a_torus_to_cliffords():
    result = pc.evolve(pc.shapes.torus(1, 0.5, size=0.1), pc.Willmore(), t_end=0.5)
    energy = result.history["energy"] / (4 * np.pi**2)
    print(result, result.events, energy[[0, -1]])
    assert result.ok and energy[0] > 1.1
    assert energy[-1] == pytest.approx(1, abs=0.01)


@pytest.mark.parallel
def test_an_elastic_ring_of_fixed_length_becomes_the_circle():
    start = pc.shapes.ellipse(2, 1, nodes=200)
    result = pc.evolve(start, pc.Willmore(keep_area=True))
    assert result.status == "equilibrium" and drift(result, "length") < 1e-12
    assert result.history["energy"][-1] == pytest.approx(2 * np.pi**2 / start.length, rel=1e-3)
