"""Progress, from rank 0: a bar on a terminal, and plain lines in a batch log."""

import logging
import math
import os
import shutil
import sys
import time
from collections.abc import Mapping
from datetime import timedelta
from pathlib import Path

from psurfns.parallel.collective import LOG

_LAUNCHERS = ("mpirun", "mpiexec", "orterun", "prterun", "prte")
_LONGEST_SILENCE = 60


def _on_terminal() -> bool:
    """Wherever the output goes, Open MPI gives its ranks a terminal and MPICH a pipe. So ask their launcher."""
    if os.environ.get("TERM") == "dumb":
        return False
    is_piped_by_mpich = "MPI_LOCALNRANKS" in os.environ and Path("/proc/self/fd/1").is_fifo()
    if not is_piped_by_mpich and not (sys.stdout.isatty() and "OMPI_COMM_WORLD_SIZE" in os.environ):
        return sys.stdout.isatty()
    process = Path("/proc", str(os.getppid()))
    try:
        while not (process / "comm").read_text().startswith(_LAUNCHERS):
            process = process.with_name((process / "stat").read_text().rpartition(")")[2].split()[1])
        return str((process / "fd/1").readlink()).startswith(("/dev/pts", "/dev/tty"))
    except OSError:
        return False


class Progress(logging.Filter):
    """A context. As a filter of the log, it clears the bar before any other message."""

    def __init__(self, rank: int, start: float, end: float) -> None:
        self._shown = rank == 0 and LOG.isEnabledFor(logging.INFO)
        self._bar = self._shown and _on_terminal()
        self._start, self._end = start, end
        self._began = self._last = time.monotonic()
        self._tenths, self._drawn = -1, False

    def __enter__(self) -> "Progress":
        LOG.addFilter(self)
        return self

    def __exit__(self, *exception: object) -> None:
        LOG.removeFilter(self)
        if self._drawn:
            print(flush=True)

    def filter(self, record: logging.LogRecord) -> bool:
        if self._drawn:
            print("\r\x1b[K", end="", flush=True)
            self._drawn = False
        return True

    def update(self, row: Mapping[str, float]) -> None:
        """Show a step's diagnostics, if it is time to."""
        now, share = time.monotonic(), row["time"] / self._end
        pause = 0.2 if self._bar else _LONGEST_SILENCE
        if not self._shown or (now - self._last < pause and int(10 * share) == self._tenths):
            return
        self._last, self._tenths = now, int(10 * share)
        left = (now - self._began) * max(self._end - row["time"], 0) / (row["time"] - self._start)
        remaining = f"{timedelta(seconds=round(min(left, 1e9)))} left" if self._end < math.inf else "until steady"
        state = f"t = {row['time']:.6g}  energy {row['energy']:.6g}  {row['iterations']} iterations"
        done, bar = f"{share:4.0%} " if self._end < math.inf else "", f"{'#' * int(16 * share):-<16}"
        if self._bar:
            line = f"{done and f'{done}[{bar}] '}{remaining}  {state}"
            print(f"\r{line[: shutil.get_terminal_size().columns - 1]}\x1b[K", end="", flush=True)
            self._drawn = True
        else:
            LOG.info("%s", f"{done and done + ' '}step {row['step']}  {state}  {remaining}")
