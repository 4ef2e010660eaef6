"""Pictures show the run's numbers, in true proportions."""

from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
from PIL import Image

import pc_dolfinx as pc


@pytest.fixture(scope="module")
def crystal(tmp_path_factory):
    folder = tmp_path_factory.mktemp("crystal")
    pc.evolve(pc.shapes.circle(nodes=80), pc.SurfaceDiffusion(pc.Riemannian([4, 1])), out=folder)
    return folder


def test_the_command_draws_everything(cli, crystal):
    printed = cli(f"plot {crystal} --out pictures --count 4 --gif").split()
    names = {
        f"{n}.{kind}" for n in ("snapshots", "history", "equilibrium") for kind in ("png", "pdf")
    }
    assert {Path(line).name for line in printed} == {*names, "animation.gif"}
    assert Path("pictures/history.pdf").read_bytes().startswith(b"%PDF")
    with Image.open("pictures/animation.gif") as animation:
        assert animation.n_frames > 10


def test_the_history_holds_the_runs_columns(crystal):
    figure, history = pc.plot.history(crystal), pc.load(crystal).history
    assert np.array_equal(figure.axes[0].lines[0].get_ydata(), history["energy"])
    assert all(axes.get_ylabel() for axes in figure.axes)
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_the_wulff_shape_lies_over_the_result(crystal):
    (axes,) = pc.plot.equilibrium(crystal).axes
    assert axes.get_aspect() == 1
    for lines in axes.collections:
        extent = np.ptp(np.vstack(lines.get_segments()), axis=0)
        assert extent == pytest.approx([8**0.5, 2**0.5], rel=5e-3)


@pytest.mark.parametrize("scale", [1, 1e-9])
def test_a_surface_is_rendered_in_true_proportions(scale):
    ellipsoid = pc.shapes.ellipsoid(2 * scale, scale, scale, nodes=600)
    with pc.Simulation(ellipsoid) as simulation:
        figure = pc.plot.snapshots(simulation.result(), view=(0, -90))
    (image,) = figure.axes[0].images
    left, right, bottom, top = image.get_extent()
    covered = np.mean(image.get_array()[..., 3] > 127) * (right - left) * (top - bottom)
    assert covered == pytest.approx(2 * np.pi * scale**2, rel=0.02)


def test_a_film_is_drawn_and_exported(cli):
    cli("run island:2,2,1 --size 0.4 --contact-angle 90 --t-end 0.01 --out run")
    assert "equilibrium.png" in cli("plot run --format png --no-gif --times 0,0.01 --view 40,-30")
    cli("plot run --export end.stl --export end.obj --export end.ply")
    for suffix in ("stl", "obj", "ply"):
        assert pc.read(f"end.{suffix}").volume == pytest.approx(pc.load("run").shape.volume)


def test_what_cannot_be_drawn_is_refused(here):
    result = pc.evolve(pc.shapes.circle(nodes=30), t_end=0.01)
    with pytest.raises(pc.InputError, match="two snapshots"):
        pc.plot.animation(result, "run.gif")
    with pytest.raises(pc.InputError, match="does not know its energy"):
        pc.plot.equilibrium(result)
    with pytest.raises(pc.InputError, match=r"End its name in \.png"):
        pc.plot.history(result, "history.doc")


@pytest.mark.parallel
def test_each_rank_can_draw_a_run_of_its_own(here):
    name, alone = f"run{MPI.COMM_WORLD.rank}", {"comm": MPI.COMM_SELF}
    pc.evolve(pc.shapes.ellipse(nodes=30), t_end=0.01, out=name, **alone)
    for draw in pc.plot.snapshots, pc.plot.history, pc.plot.equilibrium:
        assert draw(name, **alone).axes
    assert pc.plot.animation(name, f"{name}.gif", count=2, **alone).exists()
    assert (pc.plot.history(name) is None) == (MPI.COMM_WORLD.rank > 0)


def test_a_cavity_shows_through_the_body():
    hollow = pc.Shape.join([pc.shapes.sphere(radius, nodes=400) for radius in (1, 0.5)])
    with pc.Simulation(hollow) as simulation:
        (image,) = pc.plot.snapshots(simulation.result()).axes[0].images
    pixels = np.asarray(image.get_array())
    green = pixels[pixels[..., 3] > 127][:, 1]  # the colour scale's low end has little of it
    assert np.mean(green < 0.5 * np.median(green)) == pytest.approx(0.5**2, rel=0.1)
