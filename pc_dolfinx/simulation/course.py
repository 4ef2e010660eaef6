"""Carries a run from mesh to mesh: through remeshings, splits and vanishing pieces."""

import warnings
from collections.abc import Callable
from functools import partial

from mpi4py import MPI

from pc_dolfinx.fem.ranks import on_root
from pc_dolfinx.geometry import validity as checks
from pc_dolfinx.geometry.base import Shape
from pc_dolfinx.geometry.cells import Floats
from pc_dolfinx.meshing.remeshing.base import initial_size, merge_close_nodes, typical_size
from pc_dolfinx.physics.flows.base import Flow
from pc_dolfinx.simulation import events, upkeep
from pc_dolfinx.simulation.faults import Fault
from pc_dolfinx.simulation.settings import Settings
from pc_dolfinx.simulation.state import Checkpoint, Event, State
from pc_dolfinx.simulation.stepper import Stepper
from pc_dolfinx.support.errors import AccuracyWarning, RemeshError
from pc_dolfinx.support.stopwatch import Stopwatch

type Change = Callable[[Shape], Shape]


class Course:
    """The `state` of a run, and the `stepper` of its current mesh."""

    def __init__(
        self,
        start: Shape | Checkpoint,
        flow: Flow,
        settings: Settings,
        comm: MPI.Comm,
        stopwatch: Stopwatch,
    ) -> None:
        self._flow, self._settings, self._comm, self._stopwatch = flow, settings, comm, stopwatch
        if isinstance(start, Shape):
            self.state = State(thickness=start.dim * abs(start.enclosed) / start.measure)
            self.state.drags_by_default = False
            self._begin(start)
        else:
            self.state = start.state
            self.stepper = self._stepper_on(start.shape)
            self.stepper.previous, self.stepper.velocity = (
                None if values is None else self.stepper.interface.scatter(values)
                for values in (start.previous, start.velocity)
            )
        if flow.energy.is_strong(self.stepper.interface.dim):
            self._warn(
                f"{flow.energy} is strongly anisotropic, so the flow is ill posed. Its corners, "
                "and any steps or craters, depend on the mesh and are not to be trusted. Compare "
                "the end with the Wulff shape, or weaken the anisotropy."
            )

    @property
    def shape(self) -> Shape:
        return self.stepper.interface.shape(self.stepper.X)

    def checkpoint(self) -> Checkpoint:
        """All that is needed to go on from here, on every rank."""
        previous, velocity = (
            None if values is None else self.stepper.interface.gather(values)
            for values in (self.stepper.previous, self.stepper.velocity)
        )
        return Checkpoint(self.state, self.shape, previous, velocity)

    def advance(self, horizon: float) -> Fault | None:
        """Mend the mesh if need be and take one step. Returns what ends the run, if anything."""
        self._keep_up()
        stepper = self.stepper
        fault = stepper.advance(horizon)
        if stepper.energy_rose:
            self._warn("The energy rose in a step, however short: the mesh may be too coarse.")
        if stepper.corner_is_off and not self.state.warned_of_corner:
            self.state.warned_of_corner = True
            place = checks.place(stepper.sharpest_place()[1])
            self._warn(
                f"At t = {self.state.t:.6g} a corner near {place} "
                "moves outwards and stays sharp, so the shape is not to be trusted there. Round "
                "the corner, refine the mesh, or give the law a term in s.mu that smooths."
            )
        with self._stopwatch.phase("diagnostics"):
            if fault:
                fault = events.explained(stepper, fault)
            else:
                fault = events.singularity(stepper, self.state)
        return None if fault is None or self._get_past(fault) else fault

    def _begin(self, shape: Shape) -> None:
        state = self.state
        size = (
            on_root(self._comm, lambda: initial_size(shape)) if self._settings.may_remesh else None
        )
        state.relative_mesh_size = (size or typical_size(shape)) / upkeep.extent(shape)
        if size:
            reason = "the input's mesh is poor"
            shape = self._changed(shape, "remesh", reason, None, self._remesh) or shape
        self._mount(shape)
        measures = self.stepper.measures
        state.smallest_radius = float(measures.radius.min())
        state.initial_energy = measures.energy
        state.initial_measure = float(measures.measure.sum())
        state.min_angle = measures.min_angle

    def _stepper_on(self, shape: Shape) -> Stepper:
        return Stepper(shape, self._flow, self._settings, self.state, self._comm, self._stopwatch)

    def _mount(self, shape: Shape) -> None:
        self.stepper = self._stepper_on(shape)
        self.stepper.start()
        upkeep.note_mesh(self.stepper, self.state)

    def _keep_up(self) -> None:
        state = self.state
        if self._settings.as_published:
            return
        with self._stopwatch.phase("diagnostics"):
            reason = upkeep.reason_to_remesh(self.stepper, state, self._flow.is_isotropic)
        if reason is None:
            return
        change = merge_close_nodes if reason == upkeep.CROWDED else self._remesh
        if self._settings.may_remesh and self._replace("remesh", reason, None, change):
            return
        upkeep.note_mesh(self.stepper, state)  # look again when it is worse
        if reason == upkeep.COARSE and not state.least_sliding:
            state.least_sliding = 1.0  # BGN's tangential motion irons the wrinkles out
            self._warn(f"At t = {state.t:.6g} {reason}; from here on the nodes slide as in BGN.")

    def _get_past(self, fault: Fault) -> bool:
        state, place = self.state, fault.place
        if fault.status in ("degenerate", "diverged"):
            is_new = state.remeshed_at is not None and state.t <= state.remeshed_at * (1 + 1e-6)
            may_help = self._settings.may_remesh and not is_new
            return may_help and self._replace("remesh", fault.reason, place, self._remesh)
        if self._settings.on_pinch == "stop" or place is None:
            return False
        if fault.status == "extinct" and self.stepper.interface.components > 1:
            change = partial(upkeep.without_piece_at, place=place)
            return self._replace("vanish", fault.reason, place, change)
        if fault.status != "pinch-off":
            return False
        thickness = float(self.stepper.measures.thickness.max())
        return self._replace(
            "split", fault.reason, place, lambda s: self._remesh(upkeep.cut(s, fault, thickness))
        )

    def _remesh(self, shape: Shape) -> Shape:
        return upkeep.remeshed(shape, self.state)

    def _replace(self, kind: str, reason: str, place: Floats | None, change: Change) -> bool:
        """Go on with `change` of the shape, if it can be made."""
        with self._stopwatch.phase("remeshing"):
            new = self._changed(self.shape, kind, reason, place, change)
            if new is not None:
                self.stepper.close()
                self._mount(new)
        return new is not None

    def _changed(
        self, old: Shape, kind: str, reason: str, place: Floats | None, change: Change
    ) -> Shape | None:
        state = self.state
        try:
            new = on_root(self._comm, lambda: change(old))
        except RemeshError as error:
            self._warn(f"At t = {state.t:.6g} {reason}, but the {kind} failed. {error}")
            return None
        message = f"{reason}; {len(old.cells)} cells became {len(new.cells)}"
        state.events.append(Event.at(place, kind, state.t, message, new.enclosed - old.enclosed))
        state.remeshed_at = state.t
        return new

    def _warn(self, message: str) -> None:
        if self._comm.rank == 0:
            warnings.warn(message, AccuracyWarning, stacklevel=1)
