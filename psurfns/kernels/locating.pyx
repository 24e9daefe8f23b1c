# distutils: extra_compile_args = -ffp-contract=off
"""Finding places on given triangles: by a walk from a known place, or by a search for the nearest.

A place is a triangle and barycentric weights. The triangles come as their `corners`, three rows for each (3F×3).
"""

import numpy as np

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, sqrt

from psurfns.kernels.space cimport Vector, between, cross, dot, fraction_along, minus, norm, plus, row, set_row

ctypedef Py_ssize_t Index

cdef enum:
    LEAF = 4  # the most triangles in a box that is not divided


def walk(
    const double[:, :] corners, const double[:, :] normals, const Index[:, :] across, Index longest,
    Index[:] faces, const double[:, :] starts, const double[:, :] goals,
):
    """Go in straight lines from `starts` (N×3), which lie in `faces`, to the places below `goals` (N×3).

    `across` (F×3) has the half-edge beyond each side, or −1 where a walk must end. `faces` become those of the places.
    Returns their weights (N×3), and which walks (N) were cut short, by such a side or after `longest` triangles.
    """
    cdef Index i, k, face, side, entry
    cdef double[:, :] weights = np.empty((len(faces), 3))
    cdef unsigned char[:] blocked = np.ones(len(faces), bool)
    cdef double[3] depth
    cdef double room, share, least, along
    cdef Vector here, goal, tail, head, inward
    cdef bint is_over_ridge
    for i in range(len(faces)):
        face, entry, here, goal = faces[i], -1, row(starts, i), row(goals, i)
        for _ in range(longest):
            faces[i], side, least = face, -1, INFINITY
            for k in range(3):
                tail = row(corners, 3 * face + k)
                inward = cross(row(normals, face), minus(row(corners, 3 * face + (k + 1) % 3), tail))
                depth[k] = dot(inward, minus(goal, tail))
                if not depth[k] > 0:
                    room = max(dot(inward, minus(here, tail)), 0)
                    share = room / (room - depth[k] + DBL_MIN)
                    if side < 0 or share < least:
                        side, least = k, share
            if side < 0:
                for k in range(3):
                    weights[i, k] = depth[(k + 1) % 3] / (depth[0] + depth[1] + depth[2])
                blocked[i] = False
                break
            # Above a ridge the goal lies outside both triangles, and its place on the edge between them.
            is_over_ridge = entry >= 0 and not depth[entry] > 0
            if is_over_ridge:
                side, least = entry, 1
            tail, head = row(corners, 3 * face + side), row(corners, 3 * face + (side + 1) % 3)
            along = fraction_along(between(here, goal, least), tail, head)
            weights[i, side], weights[i, (side + 1) % 3], weights[i, (side + 2) % 3] = 1 - along, along, 0
            if is_over_ridge or across[face, side] < 0:
                blocked[i] = not is_over_ridge
                break
            here, face, entry = between(tail, head, along), across[face, side] // 3, across[face, side] % 3
    return weights.base, blocked.base


def interpolate(const double[:, :] vectors, const Index[:] faces, const double[:, :] weights):
    """The values (N×3) at these places of vectors that are given at the corners (3F×3)."""
    cdef Index i, k
    cdef Vector first, change
    cdef double[:, :] result = np.empty((len(faces), 3))
    for i in range(len(faces)):
        # Measured from a corner, a coordinate that all three share is kept to the last bit.
        first, change = row(vectors, 3 * faces[i]), Vector(0, 0, 0)
        for k in range(1, 3):
            change = plus(change, weights[i, k], minus(row(vectors, 3 * faces[i] + k), first))
        set_row(result, i, plus(first, 1, change))
    return result.base


def raised(const double[:, :] feet, const double[:, :] bulges, const Index[:] faces, const double[:, :] weights):
    """The points (N×3) of the curved patches above `feet` (N×3) at these places. Each triangle has 12 bulges."""
    cdef Index i, k, first
    cdef double product, skew
    cdef Vector rise
    cdef double[:, :] result = np.empty((len(faces), 3))
    for i in range(len(faces)):
        rise, first = Vector(0, 0, 0), 12 * faces[i]
        for k in range(3):
            product, skew = weights[i, k] * weights[i, (k + 1) % 3], weights[i, (k + 1) % 3] - weights[i, k]
            rise = plus(rise, product, row(bulges, first + 3 * k))
            rise = plus(rise, product * skew, row(bulges, first + 3 * k + 1))
            rise = plus(rise, product * skew * skew, row(bulges, first + 3 * k + 2))
            rise = plus(rise, weights[i, 0] * weights[i, 1] * weights[i, 2] * weights[i, k], row(bulges, first + 9 + k))
        set_row(result, i, plus(row(feet, i), 1, rise))
    return result.base


