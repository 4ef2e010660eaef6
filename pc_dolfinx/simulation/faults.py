"""What can go wrong with a step's new positions: inverted cells, and contact."""

from dataclasses import dataclass

import numpy as np

from pc_dolfinx.fem.fields import FieldForms
from pc_dolfinx.geometry import contact
from pc_dolfinx.geometry.cells import Floats, Indices, area_vectors, dot, norm
from pc_dolfinx.simulation.measures import Measures

FLAT_ANGLE = 0.05  # degrees
# Strong anisotropy packs a curve's nodes into its corners; what happens there is no singularity.
NEGLIGIBLE_EDGE = 1e-3


@dataclass(frozen=True)
class Fault:
    """Why a run cannot go on as it is; `status` is what it would stop with."""

    status: str
    reason: str
    place: Floats | None = None


class Inspector:
    """Checks each step of one mesh. All ranks get the same answer."""

    def __init__(self, fields: FieldForms) -> None:
        self._fields = fields
        self._interface = interface = fields.interface
        self._slack = 0.0  # how far the nodes may move before two sheets can meet
        self._slack_after = 0.0
        self._gap = np.inf
        self._cell_count = len(interface.initial.cells)

    def fault(self, old: Floats, new: Floats, before: Measures, after: Measures) -> Fault | None:
        """What is wrong with moving from `old` to `new`, if anything."""
        return (
            self._inversion(old, new, before, after)
            or self._touchdown(new)
            or self._contact(old, new, after)
        )

    def tangle(self, positions: Floats, measures: Measures) -> Fault | None:
        """A last look at every pair of cells, also those that meet at too blunt an angle to see."""
        points, _, cells = self._with_halo(positions, positions, 0.0)
        found = _crossing(points, points, cells, np.arange(len(cells)), self._negligible(measures))
        places = [fault.place for fault in self._interface.comm.allgather(found) if fault]
        return Fault("self-contact", "the shape crosses itself", places[0]) if places else None

    def accept(self) -> None:
        """The step last inspected was taken."""
        self._slack = self._slack_after

    def _negligible(self, measures: Measures) -> float:
        is_curve = self._interface.dim == 2
        return NEGLIGIBLE_EDGE * measures.measure.sum() / self._cell_count if is_curve else 0.0

    def _inversion(
        self, old: Floats, new: Floats, before: Measures, after: Measures
    ) -> Fault | None:
        interface = self._interface
        turned = dot(before.area_vectors, after.area_vectors) <= 0
        is_flat = interface.dim == 3 and after.min_angle < min(FLAT_ANGLE, before.min_angle)
        is_flat |= not after.smallest_cell > 0
        turned_count = interface.comm.allreduce(int(turned.sum()))
        if not (turned_count or is_flat):
            return None
        centres = old[interface.cells].mean(axis=1)
        if turned_count > self._cell_count / 2:
            return Fault("extinct", "the shape has shrunk through a point", self._middle(centres))
        sizes = norm(after.area_vectors)
        if is_flat:
            return Fault("degenerate", "a cell has collapsed", interface.argmax(-sizes, centres)[1])
        # A cell that slides round a bend turns too, but it stays in line with its neighbours.
        around = self._fields.at(new).area_normals[interface.cells].sum(axis=1)
        inverted = turned & (dot(after.area_vectors, around) <= 0)
        size, place = interface.argmax(np.where(inverted, sizes, -1.0), centres)
        if size > self._negligible(after):
            return Fault("degenerate", "a cell has turned inside out", place)
        return None

    def _middle(self, centres: Floats) -> Floats:
        return self._interface.sum(centres.sum(axis=0)) / self._cell_count

    def _touchdown(self, new: Floats) -> Fault | None:
        interface = self._interface
        if interface.is_closed:
            return None
        heights = np.where(interface.on_boundary, np.inf, interface.held_by.heights(new))
        depth, place = interface.argmax(-heights, new)
        if depth >= 0:
            return Fault("pinch-off", "the film has thinned down to the substrate", place)
        return None

    def _contact(self, old: Floats, new: Floats, after: Measures) -> Fault | None:
        interface = self._interface
        self._slack_after = self._slack - interface.max(norm(new - old))
        if self._slack_after > 0:
            return None
        reach = min(float(after.thickness.max()), max(2 * self._gap, after.longest_edge / 2))
        points, earlier, cells = self._with_halo(new, old, reach)
        gap, found = contact.clearance(points, cells, reach), None
        if gap == 0:
            suspects = contact.suspects(points, cells)
            found = _crossing(points, earlier, cells, suspects, self._negligible(after))
        gaps, faults = zip(*interface.comm.allgather((gap, found)), strict=True)
        self._gap = min(gaps)
        self._slack_after = self._gap / 2
        return next((fault for fault in faults if fault), None)

    def _with_halo(self, new: Floats, old: Floats, reach: float) -> tuple[Floats, Floats, Indices]:
        """This rank's cells and the other ranks' within `reach`, with new and old points."""
        if self._interface.comm.size == 1:
            return new, old, self._interface.cells
        low, high = new.min(axis=0, initial=np.inf), new.max(axis=0, initial=-np.inf)
        both, cells = self._interface.cells_within(low - reach, high + reach, np.hstack([new, old]))
        points, earlier = np.hsplit(both, 2)
        return points, earlier, cells


def _crossing(
    points: Floats, earlier: Floats, cells: Indices, candidates: Indices, negligible: float
) -> Fault | None:
    candidates = candidates[norm(area_vectors(points[cells[candidates]])) > negligible]
    pairs, places = contact.crossings(points, cells[candidates])
    pairs = candidates[pairs]
    real = ~contact.are_folds(points, cells, pairs)
    if not real.any():
        return None
    # Before they crossed, two cells stood back to back across a neck, or else face to face.
    first, second = earlier[cells[pairs[real]]].transpose(1, 0, 2, 3)
    apart = second.mean(axis=1) - first.mean(axis=1)
    normals = [vectors / norm(vectors)[:, None] for vectors in map(area_vectors, (first, second))]
    if dot(apart, normals[0] - normals[1]).sum() < 0:
        return Fault("pinch-off", "two sides of the material meet", places[real][0])
    return Fault("self-contact", "two parts of the shape touch", places[real][0])
