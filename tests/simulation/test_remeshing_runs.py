"""Runs that change their mesh: remeshing, splitting and vanishing pieces."""

import numpy as np
import pytest
from running import gap, roundness

import pc_dolfinx as pc

pytestmark = pytest.mark.filterwarnings("ignore:.*fold at")


def kinds(result):
    return [event.kind for event in result.events]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["wingnut.obj", "angle_block.STL", "multibody.stl"])
def test_cad_files_run_with_no_options(corpus, name):
    start = pc.read(corpus / name)
    result = pc.evolve(start, t_end=0.01)
    print(
        result,
        result.min_angle,
        result.shape.volume / start.volume - 1,
        result.shape.area / start.area,
    )
    assert result.status in ("finished", "equilibrium", "pinch-off")
    assert (result.events[0].kind, result.events[0].t) == ("remesh", 0)
    assert result.min_angle > 10 and result.shape.area < 0.97 * start.area
    assert result.shape.volume == pytest.approx(start.volume, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "pieces"),
    [
        ("cuboid:8,1,1", {2}),
        ("torus:1,0.4", {1}),
        ("cuboid:16,1,1", {2, 3, 4, 5}),
    ],
)
def test_splitting_ends_in_spheres(shape, pieces):
    start = pc.shapes.parse(shape)
    result = pc.evolve(start, on_pinch="split")
    print(result, result.shape.volume / start.volume - 1)
    assert result.status == "equilibrium" and "split" in kinds(result)
    assert result.shape.components in pieces and result.shape.genus == 0
    assert max(map(roundness, result.shape.split())) < 1.02
    assert result.shape.volume == pytest.approx(start.volume, rel=5e-3)


@pytest.mark.slow
@pytest.mark.parallel
def test_a_dumbbell_splits_and_its_pieces_vanish():
    result = pc.evolve(pc.shapes.dumbbell(0.7), pc.MeanCurvature(), on_pinch="split")
    split, vanish, end = (event for event in result.events if event.kind != "remesh")
    assert (split.kind, vanish.kind, end.kind) == ("split", "vanish", "extinct")
    assert split.t == pytest.approx(0.0591, rel=0.05) and np.linalg.norm(split.place) < 0.1
    assert vanish.volume_change < 0 and vanish.place[0] * end.place[0] < 0


def test_the_smaller_of_two_circles_vanishes_on_time():
    pair = pc.Shape.join([pc.shapes.circle(1), pc.Shape(pc.shapes.circle(0.5).points + 2)])
    result = pc.evolve(pair, pc.MeanCurvature(), on_pinch="split", t_end=0.25)
    assert (result.status, kinds(result)[-1]) == ("finished", "vanish")
    assert result.events[-1].t == pytest.approx(0.125, rel=5e-3)
    assert result.shape.area == pytest.approx(np.pi / 2, rel=5e-3)


def squeezed(size):
    """An ellipsoid on a mesh with slivers, made by crowding a sphere's nodes to its equator."""
    sphere = pc.shapes.sphere(size=size)
    points = sphere.points * (1, 1, 0.1) + (0, 0, 2) * sphere.points**3
    return pc.Shape(points / np.linalg.norm(points, axis=1)[:, None] * (1.5, 1, 1), sphere.cells)


@pytest.mark.slow
def test_runs_with_and_without_remeshing_converge_to_each_other():
    distances = []
    for size in (0.2, 0.1, 0.05):
        on, off = (pc.evolve(squeezed(size), t_end=0.02, remesh=r) for r in ("auto", "never"))
        assert on.ok and off.ok and "remesh" in kinds(on) and not off.events
        distances.append(pc.manifold_distance(on.shape, off.shape))
    print(distances)
    assert distances[0] > 2.5 * distances[1] > 2.5**2 * distances[2]


@pytest.mark.parallel
def test_remeshing_restores_the_volume_and_is_the_same_with_either_solver():
    start = squeezed(0.2)
    auto, direct = (
        pc.evolve(start, t_end=0.01, dt=0.002, solver=solver, conserve=True)
        for solver in ("auto", "direct")
    )
    assert kinds(auto) == ["remesh"] and auto.min_angle > 10 > start.min_angle
    assert auto.shape.volume == pytest.approx(start.volume, rel=1e-11)
    assert gap(auto.shape, direct.shape) < 1e-7


@pytest.mark.parametrize("options", [{"remesh": "never"}, {"as_published": True}])
def test_remeshing_can_be_turned_off(options):
    start = squeezed(0.2)
    result = pc.evolve(start, t_end=1e-4, dt=1e-4, **options)
    assert np.array_equal(result.shape.cells, start.cells)


def test_a_good_mesh_is_left_alone():
    start = pc.shapes.ellipsoid(2, 1, 1, size=0.25)
    result = pc.evolve(start)
    assert result.status == "equilibrium" and np.array_equal(result.shape.cells, start.cells)


def test_a_coarse_outline_is_resampled_before_it_moves():
    result = pc.evolve(pc.Shape([[0, 0], [4, 0], [4, 1], [0, 1]]))
    assert kinds(result) == ["remesh", *kinds(result)[1:]] and result.status == "equilibrium"
    assert roundness(result.shape) < 1.001 and result.shape.area == pytest.approx(4, rel=1e-3)