cdef double _squared_distance(Vector point, Vector a, Vector b, Vector c, double* weights) noexcept nogil:
    """To the nearest place of a triangle, whose weights are stored. The triangle need have no area."""
    cdef Vector[4] ends
    cdef Vector offset, normal = cross(minus(b, a), minus(c, a))
    cdef double along, total, size = 0, least = INFINITY
    cdef Index k
    ends[0], ends[1], ends[2], ends[3] = minus(a, point), minus(b, point), minus(c, point), minus(a, point)
    for k in range(3):
        offset = minus(ends[k + 1], ends[k])
        weights[(k + 2) % 3], size = dot(cross(ends[k], offset), normal), max(size, dot(offset, offset))
    if min(weights[0], weights[1], weights[2]) > 0 and norm(normal) > 1e-10 * size:
        offset, total = Vector(0, 0, 0), weights[0] + weights[1] + weights[2]
        for k in range(3):
            weights[k] /= total
            offset = plus(offset, weights[k], ends[k])
        return dot(offset, offset)
    for k in range(3):
        along = fraction_along(Vector(0, 0, 0), ends[k], ends[k + 1])
        offset = between(ends[k], ends[k + 1], along)
        if dot(offset, offset) < least:
            least, weights[k], weights[(k + 1) % 3], weights[(k + 2) % 3] = dot(offset, offset), 1 - along, along, 0
    return least


