"""A parallel projection of space onto the page."""

from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pc_dolfinx.geometry.cells import Floats
from pc_dolfinx.support.errors import InputError
from pc_dolfinx.support.values import require_number

type View = tuple[float, float]

DEFAULT_VIEW = (25.0, -70.0)


class Camera:
    """Looks from an elevation and an azimuth in degrees, as Matplotlib counts them."""

    def __init__(self, view: View) -> None:
        if np.shape(view) != (2,):
            raise InputError(f"view must be two angles, elevation and azimuth, not {view!r}.")
        up, around = np.radians([require_number("An angle of view", angle) for angle in view])
        right = np.array([-np.sin(around), np.cos(around), 0])
        near = np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
        self._frame = np.column_stack([right, np.cross(near, right), near])

    def __call__(self, points: Floats) -> Floats:
        """Coordinates to the right, upwards and towards the viewer."""
        return points @ self._frame

    def limits(self, box: Floats) -> Floats:
        """The lower and upper corner on the page of a box's image."""
        corners = self(np.array(list(product(*box.T))))[:, :2]
        return np.array([corners.min(axis=0), corners.max(axis=0)])

    def draw_axes(self, axes: Axes, box: Floats) -> None:
        """Rule the box's two nearest bottom edges and its leftmost upright one."""
        floor = np.array([(x, y, box[0, 2]) for x, y in product(*box.T[:2])])
        nearest, leftmost = floor[self(floor)[:, 2].argmax()], floor[self(floor)[:, 0].argmin()]
        spans = np.ptp(box, axis=0) * np.hypot(*self._frame[:, :2].T)
        for axis, corner in enumerate((nearest, nearest, leftmost)):
            if spans[axis] > 0.01 * spans.max():  # not seen end on
                self._rule(axes, box, axis, corner, round(4 * spans[axis] / spans.max()))

    def _rule(self, axes: Axes, box: Floats, axis: int, corner: Floats, intervals: int) -> None:
        def at(value: float) -> Floats:
            return self(np.where(np.arange(3) == axis, value, corner))[:2]

        low, high = box[:, axis]
        start, end = at(low), at(high)
        axes.plot(*np.transpose([start, end]), color="0.4", linewidth=0.6, zorder=0.5)
        outward = (end - start)[::-1] * (1, -1) / np.hypot(*(end - start))
        outward *= 1 if outward @ (start - self(box.mean(axis=0))[:2]) > 0 else -1

        def write(text: str, value: float, gap: float, size: float) -> None:
            reach = gap + 2 * abs(outward[0]) * len(text)  # text is wider than it is tall
            style: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center"}
            axes.annotate(f"${text}$", tuple(at(value)), tuple(reach * outward), size=size, **style)

        ticks = MaxNLocator(intervals + 1, steps=[1, 2, 5, 10]).tick_values(low, high)
        ticks = [tick for tick in ticks if low <= tick <= high][:: 1 if intervals else 2]
        for tick in ticks:
            axes.plot(*at(tick), marker=".", markersize=2.5, color="0.4", zorder=0.5)
            write(f"{tick + 0:g}", tick, 7, 7)
        widest = max((len(f"{tick:g}") for tick in ticks), default=0)
        write("xyz"[axis], (low + high) / 2, 17 + 3 * abs(outward[0]) * widest, 10)
