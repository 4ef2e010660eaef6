"""A component that has all but shrunk to a point."""

from dataclasses import dataclass
from functools import partial

from pc_dolfinx.geometry.base import Shape
from pc_dolfinx.geometry.cells import Floats, norm
from pc_dolfinx.geometry.parts import part_of
from pc_dolfinx.simulation.monitors.base import Fault, Monitor, Repair
from pc_dolfinx.simulation.motion import Motion

# A share of its size. What is left of its life then is below 1e-3 of its time scale.
VANISHED = 0.01


@dataclass
class Vanishing(Monitor):
    first_radius: float = 0.0  # of the smallest component

    def on_new_mesh(self, motion: Motion) -> None:
        self.first_radius = self.first_radius or float(motion.measures.radius.min())

    def after_step(self, motion: Motion) -> Fault | None:
        interface, radii = motion.interface, motion.measures.radius
        if radii.min() >= VANISHED * self.first_radius:
            return None
        place = interface.argmax(1.0 * (interface.labels == radii.argmin()), motion.X)[1]
        return Fault("extinct", "a component has shrunk to a point", place)

    def remedy(self, motion: Motion, fault: Fault) -> Repair | None:
        goes_on = motion.settings.on_pinch == "split" and motion.interface.components > 1
        if not goes_on or fault.status != "extinct" or fault.place is None:
            return None
        return Repair("vanish", fault.reason, partial(_without, place=fault.place), fault.place)


def _without(shape: Shape, place: Floats) -> Shape:
    """The shape less the component that is nearest to `place`."""
    gone = shape.labels[norm(shape.points - place).argmin()]
    return part_of(shape, shape.labels[shape.cells[:, 0]] != gone)
