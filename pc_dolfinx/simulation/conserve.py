"""Puts back the volume, or the area, that a step lost."""

import warnings

import numpy as np

from pc_dolfinx.fem.fields import FieldForms
from pc_dolfinx.geometry.cells import Floats, dot
from pc_dolfinx.simulation.measures import Gauge
from pc_dolfinx.support.errors import AccuracyWarning

MEASURE, ENCLOSED = 0, 1


def project(
    positions: Floats,
    fields: FieldForms,
    gauge: Gauge,
    enclosed: Floats | None,
    measure: float | None,
) -> Floats:
    """Positions nearby with these sizes; `enclosed` is one total, or a value for each component.

    An offset along the normals sets the volume, and a dilation the area. Both are as small as the
    step's own error, so the scheme keeps its order.
    """
    interface, here = fields.interface, fields.at(positions)
    kinds, targets, directions, gradients = [], [], [], []
    if enclosed is not None:
        offset = interface.hold(here.normals.copy())
        kinds, targets, directions, gradients = (
            [ENCLOSED],
            [enclosed],
            [offset],
            [here.area_normals],
        )
    if measure is not None:
        dilation = positions - gauge.centres[interface.labels]
        kinds.append(MEASURE)
        targets.append(np.array([measure]))
        directions.append(dilation / interface.size)
        gradients.append(here.laplacian)
    wanted = np.column_stack(targets)

    def grouped(by_component: Floats) -> Floats:
        return by_component if len(wanted) > 1 else by_component.sum(axis=0, keepdims=True)

    owned = slice(interface.owned)
    slopes = np.array([[dot(g[owned], d[owned]) for d in directions] for g in gradients])
    jacobian = grouped(
        interface.sum_by_component(interface.labels[owned], slopes.transpose(2, 0, 1))
    )
    # On a sphere the two directions coincide, hence the pseudo-inverse.
    inverse = np.linalg.pinv(jacobian / wanted[:, :, None], rcond=1e-6)
    group = interface.labels if len(wanted) > 1 else [0]
    for _ in range(20):
        deficit = 1 - grouped(gauge.sizes(positions))[:, kinds] / wanted
        if not np.abs(deficit).max() > 1e-14:
            break
        amounts = np.einsum("gij,gj->gi", inverse, deficit)[group]
        positions = positions + sum(
            a[:, None] * d for a, d in zip(amounts.T, directions, strict=True)
        )
    if np.abs(deficit).max() > 1e-8 and interface.comm.rank == 0:
        message = "The area or volume could not be restored in full; the history shows how far."
        warnings.warn(message, AccuracyWarning, stacklevel=1)
    return positions
