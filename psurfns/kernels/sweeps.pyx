"""The two triangular solves with a Cholesky factor L.

Each supernode is cut into *panels* of up to four columns. A panel holds its little triangle, with the diagonal
inverted, and then its other rows, four at a time with each column's entries together. So both sweeps read the factor
as one stream, with their sums in registers.
"""

from psurfns.kernels.lanes cimport Lanes, add_at, gather, in_every_lane, load_either, sum_of_lanes

import numpy as np

cdef enum:
    CACHE_LINE = 64  # bytes

ctypedef fused Stored:  # all arithmetic is in double precision
    double
    float


def pack_panels(const int[::1] starts, const Py_ssize_t[::1] row_starts, double[::1] values):
    """Rewrite the blocks that `factorise` returns as panels, in place. Returns how many values they take."""
    cdef Py_ssize_t node, width, height, column, end, row, rows, i, j, read = 0, written = 0
    cdef double[::1] block = np.empty(np.max(np.diff(starts) * np.diff(row_starts), initial=0))
    for node in range(len(starts) - 1):
        width, height = starts[node + 1] - starts[node], row_starts[node + 1] - row_starts[node]
        for i in range(width * height):
            block[i] = values[read + i]
        read += width * height
        for column in range(0, width, 4):
            row, end = column, min(column + 4, width)
            while row < height:
                rows = 4 if end <= row <= height - 4 else 1
                for j in range(column, min(end, row + 1)):
                    for i in range(row, row + rows):
                        values[written] = 1 / block[i * width + j] if i == j else block[i * width + j]
                        written += 1
                row += rows
    return written


cdef inline int _begins_line(Py_ssize_t column, size_t size) noexcept nogil:
    """One prefetch is enough for each line of the cache."""
    return 4 * column * size % CACHE_LINE == 0


cdef inline Py_ssize_t _forward_panel(
    int width, const Stored[::1] values, Py_ssize_t at, const int[::1] rows, Py_ssize_t first, Py_ssize_t stop,
    double[::1] x,
) noexcept nogil:
    cdef double[4] solved
    cdef double left
    cdef size_t size = sizeof(Stored)
    cdef Py_ssize_t i, j, column = rows[first]
    for i in range(width):
        left = x[column + i]
        for j in range(i):
            left -= values[at + j] * solved[j]
        x[column + i] = solved[i] = left * values[at + i]
        at += i + 1
    cdef Py_ssize_t rest = stop - (stop - first - width) % <size_t>4
    cdef Lanes change
    for i in range(first + width, rest, 4):
        change = in_every_lane(0)
        for j in range(width):
            change -= load_either(&values[0], size, values.shape[0], at + 4 * j, _begins_line(j, size)) * solved[j]
        add_at(x, rows, i, 1, change)
        at += 4 * width
    for i in range(rest, stop):
        left = x[rows[i]]
        for j in range(width):
            left -= values[at + j] * solved[j]
        x[rows[i]] = left
        at += width
    return at


def forward(
    const int[::1] starts, const Py_ssize_t[::1] row_starts, const int[::1] rows, const Stored[::1] values,
    double[::1] x,
):
    """x ← L⁻¹ x. The rows that are not eliminated lose what the others contribute to them."""
    cdef Py_ssize_t node, first, stop, left, at = 0
    for node in range(len(starts) - 1):
        first, stop, left = row_starts[node], row_starts[node + 1], starts[node + 1] - starts[node]
        while left >= 4:
            at = _forward_panel(4, values, at, rows, first, stop, x)
            first, left = first + 4, left - 4
        if left == 1:
            at = _forward_panel(1, values, at, rows, first, stop, x)
        elif left == 2:
            at = _forward_panel(2, values, at, rows, first, stop, x)
        elif left == 3:
            at = _forward_panel(3, values, at, rows, first, stop, x)


cdef inline Py_ssize_t _backward_panel(
    int width, const Stored[::1] values, Py_ssize_t at, const int[::1] rows, Py_ssize_t first, Py_ssize_t stop,
    double[::1] x,
) noexcept nogil:
    cdef double[4] left
    cdef Lanes[4] sums
    cdef Lanes known
    cdef double solved
    cdef size_t size = sizeof(Stored)
    cdef Py_ssize_t i, j, column = rows[first], rest = stop - (stop - first - width) % <size_t>4
    for j in range(width):
        left[j] = x[column + j]
        sums[j] = in_every_lane(0)
    for i in range(stop - 1, rest - 1, -1):
        at -= width
        for j in range(width):
            left[j] -= values[at + j] * x[rows[i]]
    for i in range(rest - 4, first + width - 1, -4):
        at -= 4 * width
        known = gather(x, rows, i, 1)
        for j in range(width):
            sums[j] += load_either(&values[0], size, values.shape[0], at + 4 * j, -_begins_line(j, size)) * known
    for j in range(width):
        left[j] -= sum_of_lanes(sums[j])
    for i in range(width - 1, -1, -1):
        at -= i + 1
        x[column + i] = solved = left[i] * values[at + i]
        for j in range(i):
            left[j] -= values[at + j] * solved
    return at


def backward(
    const int[::1] starts, const Py_ssize_t[::1] row_starts, const int[::1] rows, const Stored[::1] values,
    double[::1] x,
):
    """x ← L⁻ᵀ x, given the solution in the rows that are not eliminated."""
    cdef Py_ssize_t node, first, stop, odd, at = len(values)
    for node in range(len(starts) - 2, -1, -1):
        odd = (starts[node + 1] - starts[node]) % 4
        first, stop = row_starts[node] + starts[node + 1] - starts[node] - odd, row_starts[node + 1]
        if odd == 1:
            at = _backward_panel(1, values, at, rows, first, stop, x)
        elif odd == 2:
            at = _backward_panel(2, values, at, rows, first, stop, x)
        elif odd == 3:
            at = _backward_panel(3, values, at, rows, first, stop, x)
        while first > row_starts[node]:
            first -= 4
            at = _backward_panel(4, values, at, rows, first, stop, x)
