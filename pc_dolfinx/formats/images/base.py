"""An image as its header describes it. Its values are read only when a part is taken."""

from collections.abc import Callable
from math import prod
from typing import NamedTuple

import numpy as np

from pc_dolfinx.geometry.limits import MAX_IMAGE_BYTES, check_bytes
from pc_dolfinx.support.errors import InputError

type Window = tuple[slice, ...]


class Image(NamedTuple):
    """`shape` and the window given to `take` have x last; `spacing` and `origin` have it first."""

    shape: tuple[int, ...]
    take: Callable[[Window], np.ndarray]
    spacing: tuple[float, ...] | None = None
    origin: tuple[float, ...] | None = None
    notes: tuple[str, ...] = ()  # what the reader chose
    is_coloured: Callable[[], bool] = bool  # whether `take` only gives a brightness, or labels


def check_header(shape: tuple[int, ...], item_bytes: int) -> None:
    """Refuse an image that is too large to go through."""
    if min(shape, default=0) < 1:
        raise InputError(f"The image is empty: its shape is {shape}. Export it again.")
    check_bytes(prod(shape) * item_bytes, "The image", MAX_IMAGE_BYTES)


def image_of(array: np.ndarray) -> Image:
    """An array that is in memory, or mapped into it."""
    return Image(array.shape, array.__getitem__)
