"""The statistic behind every ratio that the benchmarks report."""

from itertools import count

import numpy as np
from rounds import compared, in_turn


def test_runs_are_taken_in_turn_and_may_return_several_figures():
    clock = count()
    found = in_turn({"then": lambda: (next(clock), 10, 20), "now": lambda: (next(clock), 30, 40)}, rounds=2)
    assert found["then"].tolist() == [[0, 10, 20], [2, 10, 20]]
    assert found["now"].tolist() == [[1, 30, 40], [3, 30, 40]]


def test_the_ratio_is_the_median_of_those_within_each_round():
    assert compared(np.array([2.0, 12, 4]), np.array([1.0, 4, 8])) == (4, 4, 2, "0.5 to 3")
