"""DXF, SVG and GeoJSON, against the exact areas and places of what they draw."""

import json
from math import pi

import ezdxf
import numpy as np
import pytest

import pc_dolfinx as pc


def assert_region(shape, area, low, high, components=1):
    assert (shape.dim, shape.is_closed, shape.components) == (2, True, components)
    assert shape.area == pytest.approx(area, rel=3e-4)
    assert np.array(shape.summary()["bounding_box"]) == pytest.approx(
        np.array([low, high]), abs=1e-3
    )


def saved(document, folder, **options):
    document.saveas(folder / "a.dxf", **options)
    return pc.read(folder / "a.dxf")


@pytest.mark.parametrize("kind", ["asc", "bin"])
def test_dxf_bulges_holes_and_what_is_not_shown(tmp_path, kind):
    document = ezdxf.new()
    document.layers.add("Guides").off()
    space = document.modelspace()
    space.add_lwpolyline([(0, 0, 0), (4, 0, 1), (4, 2, 0), (0, 2, -0.5)], "xyb", close=True)
    space.add_circle((-3, 1), 0.5, {"extrusion": (0, 0, -1)})  # seen from below
    space.add_line((-9, 1), (9, 1), {"layer": "GUIDES"})
    space.add_text("plate")
    space.add_linear_dim((0, 3), (0, 2), (4, 2)).render()
    angle, radius = 4 * np.arctan(0.5), 1.25
    bite = radius**2 * (angle - np.sin(angle)) / 2
    assert_region(saved(document, tmp_path, fmt=kind), 8 + pi / 4 - bite, [0, 0], [5, 2], 2)


def test_dxf_loose_pieces_in_scaled_and_repeated_blocks(tmp_path):
    document = ezdxf.new()
    half = document.blocks.new("half")
    half.add_arc((0, 0), 1, 270, 90)
    half.add_line((0, -1), (0, 1))
    document.modelspace().add_blockref("half", (5, 0), {"xscale": -2}).grid((2, 1), (3, 0))
    assert_region(saved(document, tmp_path), 2 * pi, [3, -1], [5, 4], 2)


def test_dxf_splines_and_ellipses(tmp_path):
    document = ezdxf.new()
    document.modelspace().add_open_spline([(-1, 0), (0, 2), (1, 0)], degree=2)
    document.modelspace().add_ellipse((0, 0), (1, 0), 0.5, pi, 2 * pi)
    assert_region(saved(document, tmp_path), 4 / 3 + pi / 4, [-1, -0.5], [1, 1])


def test_dxf_with_padded_lines(tmp_path):
    text = "0,SECTION,2,ENTITIES,0,CIRCLE,10,0,20,0,40,1,0,ENDSEC,0,EOF,".replace(",", " \r\n")
    (tmp_path / "a.dxf").write_text(text, "utf-8-sig")
    assert_region(pc.read(tmp_path / "a.dxf"), pi, [-1, -1], [1, 1])


def test_dxf_refusals(tmp_path):
    document = ezdxf.new()
    with pytest.raises(pc.InputError, match="no visible lines"):
        saved(document, tmp_path)
    document.modelspace().add_3dface([(0, 0, 0), (1, 0, 0), (0, 1, 1)])
    with pytest.raises(pc.InputError, match="3DFACE"):
        saved(document, tmp_path)
    document.blocks.new("loop").add_blockref("loop", (0, 0))
    document.modelspace().add_blockref("loop", (0, 0))
    with pytest.raises(pc.InputError, match="contains itself"):
        saved(document, tmp_path)
    path = tmp_path / "a.dxf"
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(pc.InputError, match="damaged"):
        pc.read(path)


def svg(folder, content, page='width="20mm" height="10mm" viewBox="0 0 20 10"'):
    text = f'<svg xmlns="http://www.w3.org/2000/svg" {page}>{content}</svg>'
    (folder / "a.svg").write_text(text)
    return pc.read(folder / "a.svg")


