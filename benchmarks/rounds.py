"""Runs that are taken in turn, round after round, so that all meet the same noise.

The statistic is always the median, over the rounds, of the ratio within each round.
"""

from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Key = TypeVar("Key")
RATIO_HEADER = ["times as fast", "round by round"]


def in_turn(runs: Mapping[Key, Callable[[], object]], rounds: int) -> dict[Key, NDArray]:
    """What each run returns, such as its seconds, for each round."""
    results = np.array([[run() for run in runs.values()] for _ in range(rounds)])
    return dict(zip(runs, results.swapaxes(0, 1), strict=True))


def compared(before: NDArray, after: NDArray) -> tuple[float, float, float, str]:
    """The median seconds of both, and the cells of `RATIO_HEADER`."""
    ratios = before / after
    medians = (float(np.median(values)) for values in (before, after, ratios))
    return next(medians), next(medians), next(medians), f"{ratios.min():.3g} to {ratios.max():.3g}"
