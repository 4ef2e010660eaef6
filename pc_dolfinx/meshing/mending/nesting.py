"""Which parts are bodies and which are cavities, for regions and solids alike."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from pc_dolfinx.geometry.boxes import overlapping
from pc_dolfinx.geometry.cells import Floats


class Nesting:
    """A part that lies wholly inside another is a cavity in it, and one inside that a body again.

    `boxes` has each part's lowest and highest corner. `holds(i, j)` says if j is clear inside i.
    """

    def __init__(self, boxes: Floats, holds: Callable[[int, int], bool]) -> None:
        low, high = boxes[:, 0], boxes[:, 1]
        self._within: list[set[int]] = [set() for _ in boxes]
        for a, b in overlapping(low, high):
            for outer, inner in (a, b), (b, a):
                fits = ((low[outer] < low[inner]) & (high[inner] < high[outer])).all(axis=1)
                for i, j in zip(outer[fits].tolist(), inner[fits].tolist(), strict=True):
                    if holds(i, j):
                        self._within[i].add(j)

    def enclosed(self, sizes: Sequence[float]) -> float:
        """The bodies' sizes less the cavities', so that overlaps count twice."""
        signs, level, sign = np.zeros(len(sizes)), set(range(len(sizes))), 1
        while level:
            signs[self._outermost(level)] = sign
            level, sign = level - set(self._outermost(level)), -sign
        return float(signs @ sizes)

    def combined[T](
        self, parts: Sequence[T], union: Callable[[list[T]], T], less: Callable[[T, T], T]
    ) -> T:
        """The union of the bodies, each less its own cavities."""

        @cache
        def hollowed(i: int) -> T:
            return less(parts[i], united(self._within[i])) if self._within[i] else parts[i]

        def united(among: set[int]) -> T:
            return union([hollowed(i) for i in self._outermost(among)])

        return united(set(range(len(parts))))

    def _outermost(self, among: set[int]) -> list[int]:
        return sorted(among.difference(*(self._within[i] for i in among)))
