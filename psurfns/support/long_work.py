"""Work on one rank that may take minutes, such as remeshing: it tells how far it is, and can be abandoned."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from psurfns.errors import StoppedError

LONG = 3.0  # seconds. Shorter work is silent, and is finished even after a stop has been asked for
BETWEEN_LINES = 10.0

_reason_to_stop: ContextVar[Callable[[], str | None]] = ContextVar("reason_to_stop", default=lambda: None)


@dataclass
class _Work:
    started: float
    next_line: float = 0.0


_work: ContextVar[_Work | None] = ContextVar("work", default=None)


@contextmanager
def stoppable(reason: Callable[[], str | None]) -> Iterator[None]:
    """In the block, long work ends with `StoppedError` as soon as there is a `reason`, such as a signal's name."""
    token = _reason_to_stop.set(reason)
    try:
        yield
    finally:
        _reason_to_stop.reset(token)


@contextmanager
def long_work() -> Iterator[None]:
    """The block is one piece of work, for `still_working`."""
    token = _work.set(_Work(time.monotonic()))
    try:
        yield
    finally:
        _work.reset(token)


def still_working(stage: str) -> None:
    """Call often. Once the work has become long, log its stage now and then, and stop it if that was asked for."""
    work = _work.get()
    if work is None or (seconds := time.monotonic() - work.started) < LONG:
        return
    if reason := _reason_to_stop.get()():
        raise StoppedError(
            f"stopped by {reason} while making the mesh, so nothing was computed or written. Start the run again; "
            "`psurfns mesh` can prepare the mesh beforehand"
        )
    if seconds >= work.next_line:
        work.next_line = seconds + BETWEEN_LINES
        logging.getLogger("psurfns").info("%s, after %.0f s", stage, seconds)
