"""The tables of a rank's patch, from which all other loops work. tables.pxd describes them.

A *spoke* is an edge as one of its ends sees it. The spokes of a vertex make its *fan*, and are listed
counter-clockwise. On a patch, only the fans of owned vertices and of their neighbours are complete.
"""

cimport cython

import numpy as np


@cython.final
cdef class Tables:
    def __init__(self, mesh, weight, area, corner_areas, vertex_areas, is_boundary_vertex):
        """`mesh` is a Triangulation. The `corner_areas` (3F) round each vertex add up to its `vertex_areas`."""
        self.vertex_count, self.edge_count, self.face_count = len(vertex_areas), len(weight), len(area)
        self.ends, self.corners, self.sides = (
            _in_fours(rows).ravel() for rows in (mesh.edges, mesh.faces, mesh.face_edges)
        )
        self.length, self.weight, self.area = mesh.lengths, weight, area
        against = _in_fours(mesh.face_signs < 0).view(np.uint8)
        self.side_pattern = sum(against[:, lane] << lane for lane in range(4)).ravel()
        self.sign_patterns = 1.0 - 2 * (np.arange(16)[:, None] >> np.arange(4) & 1).ravel()

        self.degree = degree = np.bincount(mesh.edges.ravel(), minlength=self.vertex_count).astype(np.intc)
        self.most_spokes = degree.max(initial=0)
        starts = 4 * np.append(0, np.cumsum(_in_fours(degree).max(axis=1), dtype=np.int64))
        if starts.max() > np.iinfo(np.intc).max:
            raise MemoryError
        self.starts = starts.astype(np.intc)
        self.edge, self.neighbour, self.face = (np.zeros(starts.max(), np.intc) for _ in range(3))
        self.outward, self.position = (_aligned_zeros(starts.max()) for _ in range(2))
        self.is_closed = np.ones(self.vertex_count)
        walk = _Walk(self, mesh.face_signs.ravel(), corner_areas, vertex_areas)
        self.open_fans = np.flatnonzero(is_boundary_vertex).astype(np.intc)

        faces = np.asarray(walk.halves).reshape(-1, 2) // 3
        self.border = border = np.flatnonzero(np.minimum(*faces.T) < 0).astype(np.intc)
        self.border_sign = np.where(faces[border, 0] < 0, -1.0, 1.0)
        faces[border] = faces[border].max(axis=1, keepdims=True)
        self.beside = _in_fours(faces).ravel()

    def connections(self):
        """The mesh's `edges`, `faces` and `face_edges`, as views of these tables."""
        return (
            self.ends.base.reshape(-1, 2)[: self.edge_count],
            self.corners.base.reshape(-1, 3)[: self.face_count],
            self.sides.base.reshape(-1, 3)[: self.face_count],
        )

    def count_faces_beside(self):
        """For each edge: 2, or 1 at a border; but 0 if one face lies on both its sides, so that d1 does not see it."""
        counts = 2 * np.not_equal(*np.reshape(self.beside[: 2 * self.edge_count], (-1, 2)).T).view(np.int8)
        counts[self.border] = 1
        return counts

    @property
    def degrees(self):
        return np.asarray(self.degree)

    def spokes(self, chosen):
        """For the spokes of the `chosen` vertices, fan after fan: their slot, their edge, their far end, and sW."""
        cdef const Py_ssize_t[::1] vertices = np.ascontiguousarray(chosen, np.intp)
        cdef Py_ssize_t[::1] slots = np.empty(self.degrees[chosen].sum(), np.intp)
        cdef Py_ssize_t i, k, count = 0
        for i in range(len(vertices)):
            for k in range(self.degree[vertices[i]]):
                slots[count] = slot(self, vertices[i], k)
                count += 1
        places = slots.base
        return places, self.edge.base[places], self.neighbour.base[places], self.outward.base[places]


def _aligned_zeros(count):
    """No four of them lie across two lines of the cache."""
    spare = np.zeros(count + 7)
    return spare[(64 - spare.ctypes.data % 64) % 64 // 8 :][:count]


def _in_fours(rows):
    """The rows (n×…) in groups (n/4×4×…), with zeros after the last."""
    groups = np.zeros(((len(rows) + 4 - 1) // 4, 4, *rows.shape[1:]), rows.dtype)
    groups.reshape(4 * len(groups), *rows.shape[1:])[: len(rows)] = rows
    return groups


@cython.final
cdef class _Walk:
    """Fills the slots. Side k of face f is the half-edge 3f + k."""

    cdef Tables mesh
    cdef const signed char[::1] signs
    cdef const double[::1] corner_areas, vertex_areas
    cdef readonly int[::1] halves  # to the left and right of each edge, or −1
    cdef int[::1] filled  # how many of its spokes each vertex has so far

    def __init__(self, Tables mesh, signs, corner_areas, vertex_areas):
        cdef Py_ssize_t half, e, v
        self.mesh, self.signs, self.corner_areas, self.vertex_areas = mesh, signs, corner_areas, vertex_areas
        self.halves, self.filled = np.full(2 * mesh.edge_count, -1, np.intc), np.zeros(mesh.vertex_count, np.intc)
        for half in range(3 * mesh.face_count):
            self.halves[2 * mesh.sides[half] + (self.signs[half] < 0)] = half
        for e in range(mesh.edge_count):  # an open fan begins at a half-edge that has no twin
            if min(self.halves[2 * e], self.halves[2 * e + 1]) < 0:
                self.go_round(max(self.halves[2 * e], self.halves[2 * e + 1]))
        for half in range(3 * mesh.face_count):
            if not self.filled[mesh.corners[half]]:
                self.go_round(half)
        for v in range(mesh.vertex_count):
            self.pad(v)

    cdef void go_round(self, Py_ssize_t first) noexcept:
        cdef Py_ssize_t half = first, v = self.mesh.corners[first], before
        cdef double passed = 0
        while True:
            before = half - 1 if half % 3 else half + 2
            self.add_spoke(v, half, self.signs[half], passed)
            passed += self.corner_areas[half] / self.vertex_areas[v]
            half = self.halves[2 * self.mesh.sides[before] + (self.signs[before] > 0)]
            if half < 0:
                self.add_spoke(v, before, -self.signs[before], passed)
                self.mesh.is_closed[v] = 0
            if half < 0 or half == first:
                return

    cdef inline void add_spoke(self, Py_ssize_t v, Py_ssize_t half, int sign, double position) noexcept:
        cdef Py_ssize_t k = slot(self.mesh, v, self.filled[v]), e = self.mesh.sides[half]
        self.mesh.edge[k], self.mesh.neighbour[k], self.mesh.face[k] = e, self.mesh.ends[2 * e + (sign > 0)], half // 3
        self.mesh.outward[k], self.mesh.position[k] = sign * self.mesh.weight[e], position
        self.filled[v] += 1

    cdef void pad(self, Py_ssize_t v) except *:
        cdef Tables mesh = self.mesh
        cdef Py_ssize_t k
        if self.filled[v] != mesh.degree[v]:
            raise ValueError("the faces round a vertex make more than one fan")
        for k in range(slot(mesh, v, mesh.degree[v]), first_slot(mesh, v + 4), 4):
            mesh.edge[k], mesh.neighbour[k], mesh.face[k] = mesh.edge[k - 4], v, mesh.face[k - 4]