SQUARE = '<rect width="4" height="4"/>'
NESTED = "M0 0h4v4h-4z M1 1h2v2h-2z"
UNSEEN = '<g style="display:none"><circle r="9"/></g><circle r="9" visibility="hidden"/>'
UNSEEN += '<marker><circle r="9"/></marker><defs><circle r="9"/></defs><text>a</text>'
DRAWINGS = [
    ('<polygon points="0,0 4,0 0,3"/>', 6, [0, 7], [4, 10], 1),
    (SQUARE + UNSEEN, 16, [0, 6], [4, 10], 1),
    (f'<path d="{NESTED}"/>', 16, [0, 6], [4, 10], 1),
    (f'<path d="{NESTED}" style="fill-rule:evenodd"/>', 12, [0, 6], [4, 10], 2),
    ('<path d="M0 0h4v4h-4z M1 1v2h2v-2z"/>', 12, [0, 6], [4, 10], 2),
    (f'<path d="{NESTED}" fill="none" stroke="red"/>', 12, [0, 6], [4, 10], 2),
    (SQUARE + '<circle cx="2" cy="2" r="1" fill="white"/>', 16 - pi, [0, 6], [4, 10], 2),
    (SQUARE + '<rect x="2" y="2" width="4" height="4"/>', 28, [0, 4], [6, 10], 1),
    ('<rect width="4" height="4" rx="1"/>', 12 + pi, [0, 6], [4, 10], 1),
    ('<path d="M0 5a2 2 0 0 1 4 0z"/>', 2 * pi, [0, 5], [4, 7], 1),
    ('<path d="M0 5q1 -2 2 0z"/>', 4 / 3, [0, 5], [2, 6], 1),
    (
        '<g transform="translate(5 5)"><circle r="1" transform="skewX(45)"/></g>',
        *(pi, [5 - 2**0.5, 4], [5 + 2**0.5, 6], 1),
    ),
    (
        f'<symbol id="a">{SQUARE}</symbol><use href="#a"/>'
        '<use href="#a" x="10" transform="scale(.5)"/>',
        *(20, [0, 6], [7, 10], 2),
    ),
]


@pytest.mark.parametrize(("content", "area", "low", "high", "components"), DRAWINGS)
def test_svg(tmp_path, content, area, low, high, components):
    assert_region(svg(tmp_path, content), area, low, high, components)


@pytest.mark.parametrize(
    ("page", "top"), [("", 0), ('width="2in" height="1in"', 96), ('viewBox="-5,-5,20,20"', 15)]
)
def test_svg_counts_y_from_the_bottom_of_the_page(tmp_path, page, top):
    assert_region(svg(tmp_path, SQUARE, page), 16, [0, top - 4], [4, top])


def test_an_svg_line_can_be_a_film(tmp_path):
    film = svg(tmp_path, '<polyline points="1,10 1,9 5,9 5,10" fill="none" stroke="red"/>')
    assert film.on_substrate().area == pytest.approx(4)


DOUBLING = "".join(f'<g id="{n + 1}"><use href="#{n}"/><use href="#{n}"/></g>' for n in range(40))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("<text>a</text>", "no visible lines"),
        ("<rect", "damaged"),
        ('<path d="M0 0h4v4L1"/>', "damaged"),
        (SQUARE + '<circle cx="2" cy="2" r="1" fill="red"/>', "a body or a hole"),
        (f'<clipPath id="c"><circle r="2"/></clipPath><g clip-path="url(#c)">{SQUARE}</g>', "clip"),
        ('<use href="b.svg#a"/>', "not in it"),
        ('<g id="a"><use href="#a"/></g>', "contains itself"),
        ('<g id="0"/>' + DOUBLING, "the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_svg_refusals(tmp_path, content, cause):
    with pytest.raises(pc.InputError, match=cause):
        svg(tmp_path, content)


def ring(x, y, side):
    return [[x, y, 7], [x + side, y, 8], [x + side, y + side, 9], [x, y + side, 7], [x, y, 7]]


def geojson(folder, **geometries):
    members = [{"type": kind, "coordinates": value} for kind, value in geometries.items()]
    features = [{"type": "Feature", "geometry": member} for member in (*members, None)]
    (folder / "a.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    return pc.read(folder / "a.geojson")


def test_geojson_holes_islands_and_neighbours(tmp_path):
    lake = [[ring(0, 0, 5), ring(1, 1, 3)], [ring(2, 2, 1)]]
    shape = geojson(tmp_path, MultiPolygon=lake, Polygon=[ring(5, 0, 2)], Point=[9, 9])
    assert_region(shape, 21, [0, 0], [7, 5], 3)
    assert_region(geojson(tmp_path, LineString=ring(0, 0, 2)), 4, [0, 0], [2, 2])


def test_geojson_refusals(tmp_path):
    with pytest.raises(pc.InputError, match="Self-intersection"):
        geojson(tmp_path, Polygon=[[[0, 0], [1, 1], [1, 0], [0, 1], [0, 0]]])
    with pytest.raises(pc.InputError, match="no visible lines"):
        geojson(tmp_path, Point=[0, 0])
    with pytest.raises(pc.InputError, match="damaged"):
        geojson(tmp_path, Polygon=[1, 2])
