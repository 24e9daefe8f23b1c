"""The least-squares fit of a velocity to the spokes of a vertex, for dec/reconstruction.py and dec/strain.py."""

from libc.math cimport M_PI, atan2, copysign, cos, rint, sin, sqrt

from psurfns.kernels.tables cimport Tables, require, slot

import numpy as np

# A spoke along the normal has no direction in the tangent plane, so its stretch is limited to five.
cdef double LEAST_SEEN = 0.2
# `tilt` is the share of the spokes' squared length that leaves the tangent plane: of order h² where the surface is
# smooth, and of order 1 at creases and spikes. There the directions of the spokes say little, and these multiples of
# tilt² keep the fit from magnifying what they say. The linear terms are given up first.
cdef double CONSTANT_DAMPING = 0.1, LINEAR_DAMPING = 10
# Unfolding sets in between these magnifications. Even the coarsest round bodies stay below the first.
cdef double LEAST_MAGNIFICATION = 1.25, MOST_MAGNIFICATION = 1.4
# On a smooth surface, what keeps the fit regular: the least weight of a spoke, and the least damping of each kind.
cdef double LEAST_WEIGHT = 1e-3, LEAST_CONSTANT_DAMPING = 1e-9, LEAST_LINEAR_DAMPING = 1e-3


# A spoke as its vertex sees it, in units of the spokes' mean length.
cdef struct Spoke:
    double x, y, length, weight, stretch


cdef double _see_spokes(
    Tables mesh, const double[:, ::1] points, double period, const double[:, :, ::1] frames, Py_ssize_t v,
    Spoke[::1] spokes,
) noexcept nogil:
    """In the tangent plane. Returns that mean length."""
    cdef Py_ssize_t i, k, axis
    cdef double chord
    for i in range(mesh.degree[v]):
        k = slot(mesh, v, i)
        spokes[i].x = spokes[i].y = 0
        for axis in range(3):
            chord = points[mesh.neighbour[k], axis] - points[v, axis]
            if period:
                chord -= period * rint(chord / period)
            spokes[i].x += chord * frames[v, 0, axis]
            spokes[i].y += chord * frames[v, 1, axis]
    return _weigh(mesh, v, spokes)


cdef double _weigh(Tables mesh, Py_ssize_t v, Spoke[::1] spokes) noexcept nogil:
    """Give them their lengths and weights, and scale them by their mean length, which it returns. A loop is two spokes
    that count half."""
    cdef Py_ssize_t i, k
    cdef double squares = 0, weights = 0, size
    for i in range(mesh.degree[v]):
        k = slot(mesh, v, i)
        spokes[i].length = mesh.length[mesh.edge[k]]
        spokes[i].weight = (min(abs(mesh.outward[k]), 1) + LEAST_WEIGHT) / (2 if mesh.neighbour[k] == v else 1)
        squares += spokes[i].weight * spokes[i].length ** 2
        weights += spokes[i].weight
    size = sqrt(squares / weights)
    for i in range(mesh.degree[v]):
        spokes[i].x, spokes[i].y, spokes[i].length = spokes[i].x / size, spokes[i].y / size, spokes[i].length / size
    return size


cdef double _largest_ratio(double[3] above, double[3] below) noexcept nogil:
    """The largest dᵀ above d / dᵀ below d over directions d, for symmetric 2×2 matrices given as (xx, xy, yy)."""
    cdef double determinant = max(below[0] * below[2] - below[1] ** 2, 1e-30)
    cdef double half_trace = (above[0] * below[2] + above[2] * below[0] - 2 * above[1] * below[1]) / 2
    cdef double spread = sqrt(max(half_trace**2 - determinant * (above[0] * above[2] - above[1] ** 2), 0))
    return (half_trace + spread) / determinant


