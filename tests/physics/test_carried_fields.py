"""Fields that are carried in time: exact rates, totals, and where they start from."""

import numpy as np
import pytest
from running import drift, flow_with, orders, radii
from ufl import grad, inner

import pc_dolfinx as pc


class Shrinking(pc.Flow):
    """Mean curvature flow, with a field that diffuses."""

    def __init__(self, diffusivity=0.5, start=lambda s: 1 + s.x[0], **options):
        super().__init__(**options)
        self.diffusivity, self.start = diffusivity, start

    def law(self, s):
        c, psi = s.unknown("c", initial=self.start(s))
        diffusion = s.constant(self.diffusivity) * inner(grad(c), grad(psi)) * s.dx
        return self.motion(s) + s.change(c) + diffusion

    def motion(self, s):
        return (s.V + s.mu) * s.phi * s.dx_lumped


class Diffusing(Shrinking):
    dissipative, keeps_volume = True, "each"

    def motion(self, s):
        return pc.SurfaceDiffusion().law(s)


def ball(dim, fineness=1):
    return (
        pc.shapes.circle(nodes=100 * fineness)
        if dim == 2
        else pc.shapes.sphere(size=0.2 / fineness)
    )


def modes(result):
    """The field's mean, and its slope against the cosine of the angle from the x axis."""
    return np.polyfit(result.shape.points[:, 0] / radii(result.shape), result.fields["c"], 1)[::-1]


@pytest.mark.parallel
@pytest.mark.parametrize("steps", [{"dt": 0.005}, {}], ids=["fixed", "adaptive"])
@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_modes_on_a_shrinking_ball_have_their_exact_rates(dim, steps):
    t_end = 0.25 / (dim - 1)
    result = pc.evolve(ball(dim, dim), Shrinking(), t_end=t_end, **steps)
    powers = np.log(modes(result)) / np.log(0.5)  # of R²
    assert powers == pytest.approx([-0.5, -0.25] if dim == 2 else [-1, -0.75], rel=0.005)
    assert drift(result, "total_c") < 1e-13


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dim", "scheme", "order"),
    [(2, "pc", 2), (2, "bgn", 1), (2, "cnlf", 2), (2, "bdf3", 3), (3, "pc", 2)],
)
def test_a_field_gets_the_order_of_the_scheme(dim, scheme, order):
    start, options = ball(dim), {"t_end": 0.1, "scheme": scheme}
    ends = [pc.evolve(start, Shrinking(3.0), dt=0.1 / n, **options) for n in (20, 40, 80)]
    changes = np.abs(np.diff([end.fields["c"] for end in ends], axis=0)).max(axis=1)
    assert orders(changes)[0] == pytest.approx(order, abs=0.2)


@pytest.mark.parallel
@pytest.mark.parametrize("diffusivity", [0.0, 0.5])
def test_a_field_stays_where_it_is_while_uneven_nodes_slide(diffusivity):
    u = np.linspace(0, 2 * np.pi, 100, endpoint=False)
    u += 0.6 * np.sin(u + 1)
    start = pc.Shape(np.column_stack([np.cos(u), np.sin(u)]))
    result = pc.evolve(start, Diffusing(diffusivity), dt=0.002, t_end=1)
    assert np.linalg.norm(result.shape.points - start.points, axis=1).max() > 0.2
    exact = 1 + np.exp(-diffusivity) * result.shape.points[:, 0]
    assert result.fields["c"] == pytest.approx(exact, abs=2e-3)


@pytest.mark.slow
@pytest.mark.parallel
def test_remeshing_and_a_split_keep_the_total_and_the_sides():
    flow = Shrinking(1.0, lambda s: 2 + s.x[0])
    options = {"t_end": 0.04, "on_pinch": "split", "min_size": 0.03}
    result = pc.evolve(pc.shapes.dumbbell(0.8, size=0.1), flow, **options)
    assert {"remesh", "split"} <= {event.kind for event in result.events}
    assert drift(result, "total_c") < 1e-12
    right = result.shape.points[:, 0] > 0
    assert result.fields["c"].min() > 0
    assert np.median(result.fields["c"][right]) > 1.4 * np.median(result.fields["c"][~right])


