"""Work that one rank does for all."""

import warnings
from collections.abc import Callable

from mpi4py import MPI
from mpi4py.util import pkl5

from pc_dolfinx.support.errors import AccuracyWarning, Error

WORLD = MPI.COMM_WORLD
# Before MPI 4 a message holds 2 GiB. The arrays of a mesh with fewer cells stay far below that.
MANY_CELLS = 1_000_000


def carrier(comm: MPI.Comm, cells: int) -> MPI.Comm:
    """`comm`, able to send the arrays of so many cells. pkl5 has no limit, but more latency."""
    return pkl5.Intracomm(comm) if cells > MANY_CELLS else comm


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Do `work` on rank 0; every rank gets its result, or its error."""
    outcome: tuple[T | None, Error | None] = None, None
    if comm.rank == 0:
        try:
            outcome = work(), None
        except Error as error:
            outcome = None, error
    result, failure = _broadcast(comm, outcome) if comm.size > 1 else outcome
    if failure is not None:
        raise failure
    return result  # type: ignore[return-value]


def on_each(comm: MPI.Comm, work: Callable[[], object]) -> None:
    """Do `work` on every rank; if it fails on one, all raise that error."""
    failure = None
    try:
        work()
    except Error as error:
        failure = error
    for failure_of_rank in comm.allgather(failure):
        if failure_of_rank is not None:
            raise failure_of_rank


def warn(comm: MPI.Comm, message: str) -> None:
    """Say once, for all ranks, that the result deserves a second look."""
    if comm.rank == 0:
        warnings.warn(message, AccuracyWarning, stacklevel=2)


def _broadcast[T: tuple](comm: MPI.Comm, outcome: T) -> T:
    """A flag or a number, as sent at every step, goes the quick way. All else may be large."""
    is_small = isinstance(outcome[0], int | float | None)
    return comm.bcast(outcome if is_small else None) or pkl5.Intracomm(comm).bcast(outcome)
