"""Whether the rows of a table are one curve or several, one after another."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pc_dolfinx.geometry.cells import Floats, Indices, norm
from pc_dolfinx.geometry.validity import TOLERANCE, place
from pc_dolfinx.support.errors import InputError


class Division(NamedTuple):
    """The rows, other than the first, at which a new curve may start, and what marks them."""

    starts: Indices
    mark: str
    certain: bool = False  # the file says that these are curves


def divide(
    points: Floats, divisions: Sequence[Division], closed: bool
) -> tuple[Indices | None, tuple[str, ...]]:
    """The segments of all curves (None if there is one), and what was decided."""
    real = [d for d in divisions if len(d.starts) and _separates(points, d, closed)]
    if not real:
        return None, tuple(
            f"Read the rows as one curve, across {d.mark}."
            for d in divisions
            if len(d.starts) and np.diff([0, *d.starts, len(points)]).min() > 2
        )
    curves = np.split(np.arange(len(points)), np.unique(np.concatenate([d.starts for d in real])))
    if len(short := min(curves, key=len)) < 3:
        raise InputError(
            f"Going by {real[0].mark}, the table holds {len(curves)} curves, and the one at "
            f"{place(points[short[0]])} has fewer than three points. Remove it."
        )
    segments = [np.column_stack([c, np.roll(c, -1)])[: None if closed else -1] for c in curves]
    return np.vstack(segments), (f"Read {len(curves)} curves, going by {real[0].mark}.",)


def _separates(points: Floats, division: Division, closed: bool) -> bool:
    """A column or a blank row may just as well mark the stretches of one curve."""
    first, last = np.append(0, division.starts), np.append(division.starts, len(points)) - 1
    sizes, slack = last - first + 1, TOLERANCE * norm(np.ptp(points, axis=0))
    if sizes[sizes > 2].sum() <= len(points) / 2:
        return False
    steps = norm(np.roll(points, -1, axis=0) - points)
    jumps, gaps = steps[last], norm(points[last] - points[first])
    if jumps[:-1].max() <= slack:  # each stretch starts where the last one ends
        return False
    if division.certain:
        return True
    if not closed:
        return bool(np.abs(points[[first, last], 1]).max() <= slack)
    stride = np.delete(steps, last).max()
    if sizes.min() > 2 and gaps.sum() < jumps.sum() - slack:
        if gaps.max() > 2 * stride:
            raise InputError(
                f"Going by {division.mark}, the rows may be {len(sizes)} curves or the stretches "
                "of one. Repeat each curve's first point at its end, or remove those marks."
            )
        return True
    # A curve that closes, and a jump like no step, also show among stray points.
    return bool((gaps[sizes > 2] <= stride + slack).all() and jumps.max() > 2 * stride)
