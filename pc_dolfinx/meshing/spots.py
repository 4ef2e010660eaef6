"""Where the material, or a gap in it, is thinner than a given width."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.spatial import KDTree

from pc_dolfinx.geometry import topology
from pc_dolfinx.geometry.base import Shape
from pc_dolfinx.geometry.cells import Floats, Indices, Mask, corners_of, covering, norm
from pc_dolfinx.geometry.export import in_space
from pc_dolfinx.geometry.rays import Targets

LEVEL = 0.85  # the cosine of the slope up to which a film lies along the substrate


@dataclass(frozen=True, eq=False)
class Spot:
    """A connected thin part of `shape`, which the balls of these `centres` and `radii` cover.

    It is narrowest at `place`, and at the present speeds it closes in its `lifetime`.
    """

    shape: Shape
    cells: Indices
    centres: Floats
    radii: Floats
    is_gap: bool
    place: Floats
    width: float
    lifetime: float

    @cached_property
    def form(self) -> str:
        """'tube', 'sheet', or 'tip' for a single fold, which can go with no change of topology."""
        shape = self.shape
        reach, inside = self.radii.min(), np.zeros(len(shape.points), bool)
        near = np.flatnonzero(
            norm(shape.points - self.place) < norm(self.centres - self.place).max() + reach
        )
        inside[near] = KDTree(self.centres).query(shape.points[near])[0] < reach
        inside[shape.cells[self.cells]] = True
        cells = topology.filled(shape.cells, inside)
        euler, pieces = topology.euler(cells), topology.piece_count(cells)
        if (shape.held_by.heights(self.centres) < self.radii).any():  # with its mirror image
            rim = shape.boundary[np.isin(shape.boundary, cells).all(axis=1)]
            euler, pieces = 2 * euler - topology.euler(rim), pieces + (len(rim) == 0)
        return "sheet" if pieces > 1 or euler > 1 else "tip" if euler == 1 else "tube"

    def distance(self, point: Floats) -> float:
        """From the balls; negative inside."""
        return float((norm(self.centres - point) - self.radii).min())


@dataclass(frozen=True)
class _Soundings:
    """From points on the `cells`, the signed `depths` along the normal to the cells `met`."""

    cells: Indices
    met: Indices  # −1 for the substrate
    depths: Floats
    middles: Floats
    rates: Floats  # at which they close

    def joined(self, other: "_Soundings") -> "_Soundings":
        return _Soundings(
            *map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True))
        )


def thin_spots(shape: Shape, width: float, speeds: Floats, among: Mask | None = None) -> list[Spot]:
    """All that is thinner than `width`, or what of it lies `among` these points.

    `speeds` are those of the points along their normals.
    """
    cells = np.flatnonzero(
        np.ones(len(shape.cells)) if among is None else among[shape.cells].any(axis=1)
    )
    targets = Targets(corners_of(shape.points, shape.cells[cells]), width)
    sound = partial(_sound, shape, targets, cells, speeds)
    first = sound(np.arange(len(cells)), targets.centres)
    near = np.zeros(len(shape.points), bool)
    near[shape.cells[np.append(first.cells, first.met[first.met >= 0])]] = True
    rows = np.flatnonzero(near[shape.cells[cells]].any(axis=1))
    large = rows[targets.radii[rows] > 0.5 * width]
    origins, owners = covering(targets.corners[large], 0.6 * width)
    found = sound(np.append(rows, large[owners]), np.vstack([targets.centres[rows], origins]))
    if shape.dim == 3 and not shape.is_closed:
        found = found.joined(_sound_contact_lines(shape, cells, speeds, width))
    if not len(found.cells):
        return []
    # Gaps and material lie apart in one more coordinate.
    tree = KDTree(np.column_stack([found.middles, 2 * width * (found.depths > 0)]))
    clusters = topology.connect(tree.n, *tree.query_pairs(width, output_type="ndarray").T)
    return [_spot(shape, found, rows, width) for rows in topology.members(clusters)]


def spot_at(shape: Shape, place: Floats, width: float, *, is_gap: bool) -> Spot:
    """One ball, for two sides that meet too bluntly to be found thin."""
    nearest = norm(shape.points[shape.cells].mean(axis=1) - place).argmin(keepdims=True)
    return Spot(shape, nearest, *_balls(shape, place[None], width), is_gap, place, 0.0, 0.0)


def _sound(
    shape: Shape, targets: Targets, cells: Indices, speeds: Floats, rows: Indices, origins: Floats
) -> _Soundings:
    """The `targets` are the `cells` of the shape, and the `origins` lie on their `rows`."""
    normals, width = targets.faces[rows], targets.reach
    depths, met = targets.across(origins, normals)
    rows, met = cells[rows], np.where(met < 0, -1, cells[met])
    share = np.full(len(rows), 0.5)
    if not shape.is_closed:
        slopes = normals @ shape.held_by.normal(shape.dim)
        down = -shape.held_by.heights(origins) / np.where(np.abs(slopes) > LEVEL, slopes, np.nan)
        lands = np.abs(down) < np.minimum(width, np.abs(depths))
        depths[lands], met[lands], share[lands] = down[lands], -1, 1.0
    thin = np.isfinite(depths)
    rows, met, depths = rows[thin], met[thin], depths[thin]
    speed = speeds[shape.cells[rows]].mean(axis=1) + speeds[shape.cells[met]].mean(axis=1) * (
        met >= 0
    )
    middles = origins[thin] + (share[thin] * depths)[:, None] * normals[thin]
    return _Soundings(rows, met, depths, middles, np.sign(depths) * speed)


def _sound_contact_lines(shape: Shape, cells: Indices, speeds: Floats, width: float) -> _Soundings:
    """Along the substrate, for those sides of the `cells` that lie on it."""
    sides = topology.sides(shape.cells[cells])
    rows = np.flatnonzero(
        topology.among(topology.edge_keys(sides), topology.edge_keys(shape.boundary))
    )
    owners, ends = cells[rows // 3], shape.points[sides[rows]]
    lines = Targets(ends[..., :2], width)
    depths, met = lines.across(lines.centres, lines.faces)
    thin, speed = np.isfinite(depths), speeds[sides[rows]].mean(axis=1)
    depths, met = depths[thin], met[thin]
    middles = in_space(lines.centres[thin] + depths[:, None] / 2 * lines.faces[thin])
    return _Soundings(
        owners[thin], owners[met], depths, middles, np.sign(depths) * (speed[thin] + speed[met])
    )


def _spot(shape: Shape, found: _Soundings, rows: Indices, width: float) -> Spot:
    widths, rates, middles = np.abs(found.depths[rows]), found.rates[rows], found.middles[rows]
    haste = rates / widths.clip(min=1e-9 * width)
    lifetime = 1 / haste.max() if haste.max() > 0 else np.inf
    worst = haste.argmax() if haste.max() > 0 else widths.argmin()
    cells = np.append(found.cells[rows], found.met[rows])
    centres, radii = _balls(shape, middles, width)
    is_gap = bool(found.depths[rows[0]] > 0)
    return Spot(
        shape, cells[cells >= 0], centres, radii, is_gap, middles[worst], widths[worst], lifetime
    )


def _balls(shape: Shape, middles: Floats, width: float) -> tuple[Floats, Floats]:
    """Around enough of the `middles`. None merely grazes the substrate."""
    tree, spare, kept = KDTree(middles), np.zeros(len(middles), bool), []
    for row in range(len(middles)):
        if not spare[row]:
            kept.append(row)
            spare[tree.query_ball_point(middles[row], 0.45 * width)] = True
    centres = middles[kept]
    heights = shape.held_by.heights(centres)
    low = heights < 1.2 * width
    centres[low] = shape.held_by.nearest(centres[low])
    return centres, np.where(low, np.maximum(heights + 0.7 * width, 1.3 * width), 0.9 * width)