def test_a_peak_that_outgrows_the_mesh_gets_a_warning():
    flow = Shrinking(0.0, lambda s: 2 + s.x[0] / 8)
    with pytest.warns(pc.AccuracyWarning, match="field c is too sharp"):
        pc.evolve(pc.shapes.ellipse(8, 1, nodes=60), flow, t_end=2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*too sharp for the mesh")
def test_a_merger_keeps_the_total_and_the_run_rests_only_with_its_field():
    a = pc.shapes.ellipse(0.6, 2, nodes=80)
    pair = pc.Shape.join([a, pc.Shape(np.add(a.points, (1.6, 0)))])
    result = pc.evolve(pair, Diffusing(1e-6), on_contact="merge")
    assert result.status == "equilibrium" and result.shape.components == 1
    assert drift(result, "total_c") < 1e-12
    assert result.fields["c"] == pytest.approx(1.8 * pair.length / result.shape.length, rel=1e-3)


def test_a_field_drives_the_motion_and_enters_the_energy():
    """V = c thins c = 1/R, so R² = 1 + 2t."""

    def law(s):
        c, _ = s.unknown("c", initial=1)
        return (s.V - c) * s.phi * s.dx_lumped + s.change(c)

    flow = flow_with(law, total_energy=lambda _, s: s.unknown("c")[0] ** 2 * s.dx)
    result = pc.evolve(pc.shapes.circle(nodes=200), flow, t_end=1.5)
    assert radii(result.shape) == pytest.approx(2, rel=1e-3)
    assert result.history["energy"][[0, -1]] == pytest.approx([2 * np.pi, np.pi], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parallel
@pytest.mark.parametrize("solver", ["auto", "direct"])
def test_steps_follow_a_quick_reaction_from_zero_in_any_units(solver):
    """a → b at the rate 1e4, pulled by the mean of a, on a circle that hardly moves."""

    def law(s):
        (a, psi), (b, chi) = s.unknown("a", initial=1e-20), s.unknown("b", initial=0)
        reaction = 1e4 * s.mean(a) * (psi - 1e30 * chi) * s.dx_lumped
        return pc.MeanCurvature().law(s) + s.change(a) + s.change(b) + reaction

    result = pc.evolve(pc.shapes.circle(1e3, nodes=20), flow_with(law), t_end=2e-4, solver=solver)
    assert result.fields["a"] == pytest.approx(1e-20 * np.exp(-2), rel=2e-3, abs=0)
    assert result.fields["b"] + 1e30 * result.fields["a"] == pytest.approx(1e10, rel=1e-8)


@pytest.mark.slow
def test_a_fourth_order_field_with_a_further_unknown():
    """Cahn and Hilliard's equation on a circle: mode k grows at k²(1 − ε²k²)."""

    def law(s):
        (c, psi), (w, chi) = s.unknown("c"), s.unknown("w")
        potential = (w + c - c**3) * chi * s.dx_lumped - 0.04 * inner(grad(c), grad(chi)) * s.dx
        transport = s.change(c) + inner(grad(w), grad(psi)) * s.dx
        return s.V * s.phi * s.dx_lumped + transport + potential

    fields = {"c": lambda x: 1e-4 * np.cos(3 * np.arctan2(x[1], x[0]))}
    result = pc.evolve(pc.shapes.circle(), flow_with(law), t_end=0.5, fields=fields)
    assert np.log(1e4 * result.fields["c"].max()) / 0.5 == pytest.approx(9 * 0.64, rel=0.005)


def test_a_mobility_speeds_the_shape_alone():
    result = pc.evolve(ball(2), Shrinking(2.0, mobility=4), t_end=1 / 16, dt=1 / 320)
    assert modes(result) == pytest.approx([0.5**-0.5, 0.5**-0.25], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parallel
@pytest.mark.parametrize("steps", [{"dt": 0.01, "scheme": "bdf3"}, {"min_size": 0.2}])
def test_a_run_resumes_with_its_field(here, steps):
    start, flow, times = pc.shapes.ellipse(nodes=100), Shrinking(), {"times": [0.1]}
    whole = pc.evolve(start, flow, t_end=0.2, **steps, **times)
    pc.evolve(start, flow, t_end=0.1, out="run", **steps, **times)
    with pytest.raises(pc.InputError, match="has carried c, but MeanCurvature carries no field"):
        pc.resume("run", t_end=0.2, flow=pc.MeanCurvature())
    resumed = pc.resume("run", t_end=0.2, flow=flow)
    assert resumed.fields["c"] == pytest.approx(whole.fields["c"], abs=1e-6)
    for shape in resumed.shape, pc.load("run").shape:
        assert first_values(shape)[0] == pytest.approx(resumed.fields["c"], rel=1e-12)


def first_values(source, **options):
    with pc.Simulation(source, Shrinking(), pc.Settings(**options)) as run:
        result = run.result()
    return result.fields["c"], result.shape.points


@pytest.mark.parallel
def test_a_field_starts_from_an_array_a_function_or_a_number():
    circle = ball(2)
    y, loop = circle.points[:, 1], np.vstack([circle.points, circle.points[:1]])
    for given in y, y.tolist(), lambda x: x[1], lambda points: points[:, 1]:
        assert first_values(circle, fields={"c": given})[0] == pytest.approx(y)
    assert first_values(loop, fields={"c": loop[:, 1]})[0] == pytest.approx(y)
    assert first_values(circle, fields={"c": 3})[0] == pytest.approx(3)
    values, points = first_values(circle, fields={"c": y}, walls="x=0.03")
    assert values == pytest.approx(points[:, 1], abs=2e-3)


@pytest.mark.parametrize("suffix", ["vtu", "ply", "msh", "xdmf"])
def test_a_field_starts_from_the_point_data_of_a_file(here, suffix):
    import meshio

    sphere = pc.shapes.sphere(size=0.5)
    points = np.vstack([[9, 9, 9], sphere.points])
    data = {"c": points[:, 1], "heat": points[:, 2]}
    mesh = meshio.Mesh(points, [("triangle", sphere.cells.astype("i4") + 1)], data)
    mesh.write(f"a.{suffix}", **({"file_format": "gmsh22"} if suffix == "msh" else {}))
    assert first_values(f"a.{suffix}")[0] == pytest.approx(sphere.points[:, 1])
    values, _ = first_values(f"a.{suffix}", fields={"c": "heat"})
    assert values == pytest.approx(sphere.points[:, 2])
    finer = pc.read(f"a.{suffix}", size=0.3)
    assert finer.point_data["heat"] == pytest.approx(finer.points[:, 2], abs=0.06)


def test_the_command_takes_a_start_and_its_case_repeats_the_run(cli, here):
    (here / "law.py").write_text(
        "import pc_dolfinx as pc\n"
        "class Law(pc.MeanCurvature):\n"
        "    def law(self, s):\n"
        "        return super().law(s) + s.change(s.unknown('c')[0])\n"
    )
    cli("run circle:1 --flow law.py:Law --field c=3 --t-end 0.375 --out a")
    cli("run a/case.toml --allow-code --out b")
    assert pc.load("b").fields["c"] == pytest.approx(6, rel=2e-3)
    assert "has no start" in cli("run circle:1 --flow law.py:Law --out c", code=2)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"c": np.ones(7)}, "'c' has 7 values, but the curve has 100 points"),
        ({"c": np.ones((100, 2))}, r"the shape \(100, 2\)"),
        ({"c": lambda x: x[0, :5]}, "'c' has 5 values"),
        ({"c": lambda x: x.missing}, "function for the field 'c' failed"),
        ({"c": np.full(100, np.nan)}, "not finite at 100 points"),
        ({"c": np.ones(100) * 1j}, "real numbers"),
        ({"c": "heat"}, "no point data 'heat'"),
        ({"d": 1}, "names 'd', but Shrinking carries c"),
        (np.ones(100), "must map each name"),
    ],
)
def test_a_start_that_does_not_fit_is_named(fields, message):
    with pytest.raises(pc.InputError, match=message):
        pc.evolve(ball(2), Shrinking(), t_end=0.1, fields=fields)


@pytest.mark.parametrize(
    ("equation", "start", "message"),
    [
        (lambda s, c, psi: c * psi * s.dx, lambda s: 1, "holds no s.change"),
        (lambda s, c, psi: s.change(2 * c), lambda s: 1, "takes a field of s.unknown"),
        (lambda s, c, psi: s.change(c), lambda s: s.mu, "from known fields"),
        (lambda s, c, psi: s.change(c), lambda s: s.x, "a vector to start from"),
    ],
)
def test_a_mistake_with_a_carried_field_is_named(equation, start, message):
    def law(s):
        return pc.MeanCurvature().law(s) + equation(s, *s.unknown("c", initial=start(s)))

    with pytest.raises(pc.InputError, match=message):
        pc.evolve(pc.shapes.circle(nodes=20), flow_with(law), t_end=0.1)