cdef (double, double) _unfold(Spoke[::1] spokes, Py_ssize_t count) noexcept nogil:
    """Spokes that leave the tangent plane look too short in it, which magnifies the speed. Where that matters they are
    turned into the plane at their full length. Returns the damping of the constant and of the linear terms."""
    cdef double[3] flat = [0, 0, 0], unfolded = [0, 0, 0], products
    cdef double extent = 0, tilt, unfolding, factor
    cdef Py_ssize_t i, j
    for i in range(count):
        products = [spokes[i].x ** 2, spokes[i].x * spokes[i].y, spokes[i].y ** 2]
        spokes[i].stretch = spokes[i].length / max(sqrt(products[0] + products[2]), LEAST_SEEN * spokes[i].length)
        extent += spokes[i].weight * spokes[i].length ** 2
        for j in range(3):
            flat[j] += spokes[i].weight * products[j]
            unfolded[j] += spokes[i].weight * spokes[i].stretch ** 2 * products[j]
    tilt = 1 - (flat[0] + flat[2]) / extent
    unfolded[0] += CONSTANT_DAMPING * tilt**2 * extent
    unfolded[2] += CONSTANT_DAMPING * tilt**2 * extent
    unfolding = _largest_ratio(unfolded, flat) - LEAST_MAGNIFICATION**2
    unfolding = min(max(unfolding / (MOST_MAGNIFICATION**2 - LEAST_MAGNIFICATION**2), 0), 1)
    for i in range(count):
        factor = 1 + unfolding * (spokes[i].stretch - 1)
        spokes[i].x, spokes[i].y = factor * spokes[i].x, factor * spokes[i].y
    return (
        extent * (LEAST_CONSTANT_DAMPING + unfolding * CONSTANT_DAMPING * tilt**2),
        extent * (LEAST_LINEAR_DAMPING + LINEAR_DAMPING * tilt**2),
    )


cdef inline void _basis(Spoke spoke, double[4] values) noexcept nogil:
    """The line integrals of two constant fields, and of two linear ones with no divergence and no vorticity."""
    values[0], values[1], values[2], values[3] = spoke.x, spoke.y, (spoke.x**2 - spoke.y**2) / 2, spoke.x * spoke.y


cdef inline void _invert(double[4][4] matrix) noexcept nogil:
    """A positive definite matrix, in place, by Gauss-Jordan elimination."""
    cdef Py_ssize_t i, j, k
    cdef double factor
    for k in range(4):
        factor, matrix[k][k] = 1 / matrix[k][k], 1
        for j in range(4):
            matrix[k][j] *= factor
        for i in range(4):
            if i != k:
                factor, matrix[i][k] = matrix[i][k], 0
                for j in range(4):
                    matrix[i][j] -= factor * matrix[k][j]


cdef void _fit(
    Tables mesh, Py_ssize_t v, Spoke[::1] spokes, double size, double constant, double linear, double[:, ::1] factors
) noexcept nogil:
    """For each of the vertex's slots, what its u adds along each of the two axes."""
    cdef double[4][4] gram
    cdef double[4] basis
    cdef double factor
    cdef Py_ssize_t i, row, column, k
    for row in range(4):
        for column in range(4):
            gram[row][column] = (constant if row < 2 else linear) * (row == column)
    for i in range(mesh.degree[v]):
        _basis(spokes[i], basis)
        for row in range(4):
            for column in range(4):
                gram[row][column] += spokes[i].weight * basis[row] * basis[column]
    _invert(gram)
    for i in range(mesh.degree[v]):
        _basis(spokes[i], basis)
        k = slot(mesh, v, i)
        factor = spokes[i].weight / (size if mesh.outward[k] > 0 else -size)
        for row in range(2):
            for column in range(4):
                factors[row, k] += factor * gram[row][column] * basis[column]


