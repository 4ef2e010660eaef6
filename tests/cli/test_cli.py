"""The commands, as a user types them."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
import pyvista
from running import ENVIRONMENT, ROOT, finish, gap, launch, radii, succeed

import pc_dolfinx as pc

SHORT = "--nodes 60 --t-end 0.02 --dt 1/100 --out run"


def test_a_run_leaves_the_files_of_the_contract(cli):
    printed = cli(
        "run sphere:1 --size 0.15 --flow mean-curvature --dt 1/100 --t-end 0.05 --out run"
    )
    assert printed.startswith("finished") and printed.count("\n") == 1
    summary = json.loads(Path("run/run.json").read_text())
    assert [summary[key] for key in ("status", "t", "steps", "ranks")] == ["finished", 0.05, 5, 1]
    assert summary["timings"]["solve"] > 0 and summary["versions"]["dolfinx"].startswith("0.11")
    history = np.genfromtxt("run/history.csv", delimiter=",", names=True)
    assert history.dtype.names[:8] == ("step", "t", "dt", "energy", "area", "volume", "r_h", "r_a")
    assert history.dtype.names[8:] == ("components", "genus")
    assert history["area"] / history["area"][0] == pytest.approx(1 - 4 * history["t"], rel=5e-3)
    final, start = pyvista.read("run/final.vtu"), pc.shapes.sphere(size=0.15)
    assert final.points.dtype == np.float64
    assert final.points == pytest.approx(0.8**0.5 * start.points, abs=5e-3)
    assert np.array_equal(final.cells_dict[5], start.cells)
    assert np.median(final["curvature"]) == pytest.approx(2 / 0.8**0.5, rel=0.03)


@pytest.mark.parametrize(
    ("words", "flow", "settings"),
    [
        ("--flow csf --mobility 2", pc.MeanCurvature(mobility=2), {}),
        ("--flow ap-csf --conserve", pc.VolumePreserving(), {"conserve": True}),
        ("--flow willmore --spontaneous-curvature 1/2", pc.Willmore(0.5), {}),
        ("--flow willmore --keep-area", pc.Willmore(keep_area=True), {}),
        ("--flow willmore --keep-volume", pc.Willmore(keep_volume=True), {}),
        ("--energy kfold:4,0.05", pc.SurfaceDiffusion(pc.KFold(4, 0.05)), {}),
        ("--energy riemannian:1,2", pc.SurfaceDiffusion(pc.Riemannian([1, 2])), {}),
        ("--energy l1:0.1", pc.SurfaceDiffusion(pc.L1(0.1)), {}),
        ("--energy cubic:0.2", pc.SurfaceDiffusion(pc.Cubic(0.2)), {}),
        ("--energy isotropic --remesh never", pc.SurfaceDiffusion(pc.Isotropic()), {}),
        ("--scheme bdf2 --as-published", None, {"scheme": "bdf2", "as_published": True}),
        ("--scheme cnlf --no-regularise", None, {"scheme": pc.CNLF(regularise=False)}),
        ("--scheme cnlf --regularise", None, {"scheme": "cnlf"}),
        ("--solver direct --petsc mat_mumps_icntl_14=40", None, {"solver": "direct"}),
    ],
)
def test_options_mean_what_they_do_in_python_and_the_case_repeats_them(cli, words, flow, settings):
    cli(f"run ellipse:2,1 {SHORT} {words}")
    cli("run run/case.toml --out again")
    expected = pc.evolve(pc.shapes.ellipse(2, 1, nodes=60), flow, t_end=0.02, dt=0.01, **settings)
    assert gap(pc.load("run").shape, expected.shape) < 1e-12
    assert gap(pc.load("again").shape, expected.shape) < 1e-12


def test_options_of_a_film(cli):
    words = "--contact-angle 120 --contact-mobility 3 --tol 1e-3 --on-pinch split --t-end 0.1"
    cli(f"run island:4,1 {words} --times 0.03,0.05 --checkpoint-every 5 --out run")
    options = {"contact_angle": 120, "contact_mobility": 3, "tol": 1e-3, "times": [0.03, 0.05]}
    expected = pc.evolve(pc.shapes.island(4, 1), t_end=0.1, **options)
    assert gap(pc.load("run").shape, expected.shape) < 1e-12
    assert list(pc.load("run").snapshots) == [0, 0.03, 0.05, 0.1]
    case = tomllib.loads(Path("run/case.toml").read_text())
    assert (case["on_pinch"], case["checkpoint_every"]) == ("split", 5)
    cli("plot run --export film.csv")
    assert json.loads(cli("info film.csv --open --json"))["area"] == pytest.approx(4, rel=1e-3)


@pytest.mark.parametrize("name", ["ellipse", "torus"])
def test_the_papers_geometries_run(cli, name):
    cli(f"run {ROOT}/meshes/{name}.geo --nodes 400 --t-end 1e-3 --out run")
    exact = {"ellipse": 2 * np.pi, "torus": 2 * np.pi**2 * 0.16}[name]
    assert pc.load("run").shape.enclosed == pytest.approx(exact, rel=0.06)


def test_a_singularity_exits_3_and_keeps_the_results(cli):
    assert "extinct: At t = " in cli("run circle:1 --flow csf --out run", code=3)
    assert pc.load("run").t == pytest.approx(0.5, rel=1e-3)
    assert radii(pc.load("run").shape).max() < 0.02
    assert "extinct" in cli("resume run --t-end 2", code=3)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run missing.stl --out run", "missing.stl"),
        ("run elipse:2,1 --out run", "ellipse"),
        ("run ellipse:2,-1 --out run", "-1"),
        ("run circle", "--out"),
        ("run circle --out run --dt fast", "dt must be a finite number"),
        ("run circle --out run --dt 1/0", "dt must be a finite number"),
        ("run circle --out run --flow wilmore", "Did you mean 'willmore'"),
        ("run circle --out run --energy kfold:4", "kfold:K,BETA"),
        ("run circle --out run --keep-area", "Only the flow 'willmore'"),
        ("run circle --out run --flow mine.py:Flow", "Cannot read"),
        ("run circle --out run --nodes 9999999999", "limit"),
        ("run sphere --out run --size 1e-9", "limit"),
        ("run circle --out run --nodes 50 --size 0.1", "Both nodes and size"),
        ("run circle --out ''", "no folder's name"),
        ("run island:4,1 --out run", "--contact-angle"),
        ("resume nowhere", "no checkpoint"),
        ("plot nowhere", "no run.json"),
        ("distance circle sphere", "curve"),
        ("converge circle", "--t-end"),
    ],
)
def test_bad_input_exits_2_with_one_line(cli, here, line, message):
    printed = cli(line, code=2)
    assert message in printed and printed.count("\n") == 1
    assert not list(here.iterdir())


def test_a_run_is_replaced_only_on_request(cli):
    cli(f"run circle:1 {SHORT} --frame-every 0.005")
    Path("run/notes.txt").write_text("mine")
    assert "--overwrite" in cli(f"run circle:2 {SHORT}", code=2)
    cli(f"run circle:2 {SHORT} --overwrite --dt nan", code=2)
    assert radii(pc.load("run").shape) == pytest.approx(1)
    cli(f"run circle:2 {SHORT} --overwrite")
    assert radii(pc.load("run").shape) == pytest.approx(2)
    assert len(list(Path("run/frames").iterdir())) == 2 and Path("run/notes.txt").exists()


def test_info_shows_what_public_files_hold(cli, corpus):
    block = " ".join(cli(f"info {corpus}/angle_block.STL").split())
    assert all(fact in block for fact in ("vertices 352", "closed yes", "genus 1", "volume 1.14"))
    assert "fold at" in cli(f"info {corpus}/spot_control_mesh.obj")
    assert "16 boundary edges" in cli(f"run {corpus}/hand_lowres.obj --out run", code=2)


def test_distance(cli):
    assert float(cli("distance rectangle:4,1 rectangle:2,2")) == pytest.approx(4)
    assert float(cli("distance cuboid:2,1,1 cuboid:1,1,2 --size 0.5")) == pytest.approx(2)


def test_converge_prints_and_draws_the_orders(cli):
    words = "--nodes 2000 --flow csf --t-end 0.18 --dt 0.01 --levels 2 --scheme bgn,pc"
    last = cli(f"converge circle:1 {words} --reference circle:0.8 --out study").splitlines()[-1]
    assert [float(word) for word in last.split()[2::2]] == pytest.approx([1, 2], abs=0.15)
    assert Path("study/convergence.png").read_bytes().startswith(b"\x89PNG")
    assert Path("study/convergence.csv").read_text().startswith("dt,bgn error,bgn order,pc")


def test_the_progress_bar_shows_the_time_left_when_asked(cli):
    assert "left]" in cli(f"run circle {SHORT} --progress")
    assert "left]" not in cli(f"run circle {SHORT} --no-progress --overwrite")


def test_help_loads_nothing_heavy():
    imports = succeed("python -X importtime -m pc_dolfinx run --help")
    assert "--t-end" in imports and "dolfinx.fem" not in imports and "scipy" not in imports
    assert pc.__version__ in succeed("pc-dolfinx --version")


def test_without_an_engine_the_error_says_how_to_get_one(here):
    Path("dolfinx.py").write_text("raise ImportError('absent')")
    environment = ENVIRONMENT | {"PYTHONPATH": str(here)}
    code, output = finish(launch("pc-dolfinx run circle --out run", env=environment))
    assert code == 2 and "pc-dolfinx[binary]" in output and "Traceback" not in output
    code, output = finish(launch('python -c "from pc_dolfinx import evolve"', env=environment))
    assert code == 1 and "pc-dolfinx[binary]" in output
    assert "vertices" in succeed("pc-dolfinx info circle", env=environment)


@pytest.mark.slow
def test_a_second_run_compiles_nothing_whatever_its_numbers(here):
    environment = ENVIRONMENT | {"XDG_CACHE_HOME": str(here / "cache")}
    line = "pc-dolfinx run island:{},1 --energy kfold:4,{} --contact-angle {} --t-end {} --out {}"
    succeed(line.format(4, 0.05, 100, 0.01, "a"), env=environment)
    compiled = set(here.glob("cache/**/*.so"))
    Path("coarse.csv").write_text("0,0\n0,1\n3,1\n3,0\n")
    second = line.replace("island:{},1", "coarse.csv").format(0.02, 70, 0.02, "b")
    assert "remesh at" in succeed(second, env=environment)
    assert compiled and set(here.glob("cache/**/*.so")) == compiled


def test_blas_gets_one_thread_unless_the_user_chooses():
    count = (
        "max(p['num_threads'] for p in threadpoolctl.threadpool_info() if p['user_api'] == 'blas')"
    )
    line = f'python -c "import threadpoolctl, pc_dolfinx as pc; pc.evolve; print({count})"'
    plain = {key: value for key, value in ENVIRONMENT.items() if "NUM_THREADS" not in key}
    assert succeed(line, env=plain) == "1\n"
    chosen = plain | {"OPENBLAS_NUM_THREADS": "2"}
    assert succeed(line, env=chosen) == succeed(
        line.replace("pc.evolve", "import numpy"), env=chosen
    )
