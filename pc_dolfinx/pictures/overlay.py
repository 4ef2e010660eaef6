"""A run's last shape under the shape of least energy."""

from collections.abc import Iterator
from functools import cache

from mpi4py import MPI

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.spatial import ConvexHull

from pc_dolfinx.geometry.base import Shape
from pc_dolfinx.geometry.cells import Floats
from pc_dolfinx.geometry.parts import centroid
from pc_dolfinx.physics.energies.equilibria import Density, winterbottom_shape, wulff_shape
from pc_dolfinx.physics.energies.facets import Facets
from pc_dolfinx.pictures.camera import DEFAULT_VIEW, View
from pc_dolfinx.pictures.colours import curvature
from pc_dolfinx.pictures.scene import Scene, set_up_plane
from pc_dolfinx.pictures.sheet import WIDTH, Place, new_sheet, saved
from pc_dolfinx.pictures.source import Run, result_of, stored_energy
from pc_dolfinx.runs.cases.toml import read_case
from pc_dolfinx.runs.storage.folder import CASE, folder_named
from pc_dolfinx.simulation.result import Result
from pc_dolfinx.support.errors import InputError

COMPUTED, EXACT = "#7fb8dc", "#c1121f"


def equilibrium(
    run: Run,
    path: Place | None = None,
    *,
    energy: Density | None = None,
    contact_angle: float | None = None,
    allow_code: bool = False,
    view: View = DEFAULT_VIEW,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Figure | None:
    """Lay over each piece of the last shape the Wulff or Winterbottom shape of its size.

    A folder knows its `energy` and `contact_angle`; a `Result` needs them. An energy or a flow that
    the folder names as `file.py:name` is executed only with `allow_code`.
    """
    if comm.rank != 0:
        return None
    result = result_of(run)
    if not isinstance(run, Result):
        case = read_case(folder_named(run) / CASE)
        if energy is None and case.get("flow") == "willmore":
            raise InputError("Willmore flow does not end in a Wulff shape. Draw its snapshots.")
        energy = stored_energy(run, allow_code) if energy is None else energy
        contact_angle = case.get("contact_angle") if contact_angle is None else contact_angle
    shape, pieces = result.shape, result.shape.split()
    if energy is None:
        raise InputError("A Result does not know its energy. Give one, as energy=pc.Isotropic().")
    if contact_angle is None and not shape.is_closed:
        raise InputError("This film's equilibrium depends on Young's angle. Give contact_angle.")
    if crystal := energy if isinstance(energy, Facets) else None:
        crystal.require_dim(shape.dim)
    ideals = list(_ideals(pieces, energy, contact_angle))

    if shape.dim == 2:
        width, height = np.ptp(shape.points, axis=0)
        figure: Figure = new_sheet(min(4.5, 1.4 + WIDTH * height / width))
        plane = figure.add_subplot()
    else:
        figure, plane = _with_surface(shape, ideals, view, crystal)
    for group, colour, width in (pieces, COMPUTED, 3.5), (ideals, EXACT, 1.0):
        segments = np.vstack([_section(member) for member in group])
        plane.add_collection(
            LineCollection(list(segments), colors=colour, linewidths=width, capstyle="round")
        )
    extent = np.ptp(plane.dataLim.get_points(), axis=0)
    plane.margins(*(0.04 * extent.max() / extent))
    set_up_plane(plane, "xy" if shape.dim == 2 else "xz", not shape.is_closed)
    name = "Wulff" if shape.is_closed else "Winterbottom"
    keys = [
        Line2D([], [], color=COMPUTED, linewidth=3.5, label=f"computed, $t$ = {result.t:.5g}"),
        Line2D([], [], color=EXACT, linewidth=1.0, label=f"{name} shape"),
    ]
    figure.legend(handles=keys, loc="outside upper center", ncols=2, frameon=False)
    return saved(figure, path)


def _ideals(pieces: list[Shape], energy: Density, angle: float | None) -> Iterator[Shape]:
    """For each piece, the equilibrium with its size and its centroid, or standing below that."""

    @cache
    def unit(is_closed: bool) -> Shape:
        if is_closed or angle is None:
            return wulff_shape(energy, pieces[0].dim, enclosed=1)
        return winterbottom_shape(energy, angle, pieces[0].dim, enclosed=1)

    for piece in pieces:
        model, scale = unit(piece.is_closed), piece.enclosed ** (1 / piece.dim)
        shift = centroid(piece) - scale * centroid(model)
        shift[-1] *= piece.is_closed
        yield Shape.unchecked(scale * model.points + shift, model.cells)


def _section(shape: Shape) -> Floats:
    """A curve's segments, or those of a surface in the x-z plane through its centroid."""
    corners = shape.points[shape.cells]
    if shape.dim == 2:
        return corners
    corners = corners - (0, centroid(shape)[1], 0)
    following = np.roll(corners, -1, axis=1)
    crosses = (corners[..., 1] > 0) != (following[..., 1] > 0)  # two edges of a triangle, or none
    a, b = corners[crosses], following[crosses]
    return (a + (b - a) * (a[:, 1] / (a[:, 1] - b[:, 1]))[:, None])[:, ::2].reshape(-1, 2, 2)


def _with_surface(
    shape: Shape, ideals: list[Shape], view: View, crystal: Facets | None
) -> tuple[Figure, Axes]:
    """A figure of the surface under the ideals' outlines, and a panel left for the section."""
    values = curvature(shape)
    scene = Scene([(shape, values)], view, beside=ideals, crystal=crystal)
    if scene.aspect < 0.5:
        figure = new_sheet(1.6 * scene.aspect * WIDTH + 2)
        space, plane = figure.subplots(2, 1, height_ratios=[3, 2])
    else:
        figure = new_sheet(min(scene.aspect, 1.2) * WIDTH / 2 + 1.2)
        space, plane = figure.subplots(1, 2)
    scene.set_up(space)
    scene.draw(space, shape, values)
    scene.add_colour_bar(figure, [space])
    for ideal in ideals:  # each is convex
        shadow = scene.camera(ideal.points)[:, :2]
        space.fill(*shadow[ConvexHull(shadow).vertices].T, fill=False, color=EXACT, linewidth=1.0)
    plane.set_title("section through the centroid", size=10)
    return figure, plane
