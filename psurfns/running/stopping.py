"""Stopping early and in good order: on a signal, at a stop file, or before the wall time runs out."""

import atexit
import signal
import threading
import time
from contextlib import suppress
from pathlib import Path
from types import FrameType
from typing import Any

SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)

_LOOK_EVERY = 0.5  # seconds between looks for a stop file; each is a request to a shared file system's server
# What is set aside of the wall time: a step that is slower than the recent ones, the last checkpoint with the other
# output, and the exit, which gets a share of the wall time between two bounds in seconds.
_STEPS_RESERVED, _CHECKPOINTS_RESERVED = 1.5, 4
_EXIT_LEAST, _EXIT_SHARE, _EXIT_MOST = 0.6, 0.02, 30
_FORGETTING = 0.99  # a slow step counts this much less with each step after it


class StopWatch:
    """Notes signals, stop files, and the time since it was made. It needs no MPI, so it can be armed at once."""

    def __init__(self, impatient: bool = True) -> None:
        """A second Ctrl-C raises KeyboardInterrupt: at once if `impatient`, and otherwise in `disarm`.

        Raised inside a callback of PETSc, it breaks PETSc for the rest of the process.
        """
        self._impatient, self._interrupt_is_due = impatient, False
        self.started = time.monotonic()
        self.signal = 0
        self.stop_files: list[Path] = []
        self._next_look = self.started
        self._former: dict[int, Any] = {}
        self._lap, self._longest_lap = self.started, 0.0

    def arm(self, signals: tuple[signal.Signals, ...] = SIGNALS) -> None:
        """Take the signals over, also from a library that has taken them since the last call."""
        if threading.current_thread() is threading.main_thread():
            for number in signals:
                self._former.setdefault(number, signal.signal(number, self._note))
                signal.siginterrupt(number, False)
            atexit.register(self._ignore)

    def disarm(self) -> None:
        for number, handler in self._former.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        self._former.clear()
        atexit.unregister(self._ignore)
        if self._interrupt_is_due:
            raise KeyboardInterrupt

    def _ignore(self) -> None:
        """Python drops its handlers before MPI ends, and a late signal would then change the exit status."""
        for number in self._former.keys() - {signal.SIGINT}:
            signal.signal(number, signal.SIG_IGN)

    def _note(self, number: int, frame: FrameType | None) -> None:
        if number == self.signal == signal.SIGINT:
            if self._impatient:
                raise KeyboardInterrupt
            self._interrupt_is_due = True
        self.signal = number

    def sees_stop_file(self) -> bool:
        """Call once a step, on one rank."""
        if (now := time.monotonic()) < self._next_look:
            return False
        self._next_look = now + _LOOK_EVERY
        with suppress(OSError):
            return any(path.is_file() for path in self.stop_files)
        return False

    def remove_stop_files(self) -> None:
        """They have been obeyed, and must not stop the next start too."""
        for path in self.stop_files:
            with suppress(OSError):
                path.unlink()

    def reason_to_abandon(self) -> str | None:
        """For long work of the set-up, on one rank: the signal or the stop file, which then counts as obeyed."""
        if self.signal:
            return signal.Signals(self.signal).name
        if self.sees_stop_file():
            self.remove_stop_files()
            return "a stop file"
        return None

    def start_laps(self) -> None:
        self._lap = time.monotonic()

    def out_of_time(self, wall_time: float | None, checkpoint_seconds: float) -> bool:
        """Call once a step. Whether another step and a checkpoint might overrun `wall_time`."""
        now = time.monotonic()
        self._lap, self._longest_lap = now, max(now - self._lap, _FORGETTING * self._longest_lap)
        if wall_time is None:
            return False
        reserve = _STEPS_RESERVED * self._longest_lap + _CHECKPOINTS_RESERVED * checkpoint_seconds
        reserve += min(_EXIT_LEAST + _EXIT_SHARE * wall_time, _EXIT_MOST)
        return now - self.started + reserve >= wall_time
