"""Necks, sheets, holes and gaps that have all but closed, and going on past them."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from pc_dolfinx.fem.ranks import on_root
from pc_dolfinx.geometry.base import Shape
from pc_dolfinx.geometry.cells import Floats, Mask, norm
from pc_dolfinx.geometry.parts import parts_of
from pc_dolfinx.geometry.topology import grown
from pc_dolfinx.meshing.spots import Spot, spot_at, thin_spots
from pc_dolfinx.meshing.surgery import are_specks, operate, specks_of
from pc_dolfinx.simulation.detail import FINEST_EDGE, Detail
from pc_dolfinx.simulation.monitors.base import Changes, Fault, Monitor, Repair
from pc_dolfinx.simulation.monitors.touching import meeting, touchdown
from pc_dolfinx.simulation.motion import Motion
from pc_dolfinx.simulation.settings import WAYS_PAST, Settings
from pc_dolfinx.support.errors import RemeshError

SHARP = 1.0  # the curvature times the width, from which a node may lie on a thin tube
WIDTHS = (1.25, 1.6, 1.05, 2.2)  # what is taken, in smallest features, try by try
SPECK = "a piece is smaller than the smallest size"


class Thinning(Monitor):
    """A tube is watched for, since it shrinks the steps. Sheets meet at any step, and cross."""

    def after_step(self, motion: Motion) -> Fault | None:
        interface, widths = motion.interface, motion.state.part(Detail).widths(motion)
        if interface.dim == 3:
            is_sharp = motion.bends * widths[interface.labels] > SHARP
            width = interface.max(widths[interface.labels] * is_sharp)
            if width > 0:
                look = partial(
                    _Ward.of(motion, width).closing_tube,
                    interface.gather(is_sharp.astype(float)) > 0,
                )
                if fault := on_root(interface.comm, look):
                    return fault
        specks = are_specks(
            motion.measures.enclosed, interface.rim.by_component, widths.max(), interface.dim
        )
        return (
            Fault("pinch-off", SPECK)
            if motion.settings.on_pinch == "split" and specks.any()
            else None
        )

    def review(self, motion: Motion, fault: Fault) -> Fault | None:
        """A step that fails at a thin spot has met its closing."""
        if fault.place is None or fault.is_slide or fault.status not in ("degenerate", *WAYS_PAST):
            return None
        return on_root(motion.interface.comm, partial(_Ward.of(motion).cause, fault))

    def remedy(self, motion: Motion, fault: Fault) -> Repair | None:
        if not fault.may_be_passed(motion.settings):
            return None
        sizes = motion.interface.gather(motion.state.part(Detail).sizes(motion))
        change = partial(_Ward.of(motion).treat, fault, sizes)
        # A wound is rounded in a fraction of the time scale of its size.
        soonest = motion.time_scale(_width(motion)) / 30
        return Repair(
            _logged(fault)[0], fault.reason, lambda _: change(), fault.place, next_dt=soonest
        )


@dataclass(frozen=True)
class _Ward:
    """The whole shape with the `speeds` of its points, for rank 0 to examine and to treat."""

    shape: Shape
    speeds: Floats
    width: float
    soon: float
    settings: Settings

    @classmethod
    def of(cls, motion: Motion, width: float | None = None) -> "_Ward":
        state = motion.state
        speeds = motion.velocity
        if speeds is None:
            speeds = motion.last_travel() / (state.previous_dt or 1.0)
        soon, width = max(state.next_dt, state.previous_dt), width or _width(motion)
        return cls(motion.shape, motion.interface.gather(speeds), width, soon, motion.settings)

    def closing_tube(self, sharp: Mask) -> Fault | None:
        spots = thin_spots(
            self.shape, WIDTHS[0] * self.width, self.speeds, grown(self.shape.cells, sharp, 2)
        )
        tubes = [
            s for s in spots if s.width < self.width and s.lifetime < np.inf and s.form == "tube"
        ]
        return _fault(min(tubes, key=lambda spot: spot.lifetime)) if tubes else None

    def cause(self, fault: Fault) -> Fault | None:
        assert fault.place is not None
        distances = norm(self.shape.points - fault.place)
        near = grown(self.shape.cells, distances < distances.min() + 8 * self.width)
        spots = thin_spots(self.shape, WIDTHS[0] * self.width, self.speeds, near)
        spot = self._nearest(spots, fault, self.width)
        if spot is None or (spot.form == "sheet" and fault.status == _fault(spot).status):
            return None
        if spot.form == "tip":
            is_smoothed = self.settings.changes_topology and fault.status != "degenerate"
            return Fault("degenerate", "the surface folds", fault.place) if is_smoothed else None
        return _fault(spot)

    def treat(self, fault: Fault, sizes: Floats) -> Changes:
        """Take all that is ready along with the `fault`; failing that, the fault alone."""
        failures = []
        for is_alone, share in [(False, w) for w in WIDTHS[:2]] + [(True, w) for w in WIDTHS]:
            spots = self._chosen(fault, share * self.width, is_alone)
            least = self.width if self.settings.on_pinch == "split" else self.width / 100
            try:
                new = operate(self.shape, spots, self.width, least, sizes, FINEST_EDGE * self.width)
            except RemeshError as error:
                failures.append(error)
                continue
            gone = specks_of(self.shape, least)
            parts = parts_of(self.shape) if gone.any() else []
            done = [("vanish", SPECK, parts[i].points.mean(axis=0)) for i in np.flatnonzero(gone)]
            faults = [_fault(spot) if spot.width else fault for spot in spots]
            return Changes(new, [*map(_logged, faults), *done])
        raise RemeshError(f"No valid mesh was found: {failures[0]}.")

    def _chosen(self, fault: Fault, width: float, is_alone: bool) -> list[Spot]:
        spots, chosen = thin_spots(self.shape, width, self.speeds), []
        if fault.place is not None:
            is_gap = fault.status == "self-contact"
            found = None if fault.is_slide else self._nearest(spots, fault, width)
            chosen.append(found or spot_at(self.shape, fault.place, width, is_gap=is_gap))
        gone = specks_of(self.shape, self.width)[self.shape.labels]
        for spot in () if is_alone else spots:
            if (
                spot.lifetime == np.inf
                or spot in chosen
                or gone[self.shape.cells[spot.cells]].all()
            ):
                continue
            is_ready = spot.form == "tube" or (
                spot.form == "sheet" and spot.lifetime < 2 * self.soon
            )
            if is_ready and self.settings.goes_past(_fault(spot).status):
                chosen.append(spot)
        return chosen

    def _nearest(self, spots: list[Spot], fault: Fault, reach: float) -> Spot | None:
        assert fault.place is not None
        distance = partial(Spot.distance, point=fault.place)
        return min((s for s in spots if distance(s) < reach / 2), key=distance, default=None)


def _width(motion: Motion) -> float:
    return float(motion.state.part(Detail).widths(motion).max())


def _fault(spot: Spot) -> Fault:
    if spot.form == "tube":
        what = "hole" if spot.is_gap else "neck"
        return Fault(
            "pinch-off", f"a {what} has closed to a radius of {spot.width / 2:.2g}", spot.place
        )
    if spot.walls_met:
        return touchdown(spot.shape.held_by, spot.place, is_advancing=spot.is_gap)
    return meeting(spot.place, is_gap=spot.is_gap)


def _logged(fault: Fault) -> tuple[str, str, Floats | None]:
    kind = "slide" if fault.is_slide else "split" if fault.status == "pinch-off" else "merge"
    return kind, fault.reason, fault.place
