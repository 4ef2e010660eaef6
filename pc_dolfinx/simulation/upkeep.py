"""When to remesh, and the new shape after a remeshing, a cut or a vanished piece."""

import math

import numpy as np

from pc_dolfinx.geometry.base import Shape
from pc_dolfinx.geometry.cells import Floats, corners_of, dot, norm
from pc_dolfinx.meshing import surgery
from pc_dolfinx.meshing.necks import find_neck
from pc_dolfinx.meshing.remeshing.base import merge_close_nodes, remesh
from pc_dolfinx.simulation.events import THIN_NECK
from pc_dolfinx.simulation.faults import Fault
from pc_dolfinx.simulation.state import State
from pc_dolfinx.simulation.stepper import Stepper
from pc_dolfinx.support.errors import RemeshError

# Degrees. A user's own mesh is kept longer, since remeshing loses the order of its points.
ANGLE_LIMIT_OF_INPUT = 6.0
ANGLE_LIMIT = 13.0
LARGEST_TILT = 22.0  # between a cell's normal and a normal at its corners
LARGEST_MESH_RATIO = 30
CROWDED_MESH_RATIO = 1e6

COARSE = "the surface outgrew its mesh"
CROWDED = "nodes ran together at a corner"


def reason_to_remesh(stepper: Stepper, state: State, is_isotropic: bool) -> str | None:
    """Why the mesh should be replaced now, if it should."""
    measures, dim = stepper.measures, stepper.interface.dim
    if dim == 2:
        # Corners and uneven nodes are what an anisotropic energy asks for, up to round-off.
        ratio = measures.longest_edge / measures.shortest_edge
        if ratio <= max(state.ratio_limit, 0 if is_isotropic else CROWDED_MESH_RATIO):
            return None
        return f"the mesh ratio rose to {ratio:.0f}" if is_isotropic else CROWDED
    if is_isotropic:
        # Stretched cells wrinkle in a neck, and the area of the wrinkles holds the neck open.
        tilt = _largest_tilt(stepper)
        state.least_tilt = min(state.least_tilt, tilt)  # a start's corners only get rounder
        if tilt > max(LARGEST_TILT, 1.75 * state.least_tilt):
            return COARSE
    if measures.min_angle < state.angle_limit:
        return f"the smallest angle fell to {measures.min_angle:.1f}°"
    return None


def note_mesh(stepper: Stepper, state: State) -> None:
    """Judge the mesh from now on by the usual limits, or by its present state if that is worse."""
    measures = stepper.measures
    limit = ANGLE_LIMIT_OF_INPUT if state.remeshed_at is None else ANGLE_LIMIT
    state.angle_limit = min(limit, 0.8 * measures.min_angle)
    state.ratio_limit = max(LARGEST_MESH_RATIO, 2 * measures.longest_edge / measures.shortest_edge)
    state.least_tilt, state.sharpness = 180.0, None


def _largest_tilt(stepper: Stepper) -> float:
    vectors, normals = stepper.measures.area_vectors, stepper.fields.at(stepper.X).normals
    cosines = dot(corners_of(normals, stepper.interface.cells), vectors[:, None]).min(axis=1)
    return math.degrees(math.acos(min(-stepper.interface.max(-cosines / norm(vectors)), 1.0)))


def extent(shape: Shape) -> float:
    """A length that follows the shape's growth, and that smoothing leaves alone."""
    return abs(shape.enclosed) ** (1 / shape.dim)


def remeshed(shape: Shape, state: State) -> Shape:
    """The shape on a good mesh of the run's resolution."""
    shape = merge_close_nodes(shape) if shape.dim == 2 else shape
    return remesh(shape, state.relative_mesh_size * extent(shape))


def without_piece_at(shape: Shape, place: Floats) -> Shape:
    """The shape less the component that is nearest to `place`."""
    pieces = shape.split()
    gone = min(pieces, key=lambda piece: norm(piece.points - place).min())
    return Shape.join(piece for piece in pieces if piece is not gone)


def cut(shape: Shape, fault: Fault, thickness: float) -> Shape:
    """The shape with the neck of a pinch-off removed and the ends closed."""
    assert fault.place is not None
    if shape.dim == 2:
        is_touchdown = not shape.is_closed and fault.place[1] <= 0
        return (surgery.cut_film if is_touchdown else surgery.cut_curve_neck)(shape, fault.place)
    for radius in THIN_NECK * thickness * np.array([1, 0.5, 2, 0.25]):
        if neck := find_neck(shape.points, shape.cells, fault.place, radius):
            return surgery.cut_neck(shape, neck)
    raise RemeshError("it is no tube that could be cut")
