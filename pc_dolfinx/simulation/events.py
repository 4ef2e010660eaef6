"""Looks at the shape between steps for an end: a thin neck, or a vanishing piece."""

import numpy as np

from pc_dolfinx.geometry.cells import Floats
from pc_dolfinx.meshing.necks import Neck, find_neck
from pc_dolfinx.simulation.faults import Fault
from pc_dolfinx.simulation.state import State
from pc_dolfinx.simulation.stepper import Stepper

# Shares of a component's size. What is left of its life then is below 1e-3 of its time scale.
THIN_NECK = 0.05
VANISHED = 0.01


def singularity(stepper: Stepper, state: State) -> Fault | None:
    """A component that has all but vanished, or a neck that has all but closed."""
    interface, measures = stepper.interface, stepper.measures
    smallest = int(np.argmin(measures.radius))
    if measures.radius[smallest] < VANISHED * state.smallest_radius:
        place = interface.argmax(1.0 * (interface.labels == smallest), stepper.X)[1]
        return Fault("extinct", "a component has shrunk to a point", place)
    if interface.dim == 2:
        return None
    limits = THIN_NECK * measures.thickness[interface.labels]
    curvature = np.abs(stepper.fields.at(stepper.X).curvature)
    sharpness, row = interface.argmax(curvature * limits, np.column_stack([stepper.X, limits]))
    place, limit = row[:3], row[3]
    # Looking for a tube is costly, so it waits until the surface has become markedly sharper. The
    # bend along a neck takes some of its curvature away.
    if state.sharpness is not None and sharpness < max(0.5, 1.3 * state.sharpness):
        state.sharpness = max(0.8 * state.sharpness, min(state.sharpness, sharpness))
        return None
    state.sharpness = sharpness
    neck = neck_near(stepper, place, limit) if sharpness > 0.5 else None
    return _pinch_off(neck) if neck and neck.radius < limit else None


def neck_near(stepper: Stepper, place: Floats, radius: float) -> Neck | None:
    """The thin tube at `place` on a surface, if there is one."""
    points, cells = stepper.interface.cells_within(
        place - 6 * radius, place + 6 * radius, stepper.X
    )
    return find_neck(points, cells, place, radius)


def explained(stepper: Stepper, fault: Fault) -> Fault:
    """A mesh that fails on a thin tube has met a pinch-off."""
    if stepper.interface.dim == 2 or fault.place is None or fault.status == "extinct":
        return fault
    limit = 2 * THIN_NECK * float(stepper.measures.thickness.max())
    if (neck := neck_near(stepper, fault.place, limit)) and neck.radius < limit:
        return _pinch_off(neck)
    return fault


def _pinch_off(neck: Neck) -> Fault:
    tube = "hole" if neck.hole else "neck"
    return Fault("pinch-off", f"a {tube} has closed to a radius of {neck.radius:.2g}", neck.centre)
