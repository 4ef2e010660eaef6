"""The manifold distance, by which the paper measures errors."""

from typing import Any

import numpy as np

from pc_dolfinx.geometry import validity
from pc_dolfinx.geometry.base import Shape
from pc_dolfinx.geometry.cells import Floats
from pc_dolfinx.geometry.solids import solid_of
from pc_dolfinx.support.errors import InputError


def manifold_distance(a: Shape, b: Shape) -> float:
    """The area or volume that is inside exactly one of two shapes.

    The substrate closes an open shape.
    """
    for shape in (a, b):
        if not isinstance(shape, Shape):
            raise InputError(f"The distance is between two Shapes, not a {type(shape).__name__}.")
    if a.dim != b.dim:
        raise InputError("A curve and a surface have no distance. Give two of the same kind.")
    a, b = _checked(a, "first"), _checked(b, "second")

    # The libraries' tolerances grow with the coordinates. A power of two scales without round-off.
    origin = a.points.min(axis=0)
    unit = 2.0 ** np.round(np.log2(max(a.size, b.size)))
    if a.dim == 2:
        p, q = (_region((shape.points - origin) / unit, shape) for shape in (a, b))
        return float(p.symmetric_difference(q).area * unit**2)
    p, q = (
        solid_of(Shape.unchecked((shape.points - origin) / unit, shape.cells)) for shape in (a, b)
    )
    return float(max(p.volume() + q.volume() - 2 * (p ^ q).volume(), 0.0) * unit**3)


def _checked(shape: Shape, which: str) -> Shape:
    """A run can end on a shape that has no inside, and the libraries would not say so."""
    try:
        points = validity.as_points(shape.points)
        validity.neighbours(points, shape.cells)
        validity.check_crossings(points, shape.cells)
        shape = shape if shape.is_closed else shape.on_substrate()
    except InputError as error:
        raise InputError(f"The {which} shape has no clear inside. {error}") from None
    if shape.enclosed <= 0:
        raise InputError(
            f"The {which} shape is flat or inside out. Shape(points, cells) orients it."
        )
    return shape


def _region(points: Floats, shape: Shape) -> Any:
    import shapely

    # From left to right, the substrate is wet between one contact point and the next.
    ends = shape.boundary.ravel()
    wetted = ends[np.argsort(points[ends, 0])].reshape(-1, 2)
    segments = shapely.linestrings(points[np.vstack([shape.cells, wetted])])
    return shapely.build_area(shapely.node(shapely.multilinestrings(segments)))
