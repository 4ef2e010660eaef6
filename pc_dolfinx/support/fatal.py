"""Makes an error on one rank end all of them, with one message. MPI is loaded only if need be."""

import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from types import TracebackType

# Launchers tell a process its rank before MPI is loaded, which some commands never need.
RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")


def is_root() -> bool:
    """Whether this process is rank 0, or on its own."""
    return all(os.environ.get(name, "0") == "0" for name in RANK_VARIABLES)


def fail_together(report: Callable[[], object], code: int, patience: float = 2.0) -> None:
    """Report a fatal error once. Returns if every rank has it, and aborts the job if not."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None:
        if is_root():
            report()
        return
    world = mpi.COMM_WORLD
    # Messages, unlike a barrier, cannot be mistaken for a collective that a healthy rank is in.
    tag = 32_000
    others = [rank for rank in range(world.size) if rank != world.rank]
    notices = [world.Isend(b"", rank, tag) for rank in others]
    deadline = time.monotonic() + patience
    while len(failed := [r for r in others if world.Iprobe(r, tag)]) < len(others):
        if time.monotonic() > deadline:
            if world.rank > min(failed, default=world.size):
                time.sleep(5 * patience)  # a lower rank speaks, and its abort ends this one
            report()
            sys.stderr.flush()
            time.sleep(0.2)  # lets the launcher pass the message on
            world.Abort(code)
        time.sleep(0.01)
    for rank in others:
        world.Recv(bytearray(), rank, tag)
    mpi.Request.Waitall(notices)
    if world.rank == 0:
        report()


@cache
def end_all_ranks_on_errors() -> None:
    """From now on, an exception that nothing catches ends the whole job."""
    show = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        with suppress(ImportError, RuntimeError):
            import_module("mpi4py.MPI")  # the healthy ranks may be waiting for this one to start it
        fail_together(lambda: show(kind, error, trace), code=1)

    sys.excepthook = hook


def guard_if_launched() -> None:
    """Under mpirun, end all ranks on errors even before anything has loaded MPI."""
    if any(name in os.environ for name in RANK_VARIABLES):
        end_all_ranks_on_errors()