@cython.final
cdef class Boxes:
    """Nested boxes round at least one triangle. Box n holds a range of them, and boxes 2n and 2n + 1 its halves."""

    cdef const double[:, :] corners
    cdef double[:, :] low, high
    cdef Index[:] order
    cdef Index found  # the nearest triangle so far, with which the next search begins
    cdef double squared, largest

    def __init__(self, const double[:, :] corners):
        count = len(corners) // 3
        self.corners, self.order, self.found = corners, np.arange(count), 0
        self.low, self.high = np.empty((2, 4 * (count // LEAF + 1), 3))
        self._divide(1, 0, count, np.asarray(corners).reshape(-1, 3, 3).transpose(0, 2, 1) @ np.ones(3))

    cdef void _divide(self, Index box, Index start, Index stop, double[:, :] centres) noexcept:
        cdef Index i, axis, longest = 0, middle = (start + stop) // 2
        cdef double[3] low, high
        cdef double value
        for axis in range(3):
            low[axis], high[axis] = INFINITY, -INFINITY
        if stop - start <= LEAF:
            for i in range(3 * start, 3 * stop):
                for axis in range(3):
                    value = self.corners[3 * self.order[i // 3] + i % 3, axis]
                    low[axis], high[axis] = min(low[axis], value), max(high[axis], value)
        else:
            for i in range(start, stop):
                for axis in range(3):
                    low[axis], high[axis] = min(low[axis], centres[i, axis]), max(high[axis], centres[i, axis])
            for axis in range(3):
                if high[axis] - low[axis] > high[longest] - low[longest]:
                    longest = axis
            self._select(start, stop - 1, middle, centres, longest)
            self._divide(2 * box, start, middle, centres)
            self._divide(2 * box + 1, middle, stop, centres)
            for axis in range(3):
                low[axis] = min(self.low[2 * box, axis], self.low[2 * box + 1, axis])
                high[axis] = max(self.high[2 * box, axis], self.high[2 * box + 1, axis])
        for axis in range(3):
            self.low[box, axis], self.high[box, axis] = low[axis], high[axis]

    cdef void _select(self, Index first, Index last, Index middle, double[:, :] centres, Index axis) noexcept:
        """Reorder the range so that no centre before `middle` is further along the axis than any after it."""
        cdef Index i, j
        cdef double pivot
        cdef Vector centre
        while first < last:
            i, j, pivot = first, last, centres[middle, axis]
            while i <= j:
                while centres[i, axis] < pivot:
                    i += 1
                while centres[j, axis] > pivot:
                    j -= 1
                if i <= j:
                    self.order[i], self.order[j], centre = self.order[j], self.order[i], row(centres, i)
                    set_row(centres, i, row(centres, j))
                    set_row(centres, j, centre)
                    i, j = i + 1, j - 1
            first, last = i if j < middle else first, j if middle < i else last

    cdef inline double _to_triangle(self, Vector point, Index face, double* weights) noexcept:
        return _squared_distance(
            point, row(self.corners, 3 * face), row(self.corners, 3 * face + 1), row(self.corners, 3 * face + 2),
            weights,
        )

    cdef inline double _to_box(self, Vector point, Index box) noexcept:
        cdef Vector below = minus(row(self.low, box), point), above = minus(point, row(self.high, box))
        cdef Vector gap = Vector(max(below.x, above.x, 0), max(below.y, above.y, 0), max(below.z, above.z, 0))
        return dot(gap, gap)

    cdef void _search(self, Vector point, Index box, Index start, Index stop, double enough) noexcept:
        cdef Index i, half, middle = (start + stop) // 2
        cdef double[3] weights, gaps
        cdef double squared
        if stop - start <= LEAF:
            for i in range(start, stop):
                squared = self._to_triangle(point, self.order[i], weights)
                if squared < self.squared:
                    self.squared, self.found = squared, self.order[i]
            return
        gaps[0], gaps[1] = self._to_box(point, 2 * box), self._to_box(point, 2 * box + 1)
        for i in range(2):
            half = i ^ (gaps[1] < gaps[0])
            if gaps[half] < self.squared and self.squared > enough:
                self._search(point, 2 * box + half, middle if half else start, stop if half else middle, enough)

    cdef double _distance(self, Vector point, double enough) noexcept:
        """To the nearest triangle, or to any that is within `enough`."""
        cdef double[3] weights
        self.squared = self._to_triangle(point, self.found, weights)
        self._search(point, 1, 0, len(self.order), enough * enough)
        return sqrt(self.squared)

    def nearest(self, const double[:, :] points):
        """The triangles (N) and weights (N×3) of the places nearest to the points (N×3), and their distances (N)."""
        cdef Index i
        cdef Index[:] faces = np.empty(len(points), np.intp)
        cdef double[:] distances = np.empty(len(points))
        cdef double[:, :] weights = np.zeros((len(points), 3))
        for i in range(len(points)):
            distances[i] = self._distance(row(points, i), 0)
            faces[i] = self.found
            self._to_triangle(row(points, i), self.found, &weights[i, 0])
        return faces.base, weights.base, distances.base

    def furthest(self, const double[:, :] points, double known):
        """The largest distance from here of any of the points (N×3), or `known` if that is larger."""
        cdef Index i
        for i in range(len(points)):
            known = max(known, self._distance(row(points, i), known))
        return known

    def furthest_within(self, const double[:, :] corners, double known, double small, double margin):
        """The same for all points of other triangles, which are divided until no part can be much further away.

        The true value is at most `small`, or at most `margin` times the result.
        """
        cdef Index face, k, apex
        cdef double[3] opposite
        self.largest = known
        for face in range(len(corners) // 3):
            for k in range(3):
                opposite[k] = norm(minus(row(corners, 3 * face + (k + 1) % 3), row(corners, 3 * face + (k + 2) % 3)))
            apex = 0 if opposite[0] <= min(opposite[1], opposite[2]) else 1 if opposite[1] <= opposite[2] else 2
            self._cover(
                row(corners, 3 * face + apex), row(corners, 3 * face + (apex + 1) % 3),
                row(corners, 3 * face + (apex + 2) % 3), row(corners, 3 * face + apex), small, margin,
            )
        return self.largest

    cdef void _cover(self, Vector a, Vector b, Vector c, Vector d, double small, double margin) noexcept:
        """Examine a flat quadrilateral. It is halved across its length, so that a sliver takes few pieces."""
        cdef Vector centre = between(between(a, b, 0.5), between(c, d, 0.5), 0.5)
        cdef double radius = max(
            norm(minus(a, centre)), norm(minus(b, centre)), norm(minus(c, centre)), norm(minus(d, centre))
        )
        cdef double distance, room = max(small, margin * self.largest) - radius
        if room >= 0:
            distance = self._distance(centre, min(self.largest, room))
            self.largest = max(self.largest, distance)
            if distance <= room:
                return
        elif not room < 0:  # not a number
            return
        if max(norm(minus(a, b)), norm(minus(c, d))) < max(norm(minus(b, c)), norm(minus(d, a))):
            a, b, c, d = b, c, d, a
        self._cover(a, between(a, b, 0.5), between(d, c, 0.5), d, small, margin)
        self._cover(between(a, b, 0.5), b, c, between(d, c, 0.5), small, margin)
