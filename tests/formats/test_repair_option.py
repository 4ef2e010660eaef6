"""The ways to ask for a repair, and the refusals that point to it."""

from pathlib import Path

import numpy as np
import pytest
import pyvista
from broken_meshes import SOLIDS, film, mended, said

import pc_dolfinx as pc


def write(name, points, cells):
    pc.Shape.unchecked(points, cells).save(name)


def test_every_way_in(here):
    points, cells = SOLIDS["overlap"][0]
    write("pair.stl", points, cells)
    Path("pair.geo").write_text(
        'SetFactory("OpenCASCADE"); Box(1) = {0,0,0,1,1,1}; Box(2) = {.5,.5,.5,1,1,1};\n'
    )
    for shape in (
        pc.read("pair.stl", repair=True),
        pc.read("pair.geo", repair=True, size=0.3),
        pc.repair("pair.stl"),
        pc.repair(pyvista.PolyData.from_regular_faces(points, cells)),
    ):
        assert shape.volume == pytest.approx(1.875, rel=1e-4)
    assert pc.repair(pc.Shape(*film(1))).is_closed
    write("flat.vtu", points * [0, 1, 1] @ np.eye(3)[[2, 0, 1]], cells[[0, 1, 12, 13]])
    assert pc.read("flat.vtu", repair=True).area == 1.75
    with pytest.raises(pc.InputError, match="true or false"):
        pc.read("pair.stl", repair="no")


@pytest.mark.parametrize("name", ["overlap", "fin", "hole"])
def test_a_refusal_names_the_option_that_cures_it(cli, name):
    write("a.obj", *SOLIDS[name][0])
    assert "Or read it with --repair." in cli("run a.obj --out run", code=2)
    with pytest.raises(pc.InputError, match=r"repair=True, or use pc\.repair"):
        pc.read("a.obj").require_closed()
    assert "The volume went from" in cli("info a.obj --repair")
    assert float(cli("distance a.obj a.obj --repair")) == pytest.approx(0)


def test_a_case_file_repairs_a_film_and_its_run_resumes(cli):
    Path("a.csv").write_text("0,0\n0,1\n2,1\n1,2\n1,0.5\n3,0.5\n3,0\n")
    Path("case.toml").write_text('shape = "a.csv"\nrepair = true\ncontact_angle = 90\n')
    assert "Found 1 pair of crossing cells" in cli("run case.toml --t-end 1e-14 --out run")
    assert len(pc.read("run/initial.vtu").boundary) == 2
    cli("resume run --t-end 2e-14")


@pytest.mark.parametrize(
    ("name", "volume", "genus"),
    [("hand_lowres.obj", 0.0303, 0), ("human_man.obj", 0.0828, 0), ("teapot.stl", 23100, 1)],
)
def test_public_meshes(corpus, name, volume, genus):
    shape = mended(corpus / name)
    assert (float(f"{shape.volume:.3g}"), shape.components, shape.genus) == (volume, 1, genus)
    assert not said(shape, "Traced")
