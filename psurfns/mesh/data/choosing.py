"""Choosing one of the times at which a field is stored."""

import numpy as np

from psurfns.errors import InputError
from psurfns.support.arrays import Array

_SLACK = 1e-6  # of a time: what printing it with a few digits may lose
_SHARE_OF_INTERVAL = 0.1  # but no more than this: a date is a large number, of which a millionth may be hours


def index_of_time(times: Array, time: float | None) -> int:
    """Where `time` stands in `times`; by default, the latest. The refusal is worded to follow a file's name."""
    if not len(times):
        raise InputError("it holds no state")
    index = int(times.argmax() if time is None else abs(times - time).argmin())
    interval = abs(times - times[index])[times != times[index]].min(initial=np.inf)
    slack = min(_SLACK * abs(times[index]), _SHARE_OF_INTERVAL * interval)
    if time is not None and not abs(times[index] - time) <= slack:
        raise InputError(f"it has no state at t = {time:.12g}; the nearest is at t = {times[index]:.12g}")
    return index
