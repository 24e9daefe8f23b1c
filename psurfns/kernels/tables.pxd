"""Tables of indices go on with zeros up to a whole number of fours."""

cimport cython


@cython.final
cdef class Tables:
    cdef readonly Py_ssize_t vertex_count, edge_count, face_count, most_spokes

    # Two for each edge: its tail and head, and the faces to its left and right. An edge with one face has it twice.
    cdef const int[::1] ends, beside
    cdef const double[::1] length, weight
    # The edges with one face, and +1 where that lies to the left, or else −1.
    cdef const int[::1] border
    cdef const double[::1] border_sign

    # Three for each face, counter-clockwise: its corners, and the sides that leave them.
    cdef const int[::1] corners, sides
    cdef const double[::1] area
    # For each side of each four faces: which of the 16 `sign_patterns` has +1 for the edges that run that way too.
    cdef const unsigned char[::1] side_pattern
    cdef const double[::1] sign_patterns

    # For each vertex: the number of its spokes, and 1 if its fan closes, or else 0. And the vertices on the boundary.
    cdef const int[::1] degree, open_fans
    cdef double[::1] is_closed
    # For each four vertices: their first slot. Their first spokes lie side by side, then their second ones, and so on.
    cdef const int[::1] starts

    # For each slot: the spoke's edge, its far end, the face after it, sW with s = +1 if the edge points away and −1 if
    # not, and the share of the vertex's area that lies before it. The last spoke of an open fan repeats the face before
    # it. A fan that is shorter than its fellows repeats its last spoke, with no weight and with itself for the far end.
    cdef int[::1] edge, neighbour, face
    cdef double[::1] outward, position


cdef inline Py_ssize_t slot(Tables mesh, Py_ssize_t vertex, Py_ssize_t spoke) noexcept nogil:
    return mesh.starts[<size_t>vertex // 4] + 4 * spoke + <size_t>vertex % 4


cdef inline Py_ssize_t first_slot(Tables mesh, Py_ssize_t vertex) noexcept nogil:
    """Of the four vertices from this one on. Their slots end where those of the next four begin."""
    return mesh.starts[<size_t>vertex // 4]


cdef inline Py_ssize_t signs_at(Tables mesh, Py_ssize_t face, Py_ssize_t side) noexcept nogil:
    """Where `sign_patterns` has the signs of that side, for the four faces from this one on."""
    return 4 * mesh.side_pattern[3 * (<size_t>face // 4) + side]


cdef inline void require(Py_ssize_t found, Py_ssize_t least) except *:
    """The loops check no index, so their callers' arrays are checked once."""
    if found < least:
        raise ValueError(f"an array has {found} rows, where {least} are needed")
