"""Meshes from solvers, scenes and lists of files, against boxes of known size and place."""

import base64
import json
from zipfile import ZIP_DEFLATED, ZipFile

import meshio
import numpy as np
import pytest
import pyvista
import trimesh
from running import ROOT
from simple_meshes import CORNERS, TRIANGLES

import pc_dolfinx as pc

BOX = CORNERS * [1.0, 2, 3]


def read(folder, name, text):
    (folder / name).write_text(text)
    return pc.read(folder / name)


def assert_boxes(shape, volume, low, high):
    assert shape.is_closed and shape.enclosed == pytest.approx(volume)
    assert np.array(shape.summary()["bounding_box"]) == pytest.approx(
        np.array([low, high]), abs=1e-6
    )


@pytest.mark.parametrize("suffix", ["mesh", "meshb", "inp"])
def test_what_meshio_writes(tmp_path, suffix):
    grid = pyvista.ImageData(dimensions=(2, 3, 4)).to_tetrahedra()
    (solids,) = grid.cells_dict.values()
    for points, cells in (BOX, {"triangle": TRIANGLES}), (grid.points, {"tetra": solids}):
        meshio.Mesh(np.array(points, float), cells).write(tmp_path / f"a.{suffix}")
        assert_boxes(pc.read(tmp_path / f"a.{suffix}"), 6, [0, 0, 0], [1, 2, 3])


MEDIT = """MeshVersionFormatted 1
# A Comment
Dimension
2
Vertices 3
0 0 1  4E0 0 1
0 0.3 1

RequiredEdges 1 1
Triangles
1
1 2 3 7
End
"""
ABAQUS = """*Heading
** A comment
*Part, name="A part"
*Node
 10, 0., 0.
 20, 1., 0., 0.
*Node, nset=more
 30, 0., 2., 0.
 ** among the nodes
 45, 0., 0., 3.
*Element,
 type=dc3d4
1, 10, 20,
 30, 45
*End Part
*Assembly, name=All
*Instance, name=one, part="A part"
*End Instance
*Instance, name=two, part="A part"
 5., 0., 0.
 0., 0., 0., 0., 0., 2., 90.
*End Instance
*Node
 1, 9., 9., 9.
*End Assembly
*Node Output
U
"""


def test_a_flat_medit_mesh_in_free_form(tmp_path):
    assert read(tmp_path, "a.mesh", MEDIT).area == pytest.approx(0.6, rel=1e-12)


def test_abaqus_instances_are_shifted_and_then_turned(tmp_path):
    assert_boxes(read(tmp_path, "a.inp", ABAQUS), 2, [-2, 0, 0], [1, 6, 3])


def test_flat_abaqus_elements_of_second_order(tmp_path):
    nodes = "1,0,0\n2,4,0\n3,0,3\n4,2,0\n5,2,1.5\n6,0,1.5\n"
    text = f"*NODE\n{nodes}*ELEMENT,TYPE=CPS6M\n1,1,2,3,4,5,6"
    assert read(tmp_path, "a.inp", text).length == pytest.approx(12)


def gltf(uri=None, **changes):
    """A box, and a mirrored and turned one that hangs on a camera. The second scene is shown."""
    data = BOX.astype("<f4").tobytes() + TRIANGLES.astype("<u4").tobytes()
    tree = {
        "asset": {"version": "2.0"},
        "buffers": [{"uri": uri or "data:;base64," + base64.b64encode(data).decode()}],
        "bufferViews": [{"buffer": 0, "byteLength": 240}],
        "accessors": [
            {"bufferView": 0, "componentType": 5126, "count": 8, "type": "VEC3"},
            {
                "bufferView": 0,
                "componentType": 5125,
                "count": 36,
                "type": "SCALAR",
                "byteOffset": 96,
            },
        ],
        "meshes": [{"primitives": [{"attributes": {"POSITION": 0}, "indices": 1}]}],
        "cameras": [
            {"type": "perspective", "perspective": {"yfov": 1, "znear": 1, "aspectRatio": 1}}
        ],
        "nodes": [
            {"mesh": 0, "name": "box"},
            {"camera": 0, "translation": [10, 0, 0], "children": [2]},
            {"mesh": 0, "name": "box", "scale": [-2, 1, 1], "rotation": [0, 0, 0.5**0.5, 0.5**0.5]},
        ],
        "scenes": [{"nodes": [0]}, {"nodes": [0, 1]}],
        "scene": 1,
    }
    return json.dumps(tree | changes), data


