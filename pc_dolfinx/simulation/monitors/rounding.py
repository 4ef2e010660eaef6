"""A crystal whose slopes are so shallow that they lie inside the rounding of its cusps."""

import math

import numpy as np

from pc_dolfinx.fem.ranks import on_root, warn
from pc_dolfinx.geometry.base import Shape
from pc_dolfinx.geometry.cells import area_vectors, norm
from pc_dolfinx.physics.energies.facets import SHARPEST, Facets
from pc_dolfinx.simulation.monitors.base import Monitor
from pc_dolfinx.simulation.motion import Motion

# With the sharpness p, a ripple of slope s decays too slowly by about RIPPLE/(ps). A particle
# whose height is the share h of its Wulff radius misses its shape by PARTICLE/(ph). Both are
# measured against exact solutions.
RIPPLE, PARTICLE = 0.85, 0.2
WARNED_FROM, AIM = 0.025, 0.015
FLAT = 1e-6  # radians: the round-off of a file in single precision
NOTABLE = 0.1  # of a component's area


class Rounding(Monitor):
    def ending(self, motion: Motion) -> None:
        crystal, comm = motion.flow.energy, motion.interface.comm
        if motion.state.steps or not isinstance(crystal, Facets):
            return
        shape = motion.interface.initial
        need = on_root(comm, lambda: max(_of_ripples(shape, crystal), _of_walls(shape, crystal)))
        if need / crystal.sharpness <= WARNED_FROM:
            return
        wanted = float(f"{need / AIM:.2g}")
        remedy = f"Give sharpness={wanted:.0f}"
        if wanted >= SHARPEST:
            remedy = f"That needs sharpness={wanted:.0f}; the nearest is {SHARPEST - 1:.0f}"
        warn(
            comm,
            f"The shape's slopes against a facet of {crystal} are so shallow that they lie inside "
            f"the rounding of its cusps, so times and shapes may be off by over 3%. {remedy}.",
        )


def _of_ripples(shape: Shape, crystal: Facets) -> float:
    """The error times the sharpness, on the worst face that lies close to a facet throughout."""
    vectors, facets = area_vectors(shape.points[shape.cells]), crystal.normals
    areas, owners = norm(vectors), shape.labels[shape.cells[:, 0]]
    normals = vectors / areas[:, None]
    nearest = (normals @ facets.T).argmax(axis=1)
    faces, steepest = owners * len(facets) + nearest, np.zeros(shape.components * len(facets))
    np.maximum.at(steepest, faces, norm(normals - facets[nearest]))
    shares = np.bincount(faces, areas / np.bincount(owners, areas)[owners], len(steepest))
    # On a round body the slopes reach halfway to the next facet, and the edges set the pace.
    halfway = np.sort(norm(facets[:, None] - facets), axis=1)[:, 1].min() / 2
    is_ripple = (steepest > FLAT) & (steepest < 0.7 * halfway) & (shares > NOTABLE)
    return RIPPLE / steepest[is_ripple].min(initial=math.inf)


def _of_walls(shape: Shape, crystal: Facets) -> float:
    """The same for the flattest Winterbottom shape on any wall."""
    walls = [wall for wall in shape.held_by.each if wall.sigma > 0]
    tops = [crystal.support(np.array([wall.normal]))[0] / crystal.unit for wall in walls]
    heights = (top - wall.sigma for top, wall in zip(tops, walls, strict=True))
    return PARTICLE / min(heights, default=math.inf)
