"""The rows of a distributed array that a rank needs from the others."""

import math

from mpi4py import MPI

import numpy as np

from pc_dolfinx.geometry.cells import Indices


class Halo:
    """Ranks own consecutive runs of rows, this one `count`. Its `ghosts` are those of the `needed`
    that others own, and locally they follow its own. All ranks make each call.
    """

    def __init__(self, count: int, needed: Indices, comm: MPI.Comm) -> None:
        self.count, self._comm, self._is_alone = count, comm, comm.size == 1
        ends = np.cumsum(comm.allgather(count))
        self.first, self.total = int(ends[comm.rank]) - count, int(ends[-1])
        self.ghosts = np.unique(needed[(needed < self.first) | (needed >= self.first + count)])
        by_owner = np.split(self.ghosts, np.searchsorted(self.ghosts, ends[:-1]))
        asked = comm.alltoall(by_owner)
        self._sent = np.concatenate(asked) - self.first
        self._counts = np.array([[*map(len, asked)], [*map(len, by_owner)]])

    def local(self, rows: Indices) -> np.ndarray:
        """The local numbers of these rows, and −1 for those that are neither own nor ghosts."""
        if self._is_alone:
            return rows.astype(np.int32, copy=False)
        found = rows - self.first
        (others,) = np.nonzero((found < 0) | (found >= self.count))
        places = np.searchsorted(self.ghosts, rows[others])
        is_known = np.append(self.ghosts, -1)[places] == rows[others]
        found[others] = np.where(is_known, self.count + places, -1)
        return found.astype(np.int32)

    def fetch(self, own: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """The ghosts' rows of an array."""
        if out is None:
            out = np.empty((len(self.ghosts), *own.shape[1:]), own.dtype)
        if not self._is_alone:
            sent, received = (math.prod(own.shape[1:]) * self._counts).tolist()
            self._comm.Alltoallv((own.take(self._sent, axis=0), sent), (out, received))
        return out

    def extended(self, own: np.ndarray) -> np.ndarray:
        """The rows of an array in the local order."""
        if self._is_alone:
            return own
        rows = np.empty((self.count + len(self.ghosts), *own.shape[1:]), own.dtype)
        rows[: self.count] = own
        self.fetch(own, rows[self.count :])
        return rows