def fit_factors(Tables mesh, const double[:, ::1] points, double period, const double[:, :, ::1] frames):
    """For each slot of the vertices whose `frames` (V×2×3) are given: what its u adds along each of the two axes."""
    cdef Spoke[::1] spokes = np.empty(mesh.most_spokes + 1, "f8, f8, f8, f8, f8")
    cdef double[:, ::1] factors = np.zeros((2, len(mesh.edge)))
    cdef double size, constant, linear
    cdef Py_ssize_t v
    require(len(points), mesh.vertex_count)
    require(mesh.vertex_count, len(frames))
    for v in range(len(frames)):
        size = _see_spokes(mesh, points, period, frames, v, spokes)
        constant, linear = _unfold(spokes, mesh.degree[v])
        _fit(mesh, v, spokes, size, constant, linear, factors)
    return factors.base


cdef void _lay_flat(Tables mesh, Py_ssize_t v, const int[::1] numbers, Spoke[::1] spokes) noexcept nogil:
    """Give the spokes their places in a plane, with the angles of the faces between them, scaled to a full turn if the
    fan closes. The x axis lies along the edge with the least of the `numbers`, so that all ranks agree on it."""
    cdef Py_ssize_t i, k, side, first = 0, count = mesh.degree[v], least = 0, order
    cdef double angle = 0, squares, start
    for i in range(count):
        k = slot(mesh, v, i)
        order = 2 * <Py_ssize_t>numbers[mesh.edge[k]] + (mesh.outward[k] < 0)
        if not i or order < least:
            first, least = i, order
        spokes[i].stretch = angle
        squares = 2 * (mesh.length[mesh.edge[k]] ** 2 + mesh.length[mesh.edge[slot(mesh, v, (i + 1) % count)]] ** 2)
        for side in range(3):
            squares -= mesh.length[mesh.sides[3 * mesh.face[k] + side]] ** 2
        angle += atan2(4 * mesh.area[mesh.face[k]], squares)
    start, angle = spokes[first].stretch, 2 * M_PI / angle if mesh.is_closed[v] else 1
    for i in range(count):
        spokes[i].length = mesh.length[mesh.edge[slot(mesh, v, i)]]
        spokes[i].x = spokes[i].length * cos((spokes[i].stretch - start) * angle)
        spokes[i].y = spokes[i].length * sin((spokes[i].stretch - start) * angle)


def flat_spokes(Tables mesh, const int[::1] numbers):
    """Each edge as a vector, in a plane of its tail's and in one of its head's (E×4). Only complete fans are right."""
    cdef Spoke[::1] spokes = np.empty(mesh.most_spokes + 1, "f8, f8, f8, f8, f8")
    cdef double[:, ::1] vectors = np.zeros((mesh.edge_count, 4))
    cdef Py_ssize_t v, i, k, end
    require(len(numbers), mesh.edge_count)
    for v in range(mesh.vertex_count):
        _lay_flat(mesh, v, numbers, spokes)
        for i in range(mesh.degree[v]):
            k = slot(mesh, v, i)
            end = mesh.outward[k] < 0
            vectors[mesh.edge[k], 2 * end] = (1 - 2 * end) * spokes[i].x
            vectors[mesh.edge[k], 2 * end + 1] = (1 - 2 * end) * spokes[i].y
    return vectors.base


def flat_fit(Tables mesh, const double[:, ::1] vectors, const double[::1] emphasis):
    """The same fit in those planes: what each edge's u adds to the velocity at its tail and at its head (E×4). A spoke
    counts with the larger `emphasis` of the faces beside it."""
    cdef Spoke[::1] spokes = np.empty(mesh.most_spokes + 1, "f8, f8, f8, f8, f8")
    cdef double[:, ::1] on_slots = np.zeros((2, len(mesh.edge))), factors = np.zeros((mesh.edge_count, 4))
    cdef double size, extent
    cdef Py_ssize_t v, i, k, e, end
    require(len(vectors), mesh.edge_count)
    require(vectors.shape[1], 4)
    require(len(emphasis), mesh.face_count)
    for v in range(mesh.vertex_count):
        for i in range(mesh.degree[v]):
            k = slot(mesh, v, i)
            e, end = mesh.edge[k], mesh.outward[k] < 0
            spokes[i].x, spokes[i].y = (1 - 2 * end) * vectors[e, 2 * end], (1 - 2 * end) * vectors[e, 2 * end + 1]
        size, extent = _weigh(mesh, v, spokes), 0
        for i in range(mesh.degree[v]):
            e = mesh.edge[slot(mesh, v, i)]
            spokes[i].weight *= max(emphasis[mesh.beside[2 * e]], emphasis[mesh.beside[2 * e + 1]])
            extent += spokes[i].weight * spokes[i].length ** 2
        _fit(mesh, v, spokes, size, extent * LEAST_CONSTANT_DAMPING, extent * LEAST_LINEAR_DAMPING, on_slots)
        for i in range(mesh.degree[v]):
            k = slot(mesh, v, i)
            e, end = mesh.edge[k], mesh.outward[k] < 0
            factors[e, 2 * end], factors[e, 2 * end + 1] = on_slots[0, k], on_slots[1, k]
    return factors.base