@pytest.mark.parametrize("uri", [None, "my%20data.bin"])
def test_a_gltf_scene(tmp_path, uri):
    text, data = gltf(uri)
    (tmp_path / "my data.bin").write_bytes(data)
    shape = read(tmp_path, "a.gltf", text)
    assert_boxes(shape, 18, [0, -2, 0], [10, 2, 3])
    assert shape.repairs == ()


def test_a_glb_file_whole_and_cut(tmp_path):
    data = trimesh.Trimesh(BOX, TRIANGLES).export(file_type="glb")
    (path := tmp_path / "a.glb").write_bytes(data)
    assert_boxes(pc.read(path), 6, [0, 0, 0], [1, 2, 3])
    for length in range(1, len(data), 50):
        path.write_bytes(data[:length])
        with pytest.raises(pc.InputError, match="damaged"):
            pc.read(path)


def write_3mf(path, objects, items, points=BOX, cells=TRIANGLES):
    vertices = "".join('<vertex x="{}" y="{}" z="{}"/>'.format(*point) for point in points)
    triangles = "".join('<triangle v1="{}" v2="{}" v3="{}"/>'.format(*cell) for cell in cells)
    mesh = f"<mesh><vertices>{vertices}</vertices><triangles>{triangles}</triangles></mesh>"
    boxes = f'<object id="1">{mesh}</object><object id="s" type="support">{mesh}</object>'
    with ZipFile(path, "w", ZIP_DEFLATED) as archive:
        link = '<Relationship Target="/3D/3dmodel.model" Type="3dmanufacturing/2013/01/3dmodel"/>'
        archive.writestr("_rels/.rels", f"<Relationships>{link}</Relationships>")
        content = f"<resources>{boxes}{objects}</resources><build>{items}</build>"
        archive.writestr("3D/3dmodel.model", f'<model unit="inch" xmlns="core">{content}</model>')
    return path


def group(name, *members, transform=""):
    links = "".join(f'<component objectid="{member}" {transform}/>' for member in members)
    return f'<object id="{name}"><components>{links}</components></object>'


def test_a_3mf_build(tmp_path):
    turned = group(2, 1, transform='transform="0 1 0 -1 0 0 0 0 1 0 0 0"')
    items = '<item objectid="s" transform="1 0 0 0 1 0 0 0 1 0 0 -9"/>' + "".join(
        f'<item objectid="2" partnumber="A" transform="2 0 0 0 1 0 0 0 1 {x} 0 0"/>' for x in (0, 9)
    )
    assert_boxes(pc.read(write_3mf(tmp_path / "a.3mf", turned, items)), 24, [-4, 0, 0], [9, 1, 3])


def test_a_3mf_mesh_with_points_on_an_edge_is_closed(tmp_path):
    a, b, c = TRIANGLES[0]
    points = [*BOX, (3 * BOX[a] + BOX[b]) / 4, (BOX[a] + BOX[b]) / 2]
    cells = [*TRIANGLES[1:], (a, 8, c), (8, 9, c), (9, b, c)]
    shape = pc.read(write_3mf(tmp_path / "a.3mf", "", '<item objectid="1"/>', points, cells))
    assert_boxes(shape, 6, [0, 0, 0], [1, 2, 3])
    assert shape.repairs == ("Closed cracks with 2 cuts.",)


def test_a_3mf_file_cannot_grow_without_bound(tmp_path):
    doubling = "".join(group(n + 1, n, n) for n in range(1, 40))
    for objects, cause in (doubling, "the limit"), (group(40, 40), "contains itself"):
        with pytest.raises(pc.InputError, match=cause):
            pc.read(write_3mf(tmp_path / "a.3mf", objects, '<item objectid="40"/>'))
    with ZipFile(tmp_path / "a.3mf", "w") as archive:
        archive.writestr("a.model", "")
        archive.infolist()[0].file_size = 2**31
    with pytest.raises(pc.InputError, match="limit is 1 GiB"):
        pc.read(tmp_path / "a.3mf")


