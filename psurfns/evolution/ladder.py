"""Where the next step ends, and when output is due.

A step ends on a multiple of its length, counted from t = 0, and that length is the ladder's top, halved so many times.
So steps land on every multiple of the top, seldom change, and are the same on any number of ranks.
"""

import math
from typing import NamedTuple

from psurfns.physics.state import SAME_TIME

_HEADROOM = 0.8  # a step doubles only if it then stays below this share of its limit


def crosses(before: float, after: float, interval: float | None) -> bool:
    """Whether a multiple of `interval` lies in (before, after]."""
    if interval is None:
        return False
    slack = SAME_TIME * (after - before)
    return interval <= after - before or (after + slack) // interval > (before + slack) // interval


class Ladder(NamedTuple):
    top: float
    is_open: bool = False  # whether steps may be longer than the top

    @classmethod
    def landing_on(cls, interval: float | None, longest: float | None) -> "Ladder | None":
        """The one that divides the `interval` into steps of at most `longest`; None if neither is given."""
        if interval and longest:
            return cls(interval / math.ceil(interval / longest * (1 - 1e-12)))
        top = interval or longest
        return cls(top) if top else None

    def length(self, halvings: int) -> float:
        return math.ldexp(self.top, -halvings)

    def halvings_for(self, halvings: int, time: float, longest: float, doublings: int = 0) -> int:
        """For a step from `time` that is no longer than `longest`. The step before had these `halvings`, and may be
        doubled so many times."""
        doubled = self.length(halvings - 1)
        is_aligned = abs(time / doubled - round(time / doubled)) < SAME_TIME
        if doublings and is_aligned and (halvings > 0 or self.is_open) and doubled < _HEADROOM * longest:
            return self.halvings_for(halvings - 1, time, longest, doublings - 1)
        while self.length(halvings) > longest:
            halvings += 1
        return halvings

    def next_step(self, halvings: int, time: float, end: float) -> tuple[float, float]:
        """The end and the length of the step from `time`, which does not cross `end`."""
        length = self.length(halvings)
        stop = (math.floor(time / length + SAME_TIME) + 1) * length
        if stop > end - SAME_TIME * length:
            stop = end
        return stop, length if abs(stop - time - length) < SAME_TIME * length else stop - time
