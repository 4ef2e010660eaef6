"""A height map as its file describes it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pc_dolfinx.formats.images.base import Window
from pc_dolfinx.geometry.cells import Floats


class Axis(NamedTuple):
    """Where the samples lie along x or y. Without `places`, the file does not say."""

    places: Floats | None = None
    unit: str | None = None


class HeightMap(NamedTuple):
    """`shape` and the window given to `take` are [y, x]. A value of 1 is `factor` `unit`s high."""

    shape: tuple[int, int]
    take: Callable[[Window], np.ndarray]
    x: Axis = Axis()
    y: Axis = Axis()
    unit: str | None = None
    factor: float = 1.0
    notes: tuple[str, ...] = ()
    doubt: str | None = None  # why the user has to give the spacing
