"""Points and vectors in space, one at a time."""

from libc.float cimport DBL_MIN
from libc.math cimport sqrt

ctypedef struct Vector:
    double x, y, z


cdef inline Vector row(const double[:, :] rows, Py_ssize_t i) noexcept nogil:
    return Vector(rows[i, 0], rows[i, 1], rows[i, 2])


cdef inline void set_row(double[:, :] rows, Py_ssize_t i, Vector a) noexcept nogil:
    rows[i, 0], rows[i, 1], rows[i, 2] = a.x, a.y, a.z


cdef inline Vector minus(Vector a, Vector b) noexcept nogil:
    return Vector(a.x - b.x, a.y - b.y, a.z - b.z)


cdef inline Vector plus(Vector a, double factor, Vector b) noexcept nogil:
    """a + factor · b"""
    return Vector(a.x + factor * b.x, a.y + factor * b.y, a.z + factor * b.z)


cdef inline Vector between(Vector a, Vector b, double fraction) noexcept nogil:
    return plus(a, fraction, minus(b, a))


cdef inline double dot(Vector a, Vector b) noexcept nogil:
    return a.x * b.x + a.y * b.y + a.z * b.z


cdef inline Vector cross(Vector a, Vector b) noexcept nogil:
    return Vector(a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x)


cdef inline double norm(Vector a) noexcept nogil:
    return sqrt(dot(a, a))


cdef inline double fraction_along(Vector point, Vector tail, Vector head) noexcept nogil:
    """From 0 to 1: where the segment comes nearest to the point."""
    cdef Vector side = minus(head, tail)
    return min(max(dot(minus(point, tail), side) / (dot(side, side) + DBL_MIN), 0), 1)
