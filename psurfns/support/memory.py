"""The memory of this process."""

import ctypes
import resource
import sys
from contextlib import suppress
from pathlib import Path


def peak_memory_mb() -> float:
    """The most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # getrusage would count what the parent held when it forked
        line = next(line for line in status.read_bytes().splitlines() if line.startswith(b"VmHWM"))
        return int(line.split()[1]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 1024)


def return_free_memory() -> None:
    """Hand back what set-up has freed. The GNU C library would keep it, scattered and of little use."""
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
