"""Crystals by Miller index: their energies, their exact shapes, and what is refused."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import pc_dolfinx as pc
from pc_dolfinx.physics.energies.stabiliser import directions, is_convex

KELVIN = {(1, 1, 1): 1.0, (1, 0, 0): 2 / 3**0.5}
CRYSTAL = pc.Facets(KELVIN)
ZINC = {(0, 0, 0, 1): 1.0, (1, 0, -1, 0): 1.1, (1, 0, -1, 1): 1.15}


def unit(*vectors):
    return np.array(vectors) / np.linalg.norm(vectors, axis=1, keepdims=True)


def faces_up(crystal):
    return crystal.normals[:, -1].max() == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize("scale", [1, 1e-19, 1500])
@pytest.mark.parametrize(
    "energies",
    [KELVIN, {(1, 0): 1.0, (1, 1): 1.41}, {(1, 0): 1.0, (20, 1): 1.002}],
    ids=["plain", "small", "nearly parallel"],
)
def test_facets_keep_their_energies_in_any_units(energies, scale):
    crystal = pc.Facets({plane: scale * energy for plane, energy in energies.items()})
    gamma, _ = crystal.sample(unit(*energies))
    assert gamma / scale == pytest.approx(list(energies.values()), rel=1e-11)


def test_the_rounded_energy_is_convex_and_close_below_the_exact_one():
    crystal, normals = CRYSTAL.oriented((1, 2, 3)), directions(500, 3)
    gamma, xi = crystal.sample(normals)
    assert is_convex(crystal.sample, 3)
    assert (gamma <= crystal.support(normals)).all()
    assert (gamma >= crystal.support(normals) / 6 ** (1 / 79)).all()  # six corners share a face
    slopes = [
        np.linalg.norm(p, axis=1) * crystal.sample(unit(*p))[0]
        for p in (normals + [1e-6, 0, 0], normals - [1e-6, 0, 0])  # noqa: RUF005
    ]
    assert (slopes[0] - slopes[1]) / 2e-6 == pytest.approx(xi[:, 0], abs=1e-7)


def test_the_truncated_octahedron():
    shape = pc.wulff_shape(CRYSTAL, 3)
    assert (len(shape.points), shape.volume) == (24, pytest.approx(32 / 27**0.5))
    squares = 1 / (1 + 12**0.5)
    assert CRYSTAL.shares(shape) == pytest.approx({(1, 1, 1): 1 - squares, (1, 0, 0): squares})
    assert pc.wulff_shape(CRYSTAL).dim == 3


def test_shares_can_leave_out_what_lies_on_no_facet():
    shares = pc.Facets({(1, 0): 1, (1, 1): 1}).shares(pc.shapes.circle(1, nodes=3600), within=9.02)
    assert shares == pytest.approx({(1, 0): 0.2, (1, 1): 0.2}, abs=2e-3)


def test_hexagonal_crystals():
    prism = pc.Facets({(0, 0, 1): 2, (1, 0, 0): 1}, c_over_a=1.6)
    assert pc.wulff_shape(prism, 3).volume == pytest.approx(4 * 12**0.5)
    pyramid = pc.Facets({(1, 0, -1, 1): 1}, c_over_a=1.86)
    tilt = np.arctan(2 * 1.86 / 3**0.5)
    assert np.abs(pyramid.normals[:, 2]) == pytest.approx([np.cos(tilt)] * 12)
    assert pc.Facets({(1, 0, 1): 1}, c_over_a=1.86).normals == pytest.approx(pyramid.normals)
    hexagon = pc.Facets({(1, 0): 1}, symmetry="hexagonal")
    assert pc.wulff_shape(hexagon).area == pytest.approx(12**0.5)


def test_a_list_of_normals():
    plate = pc.Facets.from_normals([(2, 0, 0), (0, 1, 0), (0, 0, 1), (0, 0, -1)], [3, 2, 0.1, 0.1])
    assert np.ptp(pc.wulff_shape(plate, 3).points, axis=0) == pytest.approx([6, 4, 0.2])


def test_orientations():
    assert faces_up(CRYSTAL.oriented((1, -1, 1))) and faces_up(CRYSTAL.oriented((0, 0, -1)))
    assert faces_up(CRYSTAL.oriented((1, 2, 3)).oriented((1, 1, 1)))
    assert CRYSTAL.oriented((1, 2, 3)).rotation @ [1, 2, 3] == pytest.approx([0, 0, 14**0.5])
    assert pc.Facets({(1, 0): 1}).oriented((3, 4)).rotation @ [3, 4] == pytest.approx([0, 5])
    zinc = pc.Facets(ZINC, c_over_a=1.86)
    assert faces_up(zinc.oriented(plane=(1, 0, -1, 1))) and faces_up(zinc.oriented((1, 0, -1, 0)))
    for direction in (2, -1, -1, 3), (1, 0, 1):  # both are a₁ + c
        up = zinc.oriented(direction).rotation @ [1, 0, 1.86]
        assert up[:2] == pytest.approx([0, 0], abs=1e-14)


def test_a_rotation_turns_the_energy_and_leaves_the_original():
    turn, normals = Rotation.from_euler("zx", [20, 50], degrees=True), directions(50, 3)
    before = CRYSTAL.sample(normals)[0]
    assert CRYSTAL.oriented(turn).sample(turn.apply(normals))[0] == pytest.approx(before)
    assert (CRYSTAL.sample(normals)[0] == before).all()
    typed = CRYSTAL.oriented(turn.as_matrix().round(3)).rotation
    assert typed @ typed.T == pytest.approx(np.eye(3), abs=1e-14)


@pytest.mark.parametrize("scale", [1, 1500])
def test_wetting_goes_by_the_least_energy(scale):
    shape = pc.winterbottom_shape(pc.Facets({(1, 0, 0): scale}), 120, 3)
    assert np.ptp(shape.points, axis=0) / scale == pytest.approx([2, 2, 1.5])


@pytest.mark.parametrize("energy", [3**0.5, 2])
def test_a_facet_that_cannot_appear_is_named(energy):
    with pytest.warns(pc.AccuracyWarning, match=r"\{100\} cannot appear.*not below 1.73205"):
        crystal = pc.Facets({(1, 1, 1): 1, (1, 0, 0): energy})
    assert crystal.shares(pc.shapes.cuboid(1, 1, 1, size=0.5))[1, 0, 0] == 0


def test_a_facet_too_small_to_keep_its_energy_is_named_and_the_others_keep_theirs():
    with pytest.warns(pc.AccuracyWarning, match=r"\{11\} barely appears") as caught:
        crystal = pc.Facets({(1, 0): 1, (1, 1): 1.4142})
    side, corner = crystal.sample(unit((1, 0), (1, 1)))[0]
    assert side == pytest.approx(1, rel=1e-11) and f"{corner:.6g}" in str(caught[0].message)
    assert corner == pytest.approx(2**0.5 / 2 ** (1 / 80), rel=1e-3)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: pc.Facets({(1, 0, 0): 1}, c_over_a=1.6), r"no bounded body.*\[0.0, 0.0, 1.0\]"),
        (lambda: pc.Facets.from_normals([(1, 0)]), "no bounded body"),
        (lambda: pc.Facets.from_normals([(1, 0), (0, 1)], [1, 2, 3]), "an energy for each"),
        (lambda: pc.Facets.from_normals([(1, 0), (0, 1), (1, 0)], [1, 2, 3]), "given twice"),
        (lambda: pc.Facets({(1, 0, 0): 1, (0, 0, 2): 1.1}), "same family"),
        (lambda: pc.Facets({}), "needs energies"),
        (lambda: pc.Facets({111: 1}), "a tuple"),
        (lambda: pc.Facets({(0, 0, 0): 1}), "not all 0"),
        (lambda: pc.Facets({(1, 0, 0): 0}), "above 0"),
        (lambda: pc.Facets({(1, 0): 1, (1, 1): 1e5}), "times apart"),
        (lambda: pc.Facets({(1, 0): 1, (1, 1, 1): 1}), "takes 2 indices"),
        (lambda: pc.Facets(ZINC), "hexagonal"),
        (lambda: pc.Facets(ZINC, symmetry="hexagonal"), "needs c/a"),
        (lambda: pc.Facets(KELVIN, symmetry="cubic", c_over_a=1), "Only a hexagonal"),
        (lambda: pc.Facets({(1, 0, 1, 1): 1}, c_over_a=1.6), "add up to 0"),
        (lambda: CRYSTAL.oriented(), "one thing"),
        (lambda: CRYSTAL.oriented((1, 1)), "takes 3 indices"),
        (lambda: CRYSTAL.oriented(-np.eye(3)), "no rotation"),
        (lambda: CRYSTAL.oriented(2 * np.eye(3)), "no rotation"),
        (lambda: CRYSTAL.shares("final.vtu"), "pc.Shape"),
        (lambda: pc.evolve(pc.shapes.circle(1), pc.SurfaceDiffusion(CRYSTAL)), "two indices"),
        (lambda: pc.wulff_shape(pc.Facets({(1, 0): 1}), 3), "three indices"),
    ],
)
def test_refusals_name_the_cause(make, cause):
    with pytest.raises(pc.InputError, match=cause):
        make()
