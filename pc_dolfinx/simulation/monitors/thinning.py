"""A neck or a hole that has all but closed, and its cutting."""

from dataclasses import dataclass

import numpy as np

from pc_dolfinx.geometry.base import Shape
from pc_dolfinx.geometry.cells import Floats
from pc_dolfinx.meshing import surgery
from pc_dolfinx.meshing.necks import find_neck
from pc_dolfinx.simulation.monitors.base import Fault, Monitor, Repair
from pc_dolfinx.simulation.monitors.upkeep import Upkeep
from pc_dolfinx.simulation.motion import Motion
from pc_dolfinx.support.errors import RemeshError

# A share of the thickness. What is left of a neck's life then is below 1e-3 of its time scale.
THIN_NECK = 0.05


@dataclass
class Thinning(Monitor):
    sharpness: float | None = None  # at the last look for a neck, fading as it falls

    def on_new_mesh(self, motion: Motion) -> None:
        self.sharpness = None

    def after_step(self, motion: Motion) -> Fault | None:
        if motion.interface.dim == 2:
            return None
        limits = THIN_NECK * motion.measures.thickness[motion.interface.labels]
        rows = np.column_stack([motion.X, limits])
        sharpness, row = motion.interface.argmax(np.abs(motion.fields.curvature) * limits, rows)
        # Looking for a tube is costly, so it waits until the surface has become markedly sharper.
        # The bend along a neck takes some of its curvature away.
        if self.sharpness is not None and sharpness < max(0.5, 1.3 * self.sharpness):
            self.sharpness = max(0.8 * self.sharpness, min(self.sharpness, sharpness))
            return None
        self.sharpness = sharpness
        return _pinch_off(motion, row[:3], row[3]) if sharpness > 0.5 else None

    def review(self, motion: Motion, fault: Fault) -> Fault | None:
        """A mesh that fails on a thin tube has met a pinch-off."""
        if motion.interface.dim == 2 or fault.place is None or fault.status == "extinct":
            return None
        return _pinch_off(motion, fault.place, 2 * THIN_NECK * motion.measures.thickness.max())

    def remedy(self, motion: Motion, fault: Fault) -> Repair | None:
        place, upkeep = fault.place, motion.state.part(Upkeep)
        if motion.settings.on_pinch != "split" or fault.status != "pinch-off" or place is None:
            return None
        radius = THIN_NECK * float(motion.measures.thickness.max())
        return Repair(
            "split", fault.reason, lambda s: upkeep.remeshed(_cut(s, place, radius)), place
        )


def _pinch_off(motion: Motion, place: Floats, limit: float) -> Fault | None:
    """The tube at `place`, if there is one with a radius below `limit`."""
    points, cells = motion.interface.cells_within(place - 6 * limit, place + 6 * limit, motion.X)
    neck = find_neck(points, cells, place, limit)
    if neck is None or neck.radius >= limit:
        return None
    tube = "hole" if neck.hole else "neck"
    return Fault("pinch-off", f"a {tube} has closed to a radius of {neck.radius:.2g}", neck.centre)


def _cut(shape: Shape, place: Floats, radius: float) -> Shape:
    """The shape with the thin part at `place` removed, and the ends closed."""
    if shape.dim == 2:
        is_touchdown = shape.held_by.heights(place) <= 0
        return (surgery.cut_film if is_touchdown else surgery.cut_curve_neck)(shape, place)
    for factor in (1, 0.5, 2, 0.25):
        if neck := find_neck(shape.points, shape.cells, place, factor * radius):
            return surgery.cut_neck(shape, neck)
    raise RemeshError("it is no tube that could be cut")
