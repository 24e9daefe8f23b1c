"""A table of the latest backward differences ∇⁰x, ∇¹x, … of a series of vectors, for solvers/guess.py.

The table holds all the differences of four entries together, so each loop reads it as one stream.
"""

from psurfns.kernels.lanes cimport Lanes, in_every_lane, read, store, stream, sum_of_lanes, write
from psurfns.kernels.tables cimport require

import numpy as np

cdef enum:
    DEPTH = 7

MOST_DIFFERENCES = DEPTH


def new_table(Py_ssize_t length):
    return np.zeros(4 * DEPTH * ((length + 3) // 4))


def push(const double[::1] x, double[::1] table, Py_ssize_t known, bint with_products):
    """Add x to the series, of which the first k differences are `known`.

    `with_products`, it returns (k, k + 1): those of the former differences with each other, and with the new ∇ᵏx.
    """
    cdef Py_ssize_t i, row, other
    cdef Lanes difference
    cdef Lanes[DEPTH] old
    cdef Lanes[DEPTH][DEPTH + 1] sums
    require(len(table), 4 * DEPTH * ((len(x) + 3) // 4))
    for row in range(DEPTH):
        for other in range(DEPTH + 1):
            sums[row][other] = in_every_lane(0)
    for i in range(0, len(x), 4):
        difference = read(x, i)
        for row in range(DEPTH):
            old[row] = stream(table, DEPTH * i + 4 * row) if row < known else in_every_lane(0)
            store(table, DEPTH * i + 4 * row, difference)
            difference -= old[row]
        if with_products:
            for row in range(DEPTH):
                sums[row][DEPTH] += old[row] * difference
                for other in range(row + 1):
                    sums[row][other] += old[row] * old[other]
    products = np.empty((known, known + 1))
    for row in range(known):
        products[row, known] = sum_of_lanes(sums[row][DEPTH])
        for other in range(row + 1):
            products[row, other] = products[other, row] = sum_of_lanes(sums[row][other])
    return products


def combine(const double[::1] weights, const double[::1] table, double[::1] out):
    """Σ wₖ ∇ᵏx."""
    cdef Py_ssize_t i, row
    cdef Lanes total
    require(len(table), 4 * DEPTH * ((len(out) + 3) // 4))
    require(DEPTH, len(weights))
    for i in range(0, len(out), 4):
        total = in_every_lane(0)
        for row in range(len(weights)):
            total += weights[row] * stream(table, DEPTH * i + 4 * row)
        write(out, i, total)