cdef inline (double, double) _in_frame(const double[:, :, ::1] frames, Py_ssize_t v, double[3] vector) noexcept nogil:
    return (
        vector[0] * frames[v, 0, 0] + vector[1] * frames[v, 0, 1] + vector[2] * frames[v, 0, 2],
        vector[0] * frames[v, 1, 0] + vector[1] * frames[v, 1, 1] + vector[2] * frames[v, 1, 2],
    )


def strain_effects(
    Tables mesh, const double[:, ::1] points, double period, const double[:, :, ::1] frames,
    const double[:, ::1] factors, const double[:, ::1] velocity,
):
    """Of the local `velocity`, take the mean strain D without its trace over the faces round each vertex whose `frames`
    are given. A flow with that strain and no speed at the vertex has the integral ½ e · D e along a spoke e.

    Returns three rows: what the `factors` fit to those integrals along each of the two axes, and their d0ᵀ W u.
    """
    cdef double[::1] x = np.empty(mesh.most_spokes + 1), y = x.copy(), vx = x.copy(), vy = x.copy()
    cdef double[:, ::1] out = np.empty((3, len(frames)))
    cdef double[3] chord, change
    cdef double area, xx, xy, integral, first, second, inflow
    cdef Py_ssize_t v, i, j, k, axis
    require(min(len(points), len(velocity)), mesh.vertex_count)
    require(mesh.vertex_count, len(frames))
    require(min(points.shape[1], velocity.shape[1]), 3)
    require(factors.shape[1], len(mesh.edge))
    for v in range(len(frames)):
        for i in range(mesh.degree[v]):
            j = mesh.neighbour[slot(mesh, v, i)]
            for axis in range(3):
                chord[axis], change[axis] = points[j, axis] - points[v, axis], velocity[j, axis] - velocity[v, axis]
                if period:
                    chord[axis] -= period * rint(chord[axis] / period)
            x[i], y[i] = _in_frame(frames, v, chord)
            vx[i], vy[i] = _in_frame(frames, v, change)
        area = xx = xy = first = second = inflow = 0  # xx and xy sum up 4 D over the area
        for i in range(mesh.degree[v] - (not mesh.is_closed[v])):
            j = i + 1 if i + 1 < mesh.degree[v] else 0
            area += mesh.area[mesh.face[slot(mesh, v, i)]]
            xx += vx[i] * y[j] + vy[i] * x[j] - vx[j] * y[i] - vy[j] * x[i]
            xy += vy[i] * y[j] - vx[i] * x[j] + vx[j] * x[i] - vy[j] * y[i]
        for i in range(mesh.degree[v]):
            k = slot(mesh, v, i)
            integral = copysign(1, mesh.outward[k]) * (xx * (x[i] ** 2 - y[i] ** 2) / 2 + xy * x[i] * y[i])
            first += factors[0, k] * integral
            second += factors[1, k] * integral
            inflow -= mesh.outward[k] * integral
        out[0, v], out[1, v], out[2, v] = first / (4 * area), second / (4 * area), inflow / (4 * area)
    return out.base
