"""Wanted edge lengths that change slowly from one vertex to the next."""

import numpy as np

from psurfns.support.arrays import Array

GRADING = 0.25  # the most that the wanted length may grow per unit of distance


def graded(sizes: Array, tails: Array, heads: Array, lengths: Array) -> Array:
    """Lower `sizes` (V) in place until they grow slowly enough along all edges (E), and return them."""
    tails, heads, growth = np.r_[tails, heads], np.r_[heads, tails], np.tile(GRADING * lengths, 2)
    while True:  # ends, since each pass lowers a size by 1 % and none falls below the least
        offers = sizes[tails] + growth
        better = offers < 0.99 * sizes[heads]
        if not better.any():
            return sizes
        np.minimum.at(sizes, heads[better], offers[better])
