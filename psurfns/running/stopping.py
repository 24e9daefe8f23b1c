"""Stopping early and in good order: on a signal, or before the wall time runs out."""

import atexit
import signal
import threading
import time
from types import FrameType
from typing import Any

SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)


class StopWatch:
    """Notes signals, and the time since it was made. It imports no MPI, so that it can be armed at once."""

    def __init__(self) -> None:
        self.started = time.monotonic()
        self.signal = 0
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

    def _ignore(self) -> None:
        """Python drops its handlers before MPI ends, and a late signal would then change the exit status."""
        for number in self._former.keys() - {signal.SIGINT}:
            signal.signal(number, signal.SIG_IGN)

    def _note(self, number: int, frame: FrameType | None) -> None:
        if number == self.signal == signal.SIGINT:
            raise KeyboardInterrupt
        self.signal = number

    def start_laps(self) -> None:
        self._lap = time.monotonic()

    def out_of_time(self, wall_time: float | None, checkpoint_seconds: float) -> bool:
        """Call once a step. Whether another step and a checkpoint might overrun `wall_time`."""
        now = time.monotonic()
        self._lap, self._longest_lap = now, max(now - self._lap, 0.99 * self._longest_lap)
        if wall_time is None:
            return False
        reserve = 1.5 * self._longest_lap + 4 * checkpoint_seconds + min(0.6 + 0.02 * wall_time, 30)
        return now - self.started + reserve >= wall_time
