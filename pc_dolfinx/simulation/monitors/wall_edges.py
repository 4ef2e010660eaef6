"""The points at which contact lines cross the line where two walls meet."""

import numpy as np

from pc_dolfinx.geometry.cells import dot
from pc_dolfinx.geometry.topology import compact
from pc_dolfinx.geometry.walls import PINNED
from pc_dolfinx.simulation.monitors.base import Fault, Monitor
from pc_dolfinx.simulation.monitors.touching import meeting
from pc_dolfinx.simulation.motion import Motion, Trial


class WallEdges(Monitor):
    """Two can pass each other with no cells crossing, and the walls then close no body."""

    def objection(self, motion: Motion, trial: Trial) -> Fault | None:
        interface, whole = motion.interface, motion.interface.whole
        if whole.dim == 2 or len(whole.walls) < 2 or whole.is_closed:
            return None
        ids, rim = compact(whole.boundary)
        contacts = np.zeros(len(ids), np.int64)
        np.bitwise_or.at(contacts, rim, whole.boundary_contacts[:, None])
        old, new = np.hsplit(interface.gather_boundary(np.hstack([motion.X, trial.X])), 2)
        for kind in np.unique(contacts[(np.bitwise_count(contacts) == 2) & (contacts < PINNED)]):
            along = np.cross(*whole.walls.normals[whole.walls.members(kind)])
            rows = np.flatnonzero(contacts == kind)
            rows = rows[np.argsort(old[rows] @ along)]
            if len(passed := np.flatnonzero(np.diff(new[rows] @ along) <= 0)):
                pair = rows[passed[0] : passed[0] + 2]
                first, second = interface.gather_boundary(motion.fields.normals)[pair]
                return meeting(old[pair].mean(axis=0), is_gap=bool(dot(first - second, along) > 0))
        return None
