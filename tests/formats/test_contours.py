"""Tables that hold several curves, or that other programs lay out in their own way."""

import numpy as np
import pytest
from simple_meshes import circle, square

from pc_dolfinx.formats.read import as_shape, read
from pc_dolfinx.support.errors import InputError

LEFT, RIGHT = square(2)[0][[2, 3, 0, 1]], square(2, at=[5, 0])[0]  # as one curve they enclose 14
ARC = np.roll(circle(12)[0], 3, axis=0)[:7]
RECTANGLE = square()[0] * [4, 3]


@pytest.fixture
def read_text(tmp_path):
    def read_text(text, **options):
        (tmp_path / "a.txt").write_text(text)
        return read(tmp_path / "a.txt", **options)

    return read_text


def table(row, *curves, between=""):
    return between.join(
        "".join(row.format(x=x, y=y, k=k, i=i) + "\n" for i, (x, y) in enumerate(curve))
        for k, curve in enumerate(curves)
    )


@pytest.mark.parametrize(
    ("header", "row", "between"),
    [
        ("id,x,y\n", "{k},{x},{y}", ""),
        ("x;y;Korn\n", "{x};{y};grain {k}", ""),
        ("n,x,y,L1\n", "{i},{x},{y},{k}", ""),
        ("", "{k} {x} {y}", ""),
        ("", "{k} {i} {x} {y} 0", ""),
        ("", "c{k},{x},{y}", ""),
        ("", "{x} {y}", "\n"),
        ("", "{x} {y}", "# next\n"),
        ("x,y\n", "{x},{y}", "x,y\n"),
        ("index,shape-type,vertex-index,axis-0,axis-1\n", "{k},polygon,{i},{x},{y}", ""),
    ],
)
def test_two_curves(read_text, header, row, between):
    shape = read_text(header + table(row, LEFT, RIGHT, between=between))
    assert (shape.components, shape.area) == pytest.approx((2, 8))
    assert any(repair.startswith("Read 2 curves") for repair in shape.repairs)


def test_a_numbered_curve_inside_another_is_a_hole(read_text):
    text = "ring,x,y\n" + table("{k},{x},{y}", square(3)[0], square(at=1)[0][::-1])
    assert read_text(text).area == pytest.approx(8)


def test_islands_on_a_substrate(read_text):
    arch = square()[0][[0, 3, 2, 1]]
    shape = read_text(table("{x} {y}", arch, arch + np.array([3, 0]), between="\n"), closed=False)
    assert (shape.components, shape.length) == pytest.approx((2, 6))


@pytest.mark.parametrize(("row", "between"), [("{x},{y},{k}", ""), ("{x},{y},0", "\n")])
def test_stretches_of_one_curve_stay_together(read_text, row, between):
    shape = read_text("x,y,side\n" + table(row, *np.split(circle(12)[0], 2), between=between))
    assert (shape.components, shape.area) == pytest.approx((1, 3))


@pytest.mark.parametrize(
    "header", ["a,,b,\nX,Y,X,Y\n", "x1,y1,x2,y2\n", "Y,X,Y,X\n", "# x [m],y [m],x [m],y [m]\n"]
)
def test_curves_side_by_side(read_text, header):
    shape = read_text(header + "5,0,0,0\n8,0,2,0\n5,2,2,2\n,,0,2\n")
    assert (shape.components, shape.area) == pytest.approx((2, 7))


@pytest.mark.parametrize(
    ("header", "row", "note"),
    [
        ('"T","Points:0","Points:1","Points:2"\n', "{i}.5,{x},{y},0", "further column"),
        ("Point ID,Points_0,Points_1,Points_2,Points_Magnitude\n", "{i},{x},2,{y},1", "y = 2"),
        ("x,y,z\n", "{x},1,{y}", "plane y = 1"),
        ("", "-7 {x} {y}", "plane x = -7"),
    ],
)
def test_columns_and_planes(read_text, header, row, note):
    shape = read_text(header + table(row, RECTANGLE))
    assert np.array_equal(shape.points, RECTANGLE) and note in " ".join(shape.repairs)


@pytest.mark.parametrize("width", [2, 3])
def test_opencv_contours(tmp_path, width):
    contour = np.pad(RECTANGLE, [(0, 0), (0, width - 2)]).astype(np.int32)[:, None]
    np.save(tmp_path / "a.npy", contour)
    assert read(tmp_path / "a.npy").area == as_shape(contour).area == 12


def test_whole_numbers_are_not_taken_for_cells(read_text):
    assert read_text("1 0\n2 0\n3 1\n3 2\n2 3\n1 3\n0 2\n0 1\n").area == pytest.approx(7)


SECTIONS = "% Nodes: 4\n% Coordinates\n" + table("{x}   {y}", RECTANGLE / 1000) + "% Elements "


@pytest.mark.parametrize(
    "elements",
    ["(lines)\n1 2\n3 4\n2 3\n4 1\n", "(triangles)\n1 2 3\n1 3 4\n% Data (u)\n1\n2\n3\n4"],
)
def test_comsol_sections(read_text, elements):
    shape = read_text(SECTIONS + elements)
    assert (shape.area, shape.length) == pytest.approx((12e-6, 14e-3))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SECTIONS + "(quadrilaterals)\n1 2 4 3\n", "not supported"),
        ("% Elements: 4\n" + SECTIONS + "(lines)\n1 2\n2 3\n", "claims 4 elements"),
        (table("{x} {y}", RECTANGLE / 1000) + "1 2\n2 3\n3 4\n4 1\n", "Line 5 .* list of cells"),
        ("id,x,y\n" + table("{k},{x},{y}", LEFT, RIGHT[:1]), "fewer than three points"),
        (table("{x} {y}", ARC, [-9, 0] - ARC, between="\n"), "2 curves or the stretches of one"),
        ("shape-type,axis-0,axis-1\n" + table("ellipse,{x},{y}", LEFT), "around an ellipse"),
    ],
)
def test_what_would_be_misread_is_refused(read_text, text, message):
    with pytest.raises(InputError, match=message):
        read_text(text)