def test_a_public_3mf_file_is_its_stl(corpus):
    packed, plain = (pc.read(corpus / f"featuretype.{suffix}") for suffix in ("3MF", "STL"))
    scale = packed.size / plain.size
    assert (packed.is_closed, packed.components, packed.genus) == (True, 1, plain.genus)
    assert packed.volume / scale**3 == pytest.approx(plain.volume, rel=1e-3)
    assert packed.area / scale**2 == pytest.approx(plain.area, rel=1e-3)


def test_the_last_time_in_pieces_with_ghost_cells(tmp_path):
    grid = pyvista.ImageData(dimensions=(2, 3, 4)).to_hexahedra()
    for number, (cells, ghosts) in enumerate([(range(4), [0, 0, 1, 1]), (range(2, 6), [0] * 4)]):
        piece = grid.extract_cells(cells)
        piece.cell_data["vtkGhostType"] = np.array(ghosts, np.uint8)
        piece.save(tmp_path / f"{number}.vtu")
    pyvista.UnstructuredGrid().save(tmp_path / "2.vtu")
    pieces = "".join(f'<Piece Source="{number}.vtu"/>' for number in range(3))
    (tmp_path / "a.pvtu").write_text(
        f"<VTKFile><PUnstructuredGrid>{pieces}</PUnstructuredGrid></VTKFile>"
    )
    times = '<DataSet timestep="10" file="a.pvtu"/><DataSet timestep="9" file="0.vtu"/>'
    shape = read(tmp_path, "a.pvd", f"<VTKFile><Collection>{times}</Collection></VTKFile>")
    assert_boxes(shape, 6, [0, 0, 0], [1, 2, 3])
    assert shape.area == pytest.approx(22) and "last time, 10." in shape.repairs[0]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sphere/frames.pvd", "circle/frames.pvd"])
def test_the_frames_of_a_stored_run(name):
    path = ROOT / "tests/stored/format-1" / name
    assert pc.read(path).measure == pytest.approx(pc.read(path.with_name("final.vtu")).measure)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.mesh", MEDIT[:-5], "lacks 'End'"),
        ("a.mesh", MEDIT.replace("Vertices 3", "Vertices 3000000000"), "claims"),
        ("a.mesh", MEDIT.replace("Triangles", "TrianglesP2"), "first order"),
        ("a.mesh", MEDIT.replace("1 2 3 7", "0 1 2 7"), "invalid point number"),
        ("a.inp", ABAQUS + "*INCLUDE, INPUT=a.inp", r"\*INCLUDE is not supported"),
        ("a.inp", ABAQUS.replace("nset=more", "system=C"), "global x, y and z"),
        ("a.inp", ABAQUS.replace("dc3d4", "U1"), "type U1"),
        ("a.inp", ABAQUS[:150], "ends inside a part"),
        ("a.gltf", gltf("../a.bin")[0], "outside its folder"),
        ("a.gltf", gltf("scheme:a.bin")[0], "outside its folder"),
        ("a.gltf", gltf(extensionsUsed=["EXT_mesh_gpu_instancing"])[0], "uses EXT_mesh"),
        ("a.gltf", gltf(nodes=[{"children": [1]}, {"children": [0]}])[0], "two parents"),
        ("a.3mf", "?", "damaged"),
        ("a.pvd", "<VTKFile><Collection/></VTKFile>", "no data set"),
        ("a.pvd", '<V><Collection><DataSet file="a.pvd"/></Collection></V>', "is no VTK"),
        ("a.pvtu", '<V><P><Piece Source="b.vtu"/></P></V>', "'b.vtu', which is missing"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(tmp_path, name, text, cause):
    with pytest.raises(pc.InputError, match=cause):
        read(tmp_path, name, text)
