"""Necks are told from tips, and cutting them changes the topology and little else."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pc_dolfinx import shapes
from pc_dolfinx.geometry.base import Shape
from pc_dolfinx.geometry.cells import norm
from pc_dolfinx.meshing.remeshing.base import remesh
from pc_dolfinx.meshing.surgery import Neck, cut_curve_neck, cut_film, cut_neck, find_neck
from pc_dolfinx.support.errors import RemeshError

pytestmark = pytest.mark.filterwarnings("error")

WAIST = 0.02
TILT = Rotation.from_rotvec([0.3, 0.9, -0.5]).as_matrix()


def revolved(x, radii, around):
    """A profile turned about a skew axis: a ring if it stays off the axis."""
    turn = np.arange(around) * 2 * np.pi / around
    rings = [
        np.outer(x, 1 + 0 * turn),
        np.outer(radii, np.cos(turn)),
        np.outer(radii, np.sin(turn)),
    ]
    a = np.arange(len(x) * around).reshape(len(x), around)
    b, c = np.roll(a, -1, axis=1), np.roll(a, -1, axis=0)
    cells = np.stack([a, b, c, b, np.roll(b, -1, axis=0), c], axis=2).reshape(-1, 3)
    return Shape(np.stack(rings, axis=2).reshape(-1, 3) @ TILT.T, cells)


def dumbbell(slope, around, along):
    x = -2 * np.cos(np.linspace(0, np.pi, along))
    return revolved(x, np.sqrt(1 - (x / 2) ** 2) * np.hypot(WAIST, slope * x), around)


def closing_torus(around):
    u = np.pi * np.sinh(np.linspace(-2, 2, 40, endpoint=False)) / np.sinh(2)
    return revolved(0.5 * np.sin(u), WAIST + 0.5 * (1 - np.cos(u)), around)


def neck_near(shape, place, radius):
    """Look only at the patch that the time loop would hand over."""
    patch = (norm(shape.points - place) < 6 * radius)[shape.cells].any(axis=1)
    return find_neck(shape.points, shape.cells[patch], place, radius)


def assert_valid(shape):
    assert Shape(shape.points, shape.cells).repairs == ()


@pytest.mark.parametrize("slope", [0.15, 1.05])  # surface diffusion pinches off in a 46° cone
@pytest.mark.parametrize(("around", "along"), [(3, 21), (4, 61), (6, 21), (20, 201)])
def test_a_neck_is_measured_and_cut(slope, around, along):
    old = dumbbell(slope, around, along)
    neck = neck_near(old, WAIST * TILT[:, 1], WAIST)
    assert neck.radius == pytest.approx(WAIST * np.sinc(1 / around), rel=0.02)
    assert norm(neck.centre) < WAIST / 5
    assert abs(neck.axis @ TILT[:, 0]) > 0.98
    assert not neck.hole
    new = cut_neck(old, neck)
    assert_valid(new)
    assert (new.components, new.genus, new.is_closed) == (2, 0, True)
    assert 0 < old.volume - new.volume < np.pi * (1.5 * WAIST) ** 2 * 20 * WAIST


def test_the_pieces_can_be_remeshed():
    old = remesh(dumbbell(0.5, 20, 101), 0.3)
    new = remesh(cut_neck(old, neck_near(old, WAIST * TILT[:, 1], WAIST)), 0.3)
    assert new.min_angle > 20
    assert [part.volume for part in new.split()] == pytest.approx([old.volume / 2] * 2, rel=2e-3)


@pytest.mark.parametrize("around", [5, 24])
def test_a_closing_hole_is_filled(around):
    old = closing_torus(around)
    neck = neck_near(old, WAIST * TILT[:, 1], WAIST)
    assert neck.hole
    assert neck.radius == pytest.approx(WAIST * np.sinc(1 / around), rel=0.02)
    new = cut_neck(old, neck)
    assert_valid(new)
    assert (old.genus, new.genus, new.components) == (1, 0, 1)
    assert 0 < new.volume - old.volume < np.pi * (1.5 * WAIST) ** 2 * 20 * WAIST
    assert remesh(new, 0.2).genus == 0


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e6, 0), (1, 1e6)])
def test_units_and_position_do_not_matter(scale, shift):
    unit = dumbbell(0.5, 8, 61)
    old = Shape.unchecked(unit.points * scale + shift, unit.cells)
    neck = neck_near(old, WAIST * TILT[:, 1] * scale + shift, WAIST * scale)
    assert neck.radius / scale == pytest.approx(WAIST * np.sinc(1 / 8), rel=0.02)
    assert cut_neck(old, neck).components == 2


@pytest.mark.parametrize("guess", [0.5, 2])
def test_a_rough_place_and_radius_are_enough(guess):
    neck = neck_near(dumbbell(0.3, 12, 201), TILT @ (WAIST, 1.05 * WAIST, 0), guess * WAIST)
    assert neck.radius == pytest.approx(WAIST * np.sinc(1 / 12), rel=0.02)


def test_tips_corners_creases_and_small_bodies_are_not_necks():
    for body in shapes.sphere(nodes=60), shapes.ellipsoid(3, 1, 1, nodes=200):
        for point in body.points[::20]:
            assert neck_near(body, point, 0.7) is None
    cube = shapes.cuboid(1, 1, 1, size=0.1)
    corner = cube.points.max(axis=0)
    for place in corner, corner - (0.5, 0, 0):
        assert neck_near(cube, place, 0.05) is None
    x = np.linspace(0, 1, 41)
    spike = revolved(np.append(x, 1), np.append(0.15 * x, 0), 8)
    for along in 0, 0.05, 0.2:
        assert neck_near(spike, TILT @ (along, 0.15 * along, 0), 0.02) is None
    assert find_neck(cube.points, cube.cells[:0], corner, 0.05) is None


def test_a_neck_that_is_not_there_is_not_cut():
    with pytest.raises(RemeshError, match="not a tube"):
        cut_neck(shapes.sphere(nodes=100), Neck(np.zeros(3), 0.02, np.eye(3)[0], hole=False))


def film(lowest):
    x = np.linspace(2, -2, 81)
    return Shape(np.column_stack([x, (1 - x**2 / 4) * (lowest + x**2)]), closed=False)


@pytest.mark.parametrize("lowest", [0.01, 1e-4])
def test_a_thinned_film_parts_in_two(lowest):
    old = film(lowest)
    new = cut_film(old, np.array([0.08, 0.0]))
    assert_valid(new)
    ends = new.points[new.boundary.ravel()]
    assert (ends[:, 1] == 0).all()
    assert 0 < np.sort(ends[:, 0])[2] < 0.1
    assert [part.area for part in new.split()] == pytest.approx([old.area / 2] * 2, rel=1e-3)
    assert remesh(new, 0.05).components == 2


def test_a_film_is_not_cut_where_it_is_thick_or_at_its_edge():
    with pytest.raises(RemeshError, match="not thin"):
        cut_film(film(0.5), np.zeros(2))
    with pytest.raises(RemeshError, match="its edge"):
        cut_film(film(0.01), np.array([1.9, 0.0]))


@pytest.mark.parametrize("nodes", [100, 101, 2000])
def test_a_pinched_curve_parts_in_two(nodes):
    x, y = shapes.circle(nodes=nodes).points.T
    old = Shape(np.column_stack([2 * x, y * (0.002 + x**2)]))
    new = cut_curve_neck(old, np.zeros(2))
    assert_valid(new)
    assert new.is_closed
    assert [part.area for part in new.split()] == pytest.approx([old.area / 2] * 2, rel=2e-3)
    assert remesh(new, 0.05).components == 2


def test_a_cavity_breaks_through_a_thin_wall():
    outer = shapes.circle(nodes=200)
    old = Shape.join([outer, Shape(outer.points / 2 + (0.498, 0))])
    new = cut_curve_neck(old, np.array([1.0, 0.0]))
    assert_valid(new)
    assert new.components == 1
    assert new.area == pytest.approx(old.area, rel=1e-3)


def test_a_curve_without_a_neck_is_not_cut():
    with pytest.raises(RemeshError, match="no thin neck"):
        cut_curve_neck(shapes.ellipse(), np.array([0.0, 1.0]))
    with pytest.raises(RemeshError, match="cannot be cut"):
        cut_curve_neck(shapes.ellipse(50, 1), np.array([49.0, 0.2]))
