"""The places and the heights of the samples that are taken, all in one unit."""

from typing import Any

import numpy as np

from pc_dolfinx.formats.heights.base import Axis, HeightMap
from pc_dolfinx.formats.heights.units import length_unit, ratio
from pc_dolfinx.formats.images.framing import listed, spacing_of
from pc_dolfinx.geometry.cells import Floats
from pc_dolfinx.geometry.validity import TOLERANCE
from pc_dolfinx.support.errors import InputError, option

STEEPEST = 10  # as a root mean square; no probe follows such slopes
UNEVEN = 0.1  # of a step: more than the rounding of printed coordinates


class Scales:
    """`places` for x and y, the `rise` for a value of 1, and their `unit` if the file has one."""

    def __init__(self, source: HeightMap, spacing: Any) -> None:
        self._source = source
        counts, axes = source.shape[::-1], (source.x, source.y)
        self._used = [axis for axis, count in zip(axes, counts, strict=True) if count > 1]
        steps, rise = _given(spacing, len(self._used))
        self._is_rise_given = rise is not None
        lateral = [axis.unit for axis in self._used if axis.unit]
        self.unit = length_unit(next(iter(lateral), source.unit or ""))
        if steps is None:
            self.places = [self._own(axis, n) for axis, n in zip(axes, counts, strict=True)]
        else:
            self._require_even()
            self.places = [step * np.arange(n) for step, n in zip(steps, counts, strict=True)]
        if rise is not None:
            self.rise, self.unit = rise, None  # all lengths are the user's
        elif source.unit:
            self.rise = source.factor * self._into_unit(source.unit)
        elif lateral:
            raise self._error(f"The file gives its sizes in {lateral[0]}, and its heights no unit.")
        else:
            self.rise = 1.0

    def check(self, places: list[Floats], heights: Floats) -> None:
        """Without units, only the proportions can show that heights and sizes do not match."""
        if self._is_rise_given or self.unit:
            return
        relief, width = np.ptp(heights), max(map(np.ptp, places))
        slopes = (
            np.diff(h) / np.diff(x) for h, x in zip((heights, heights.T), places, strict=True)
        )
        steepness = np.sqrt(sum(np.mean(slope**2) for slope in slopes if slope.size))
        if 0 < relief < TOLERANCE * width or steepness > STEEPEST:
            raise self._error(
                f"The heights vary by {relief:.3g} over a width of {width:.3g}, with slopes of "
                f"{steepness:.2g}, so the two seem to be in different units."
            )

    def _own(self, axis: Axis, count: int) -> Floats:
        if count == 1:
            return np.zeros(1)
        if self._source.doubt:
            raise self._error(self._source.doubt)
        if axis.places is None:
            if self.unit or any(other.places is not None for other in self._used):
                raise self._error("The file does not give the size of a pixel.")
            return np.arange(count, dtype=np.float64)
        if axis.unit is None and self.unit:
            raise self._error(f"The file names the unit {self.unit}, but not for all its sizes.")
        return axis.places * (self._into_unit(axis.unit) if axis.unit else 1)

    def _into_unit(self, unit: str) -> float:
        try:
            return ratio(unit, self.unit or next((a.unit for a in self._used if a.unit), unit))
        except InputError as error:
            raise self._error(str(error)) from None

    def _require_even(self) -> None:
        for steps in (np.diff(axis.places) for axis in self._used if axis.places is not None):
            if np.ptp(steps) > 2 * UNEVEN * steps.mean():
                raise InputError(f"The table's steps are uneven. Leave out {option('spacing')}.")

    def _error(self, problem: str) -> InputError:
        form = "DX,DY,DZ" if len(self._used) == 2 else "DX,DZ"
        return InputError(
            f"{problem} Give {option('spacing')} as {form}, where DZ is the height of a value "
            "of 1, or state sizes and units in a table's header."
        )


def _given(spacing: Any, dim: int) -> tuple[Floats | None, float | None]:
    """DX and DY, and DZ if it follows the one or two steps of a profile or a map."""
    if spacing is None:
        return None, None
    count = len(listed(spacing))
    if not 1 <= count <= dim + 1:
        form = "D, DX,DY or DX,DY,DZ for a map" if dim == 2 else "DX or DX,DZ for a profile"
        raise InputError(f"{option('spacing', spacing)} does not fit. Give {form}.")
    steps = spacing_of(spacing, None, count)
    return np.ones(2) * steps[:dim], float(steps[-1]) if count > dim else None
