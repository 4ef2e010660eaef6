"""Remesh only where it is needed: patches of a surface, and whole components of a curve."""

from functools import partial

import numpy as np
from scipy.spatial import KDTree

from pc_dolfinx.geometry import topology
from pc_dolfinx.geometry.base import Shape
from pc_dolfinx.geometry.cells import Floats, Mask, edge_lengths
from pc_dolfinx.geometry.parts import part_of, side_by_side
from pc_dolfinx.meshing.remeshing.adapt import adapt, settle
from pc_dolfinx.meshing.remeshing.creases import with_creases
from pc_dolfinx.meshing.remeshing.curve import remesh_curve
from pc_dolfinx.meshing.remeshing.healing import (
    Crossing,
    creased,
    healed,
    melted,
    require_no_crossing,
)
from pc_dolfinx.meshing.remeshing.interpolant import Interpolant
from pc_dolfinx.meshing.remeshing.mesh import Mesh
from pc_dolfinx.meshing.remeshing.patch import edited, shaped, untouched
from pc_dolfinx.meshing.remeshing.sizing import graded
from pc_dolfinx.meshing.remeshing.volume import shortfalls, with_volumes

BLUNT = np.cos(np.radians(65))  # between the normals of two neighbours in a wound


def refit(shape: Shape, poor: Mask, sizes: Floats, finest: float, hot: Mask | None = None) -> Shape:
    """New cells of the points' `sizes` around the `poor` points, with the same volumes.

    Creases on edges near the length `finest` are not kept. `hot` points are smoothed as well.
    """
    spared = np.zeros(len(poor), bool)
    for tries_left in 2, 1, 0:
        try:
            if shape.dim == 2:
                return _refit_curves(shape, poor, sizes, spared)
            return _refit_surface(shape, poor, graded(shape, sizes), finest, spared, hot)
        except Crossing as crossing:
            if not tries_left:
                raise
            # Where two sides all but touch, the old cells stay.
            reach = (4 - tries_left) * sizes
            spared |= KDTree(crossing.places).query(shape.points)[0] < reach
    raise AssertionError


def dress(shape: Shape, wounds: Mask, sizes: Floats) -> Shape:
    """Round off what a cut has left at the points `wounds`. The volume changes a little."""
    if shape.dim == 2:
        return _refit_curves(shape, wounds, sizes, np.zeros_like(wounds))
    whole = untouched(shape, graded(shape, sizes))
    whole = edited(whole, topology.grown(shape.cells, wounds, 2), adapt)
    for _ in range(3):
        if (sharp := creased(whole, BLUNT)).any():
            whole = melted(whole, sharp)
    return shaped(healed(whole, shape.held_by, may_sever=True), shape)


def _finished(whole: Mesh, old: Shape) -> Shape:
    """A healed shape of an edit of `old`, with the volume of each of its components."""
    whole = healed(whole, old.held_by)
    new, groups = shaped(whole, old), old.labels[whole.sources]
    missing = shortfalls(new, groups, old.volumes)
    new = with_volumes(new, groups, missing, whole.sizes * ~whole.frozen)
    require_no_crossing(new, ~whole.frozen)
    return new


def _refit_surface(
    shape: Shape, poor: Mask, sizes: Floats, finest: float, spared: Mask, hot: Mask | None
) -> Shape:
    whole = untouched(shape, sizes)
    starts, ends = topology.sides(shape.cells).T
    stretch = 2 * edge_lengths(shape.points[shape.cells]).ravel() / (sizes[starts] + sizes[ends])
    misfit = np.bincount(starts, _misfit(stretch)) > 0
    free = topology.grown(shape.cells, poor | misfit, 2) & ~spared
    if free.any():
        whole = edited(whole, free, partial(_remeshed, finest=finest))
    if hot is not None and hot[whole.sources].any():
        whole = melted(whole, hot[whole.sources])
    return shape if whole.frozen.all() else _finished(whole, shape)


def _misfit(stretch: Floats) -> Mask:
    return (stretch > 1.7) | (stretch < 0.35)


def _remeshed(patch: Mesh, finest: float) -> Mesh:
    patch = with_creases(patch, float(patch.sizes.max()), 1.5 * finest)
    return settle(adapt(patch, finest=finest / 2), Interpolant(patch), finest / 2)


def _refit_curves(shape: Shape, poor: Mask, sizes: Floats, spared: Mask) -> Shape:
    owners, least = shape.labels[shape.cells[:, 0]], np.full(shape.components, np.inf)
    np.minimum.at(least, shape.labels, sizes)
    stretch = edge_lengths(shape.points[shape.cells])[:, 0] / least[owners]
    chosen = np.bincount(shape.labels, poor) + np.bincount(owners, _misfit(stretch)) > 0
    chosen &= np.bincount(shape.labels, spared) == 0
    rest, parts = part_of(shape, ~chosen[owners]), []
    for label in np.flatnonzero(chosen):
        size = least[label]
        parts.append(remesh_curve(part_of(shape, owners == label), size, floor=size))
    new = side_by_side([rest, *parts])
    require_no_crossing(new, np.arange(len(new.points)) >= len(rest.points))
    return new
