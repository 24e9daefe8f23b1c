"""Ending all ranks, with one message, when any of them fails."""

import sys
import time
from types import TracebackType

from mpi4py import MPI

_PATIENCE = 2.0  # seconds that a failed rank waits for the others to fail too


def report_failure(comm: MPI.Comm, message: str, status: int) -> int:
    """Print `message` once and return `status` if all ranks come here soon; if they do not, abort them all.

    `comm` must be kept for this purpose, since the other ranks may be in any call on theirs.
    """
    arrival = comm.Ibarrier()
    # Lower ranks lose patience first, so that one rank speaks even when several have failed.
    deadline = time.monotonic() + _PATIENCE + min(0.25 * comm.rank, 3)
    while not arrival.Test():
        if time.monotonic() > deadline:
            print(message, file=sys.stderr, flush=True)
            comm.Abort(status)
        time.sleep(0.002)
    if comm.rank == 0:
        print(message, file=sys.stderr, flush=True)
    return comm.bcast(status)


def abort_on_uncaught_exceptions(comm: MPI.Comm) -> None:
    """Keep a script's other ranks from waiting for ever for one that has died of an exception."""
    former = sys.excepthook
    if comm.size == 1 or getattr(former, "aborts", False):
        return

    def abort(kind: type[BaseException], error: BaseException, traceback: TracebackType | None) -> None:
        former(kind, error, traceback)
        sys.stderr.flush()
        MPI.COMM_WORLD.Abort(getattr(error, "exit_status", 1))

    abort.aborts = True  # type: ignore[attr-defined]
    sys.excepthook = abort
