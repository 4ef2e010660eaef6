"""Whether the mesh is still fit to move."""

import math
from dataclasses import dataclass
from functools import partial

from mpi4py import MPI

from pc_dolfinx.fem.ranks import on_root, warn
from pc_dolfinx.geometry.base import Shape
from pc_dolfinx.geometry.cells import corners_of, dot, norm
from pc_dolfinx.meshing.remeshing.base import initial_size, merge_close_nodes, remesh, typical_size
from pc_dolfinx.simulation.damping import Damping
from pc_dolfinx.simulation.monitors.base import Fault, Monitor, Repair
from pc_dolfinx.simulation.motion import Motion
from pc_dolfinx.simulation.settings import Settings

# Degrees. A user's own mesh is kept longer, since remeshing loses the order of its points.
ANGLE_LIMIT_OF_INPUT = 6.0
ANGLE_LIMIT = 13.0
LARGEST_TILT = 22.0  # between a cell's normal and a normal at its corners
LARGEST_MESH_RATIO = 30
CROWDED_MESH_RATIO = 1e6

COARSE = "the surface outgrew its mesh"
CROWDED = "nodes ran together at a corner"


@dataclass
class Upkeep(Monitor):
    relative_mesh_size: float = 0.0
    least_tilt: float = 180.0
    ratio_limit: float = 0.0
    angle_limit: float = 0.0

    def on_input(self, shape: Shape, settings: Settings, comm: MPI.Comm) -> Repair | None:
        size = on_root(comm, lambda: initial_size(shape)) if settings.may_remesh else None
        self.relative_mesh_size = (size or typical_size(shape)) / _extent(shape)
        return Repair("remesh", "the input's mesh is poor", self.remeshed) if size else None

    def on_new_mesh(self, motion: Motion) -> None:
        """Judge the mesh by the usual limits, or by its present state if that is worse."""
        limit = ANGLE_LIMIT_OF_INPUT if motion.state.remeshed_at is None else ANGLE_LIMIT
        self.angle_limit = min(limit, 0.8 * motion.measures.min_angle)
        self.ratio_limit = max(LARGEST_MESH_RATIO, 2 * motion.measures.edge_ratio)
        self.least_tilt = 180.0

    def before_step(self, motion: Motion) -> Repair | None:
        if motion.settings.as_published or (reason := self._reason(motion)) is None:
            return None
        if not motion.settings.may_remesh:
            self._make_do(motion, reason)
            return None
        change = merge_close_nodes if reason == CROWDED else self.remeshed
        return Repair("remesh", reason, change, otherwise=partial(self._make_do, motion, reason))

    def remedy(self, motion: Motion, fault: Fault) -> Repair | None:
        state = motion.state
        is_new = state.remeshed_at is not None and state.t <= state.remeshed_at * (1 + 1e-6)
        if fault.status in ("degenerate", "diverged") and motion.settings.may_remesh and not is_new:
            return Repair("remesh", fault.reason, self.remeshed, fault.place)
        return None

    def remeshed(self, shape: Shape) -> Shape:
        """The shape on a good mesh of the run's resolution."""
        shape = merge_close_nodes(shape) if shape.dim == 2 else shape
        return remesh(shape, self.relative_mesh_size * _extent(shape))

    def _reason(self, motion: Motion) -> str | None:
        measures, is_isotropic = motion.measures, motion.flow.is_isotropic
        if measures.dim == 2:
            # Corners and uneven nodes are what an anisotropic energy asks for, up to round-off.
            ratio = measures.edge_ratio
            if ratio <= max(self.ratio_limit, 0 if is_isotropic else CROWDED_MESH_RATIO):
                return None
            return f"the mesh ratio rose to {ratio:.0f}" if is_isotropic else CROWDED
        if is_isotropic:
            # Stretched cells wrinkle in a neck, and the area of the wrinkles holds the neck open.
            tilt = _largest_tilt(motion)
            self.least_tilt = min(self.least_tilt, tilt)  # a start's corners only get rounder
            if tilt > max(LARGEST_TILT, 1.75 * self.least_tilt):
                return COARSE
        if measures.min_angle < self.angle_limit:
            return f"the smallest angle fell to {measures.min_angle:.1f}°"
        return None

    def _make_do(self, motion: Motion, reason: str) -> None:
        self.on_new_mesh(motion)  # look again when it is worse
        damping = motion.state.part(Damping)
        if reason == COARSE and not damping.least_sliding:
            damping.slide_for_good()
            message = (
                f"At t = {motion.state.t:.6g} {reason}; from here on the nodes slide as in BGN."
            )
            warn(motion.interface.comm, message)


def _largest_tilt(motion: Motion) -> float:
    vectors, normals = motion.measures.area_vectors, motion.fields.normals
    cosines = dot(corners_of(normals, motion.interface.cells), vectors[:, None]).min(axis=1)
    return math.degrees(math.acos(min(-motion.interface.max(-cosines / norm(vectors)), 1.0)))


def _extent(shape: Shape) -> float:
    """A length that follows the shape's growth, and that smoothing leaves alone."""
    return abs(shape.enclosed) ** (1 / shape.dim)
