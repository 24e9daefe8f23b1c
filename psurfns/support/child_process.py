"""Running a function in a Python process of its own, where a library can hang, crash or bring its own HDF5."""

import ctypes
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from psurfns.errors import PsurfnsError

Result = TypeVar("Result")

# The child is no MPI rank, and must not take itself for one.
_LAUNCHER_PREFIXES = ("OMPI_", "PMI_", "PMIX_")
_SETTINGS = {
    "MPI4PY_RC_INITIALIZE": "false",  # a parallel h5py imports mpi4py
    "HDF5_USE_FILE_LOCKING": "FALSE",  # some shared file systems, such as Cray's DVS, have no flock
}
# Schedulers and terminals send these to a whole group of processes. What they mean is for the parent to decide.
_REQUESTS_TO_STOP = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
_SET_PARENT_DEATH_SIGNAL = 1  # an option of Linux's prctl
_PROGRAM = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from psurfns.support.child_process import _serve; _serve(int(sys.argv[1]))"
)
_LONGEST_REASON = 200  # characters


class ChildFailure(Exception):
    """The child crashed, ran out of time, or raised an exception that is not ours. The message says which."""


def call_in_child(function: Callable[..., Result], *arguments: Any, seconds: float | None = None) -> Result:
    """Return `function(*arguments)`, computed in a new process within `seconds`. What it prints is discarded.

    The function is at the top level of a module that imports without MPI; arguments and result can be pickled.
    An exception of a class that psurfns defines is raised again here, and any other failure as `ChildFailure`.
    The child outlasts a request to stop, but not its parent, nor an exception that a signal raises in the parent.
    """
    request = pickle.dumps(sys.path) + pickle.dumps((function, arguments))
    with _start() as child:
        try:
            answer, chatter = child.communicate(request, seconds)
        except subprocess.TimeoutExpired:
            raise ChildFailure(f"it had not finished after {seconds:.0f} s") from None
        finally:
            child.kill()
    if child.returncode == -signal.SIGKILL:
        raise PsurfnsError("the process that reads or writes the file was killed, perhaps for lack of memory")
    if child.returncode or not answer:
        last_line = chatter.decode(errors="replace").strip().rpartition("\n")[2]
        raise ChildFailure(last_line[:_LONGEST_REASON] or "it crashed")
    result, error = pickle.loads(answer)
    if error is not None:
        raise error
    return result


def _start() -> subprocess.Popen[bytes]:
    """The child inherits the blocked signals, so that none can reach it even while Python starts."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith(_LAUNCHER_PREFIXES)}
    command, pipe = [sys.executable, "-P", "-c", _PROGRAM, str(os.getpid())], subprocess.PIPE
    former = signal.pthread_sigmask(signal.SIG_BLOCK, _REQUESTS_TO_STOP)
    try:
        return subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, env=environment | _SETTINGS)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, former)


def _serve(parent: int) -> None:
    """The child's side: read the call from standard input, and write its outcome to standard output."""
    with suppress(AttributeError):
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, ctypes.c_ulong(signal.SIGKILL))
    with suppress(PermissionError):
        os.kill(parent, 0)  # fails if the parent has ended already
    os.environ.pop("H5PY_ALWAYS_USE_MPI", None)  # importing psurfns has asked for the parallel h5py
    with os.fdopen(os.dup(1), "wb") as channel:
        os.dup2(2, 1)  # whatever a library prints, also from C, stays out of the answer
        function, arguments = pickle.load(sys.stdin.buffer)
        outcome: tuple[Any, Exception | None]
        try:
            outcome = function(*arguments), None
        except Exception as error:
            is_ours = isinstance(error, PsurfnsError) or type(error).__module__.startswith("psurfns.")
            reason = " ".join(f"{type(error).__name__}: {error}".split())[:_LONGEST_REASON]
            outcome = None, error if is_ours else ChildFailure(reason)
        pickle.dump(outcome, channel, pickle.HIGHEST_PROTOCOL)
