"""Four numbers that are worked on together, with vector instructions where the build has them.

Cython takes `Lanes` for a double, so arithmetic is written as for one number, and plain numbers may take part in it.
Loops go through the vertices, edges, faces or rows in steps of 4.
"""

cdef extern from "lanes.h" nogil:
    ctypedef double Lanes

    Lanes in_every_lane(double x)
    double sum_of_lanes(Lanes x)
    Lanes magnitude(Lanes x)
    # x where the test is positive, and else 0.
    Lanes where_positive(Lanes test, Lanes x)
    Lanes choose(Lanes test, Lanes x, Lanes otherwise)
    # −x where the sign is negative, and else x.
    Lanes times_sign(Lanes sign, Lanes x)

    # values[first + lane], which must all exist.
    Lanes load "LOAD"(const double[::1] values, Py_ssize_t first)
    void store "STORE"(double[::1] values, Py_ssize_t first, Lanes x)
    # `load`, for an array that is read from its start to its end.
    Lanes stream "STREAM"(const double[::1] values, Py_ssize_t first)
    # `stream` and `store` for any length. Lanes beyond its end read as zero, and are not written.
    Lanes read "READ"(const double[::1] values, Py_ssize_t first)
    Lanes read_counts "READ_COUNTS"(const int[::1] counts, Py_ssize_t first)
    void write "WRITE"(double[::1] values, Py_ssize_t first, Lanes x)

    # values[table[first + lane * stride]]
    Lanes gather "GATHER"(const double[::1] values, const int[::1] table, Py_ssize_t first, Py_ssize_t stride)
    void add_at "ADD_AT"(double[::1] values, const int[::1] table, Py_ssize_t first, Py_ssize_t stride, Lanes x)
    # table[first + lane] − (start + lane)
    Lanes distance "DISTANCE"(const int[::1] table, Py_ssize_t first, Py_ssize_t start)

    # `load`, of floats or doubles as their `bytes` say. The direction 1 has the next page of memory brought into the
    # cache, and −1 the one before.
    Lanes load_either(const void* values, size_t bytes, Py_ssize_t size, Py_ssize_t first, int direction)
