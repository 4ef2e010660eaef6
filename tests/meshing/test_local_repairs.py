"""A flaw in one place is dealt with there, and costs neither the new mesh nor the cut."""

import numpy as np
import pytest
from simple_meshes import sphere

from pc_dolfinx.geometry.base import Shape
from pc_dolfinx.geometry.booleans import solid_of
from pc_dolfinx.geometry.cells import unit
from pc_dolfinx.geometry.contact import crossings
from pc_dolfinx.geometry.parts import alike
from pc_dolfinx.geometry.placing import between
from pc_dolfinx.geometry.validity import TOLERANCE
from pc_dolfinx.geometry.walls import Wall, Walls
from pc_dolfinx.meshing.remeshing.healing import melted
from pc_dolfinx.meshing.remeshing.patch import shaped, untouched

pytestmark = pytest.mark.filterwarnings("error")


def ball(count, radius=1.0, at=0.0):
    points, cells = sphere(count)
    return radius * points + at, cells


def assert_sound(shape, angle=10):
    assert shape.min_angle > angle and not len(crossings(shape.points, shape.cells)[0])
    assert np.array_equal(shape.contacts, alike(shape, shape.points, shape.cells).contacts)


def test_a_point_that_the_cut_takes_as_on_a_wall_is_so_in_what_is_left():
    whole = Shape(*sphere(500))
    height = whole.points[20, 2] - 0.9 * TOLERANCE * whole.size
    cap = between(whole, Walls(3, (Wall((0, 0, height), (0, 0, 1)),)))
    assert cap.points[cap.boundary, 2] == pytest.approx(height, abs=1e-15)


@pytest.mark.parametrize("miss", [0, 1, 10])
def test_two_walls_may_meet_in_an_edge_of_the_mesh_or_beside_it(miss):
    whole, random = Shape(*sphere(200)), np.random.default_rng(0)
    for a, b in whole.points[whole.cells[::10, :2]]:
        first = unit(np.cross(b - a, random.normal(size=3)))
        at = a + miss * TOLERANCE * whole.size * random.normal(size=3)
        walls, solid = (Wall(at, first), Wall(at, np.cross(b - a, first))), solid_of(whole)
        for wall in walls:
            solid = solid.trim_by_plane(wall.normal, np.dot(wall.normal, at))
        if solid.volume() > 0.01:
            cut = between(whole, Walls(3, walls))
            assert cut.volume == pytest.approx(solid.volume(), abs=1e-3)
            assert (np.bitwise_and.reduce(cut.contacts[cut.boundary], axis=1) < 3).all()
            assert not np.bitwise_and.reduce(cut.contacts[cut.cells], axis=1).any()


def melt(shape, size, hot):
    whole = untouched(shape, np.full(len(shape.points), size))
    for _ in range(3):
        whole = melted(whole, hot[whole.sources], shape.held_by)
    return shaped(whole, shape)
