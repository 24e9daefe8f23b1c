# distutils: extra_compile_args = -ffp-contract=off
"""The remesher's loops over the mesh that it is improving. Points are V×3, and triangles F×3.

No product is fused with a sum, so that each build makes the same mesh.
"""

import numpy as np

from libc.float cimport DBL_MIN

from psurfns.kernels.space cimport Vector, cross, dot, minus, norm, plus, row, set_row

ctypedef Py_ssize_t Index


cdef Index[:] _sorted_by(const Index[:] keys, const Index[:] order, Index count):
    """The entries of `order`, sorted by their keys below `count`. Those with equal keys keep their order."""
    cdef Index i
    cdef Index[:] starts = np.zeros(count + 1, np.intp), result = np.empty(len(order), np.intp)
    for i in range(len(order)):
        starts[keys[i] + 1] += 1
    for i in range(count):
        starts[i + 1] += starts[i]
    for i in range(len(order)):
        result[starts[keys[order[i]]]] = order[i]
        starts[keys[order[i]]] += 1
    return result


def edge_table(const Index[:, :] triangles, Index vertex_count):
    """Each edge's tail, head, left and right triangle, and left and right tip (6×E); and each side's edge (F×3).

    Edges are sorted by their lower and then their higher vertex. The tail is the lower one, but on the boundary.
    """
    cdef Index i, half, face, side, tail, head, edge = -1, last = 0, count = 3 * len(triangles)
    cdef Index[:] lower = np.empty(count, np.intp), higher = np.empty(count, np.intp)
    cdef Index[:, :] table = np.empty((6, count), np.intp), of_sides = np.empty((len(triangles), 3), np.intp)
    cdef bint is_new
    for face in range(len(triangles)):
        for side in range(3):
            tail, head = triangles[face, side], triangles[face, (side + 1) % 3]
            lower[3 * face + side], higher[3 * face + side] = min(tail, head), max(tail, head)
    cdef Index[:] order = _sorted_by(lower, _sorted_by(higher, np.arange(count), vertex_count), vertex_count)
    for i in range(count):
        half = order[i]
        face, side = half // 3, half % 3
        is_new, last = i == 0 or lower[half] != lower[last] or higher[half] != higher[last], half
        edge += is_new
        of_sides[face, side] = edge
        tail, head = triangles[face, side], triangles[face, (side + 1) % 3]
        if is_new or tail < head:
            table[0, edge], table[1, edge], table[2, edge] = tail, head, face
            table[4, edge] = triangles[face, (side + 2) % 3]
        if is_new or tail > head:
            table[3, edge], table[5, edge] = face, triangles[face, (side + 2) % 3]
    return table.base[:, : edge + 1], of_sides.base


def lengths(const double[:, :] points, const Index[:] tail, const Index[:] head):
    """The distance (N) between each tail and its head."""
    cdef Index i
    cdef double[:] result = np.empty(len(tail))
    for i in range(len(tail)):
        result[i] = norm(minus(row(points, head[i]), row(points, tail[i])))
    return result.base


def cosines(const double[:, :] points, const Index[:] tip, const Index[:] first, const Index[:] second):
    """The cosine (N) of the angle at each tip, between its first and its second vertex."""
    cdef Index i
    cdef Vector a, b
    cdef double[:] result = np.empty(len(tip))
    for i in range(len(tip)):
        a, b = minus(row(points, first[i]), row(points, tip[i])), minus(row(points, second[i]), row(points, tip[i]))
        result[i] = min(max(dot(a, b) / (norm(a) * norm(b) + DBL_MIN), -1), 1)
    return result.base


cdef inline Vector _side(const double[:, :] points, const Index[:, :] triangles, Index face, Index k) noexcept nogil:
    """From the triangle's first corner to its corner k."""
    return minus(row(points, triangles[face, k]), row(points, triangles[face, 0]))


def areas_and_diameters(const double[:, :] points, const Index[:, :] triangles):
    """The area of each triangle, and the diameter of its circumcircle (F each)."""
    cdef Index face
    cdef Vector a, b
    cdef double[:] areas = np.empty(len(triangles)), diameters = np.empty(len(triangles))
    for face in range(len(triangles)):
        a, b = _side(points, triangles, face, 1), _side(points, triangles, face, 2)
        areas[face] = norm(cross(a, b)) / 2
        diameters[face] = norm(a) * norm(b) * norm(minus(a, b)) / (2 * areas[face] + DBL_MIN)
    return areas.base, diameters.base


def corner_means(const double[:, :] vectors, const Index[:, :] triangles):
    """The mean (F×3) of the vectors (V×3) at each triangle's corners."""
    cdef Index face, axis
    cdef double[:, :] result = np.empty((len(triangles), 3))
    for face in range(len(triangles)):
        for axis in range(3):
            result[face, axis] = (
                vectors[triangles[face, 0], axis] + vectors[triangles[face, 1], axis]
                + vectors[triangles[face, 2], axis]
            ) / 3
    return result.base


def sums_round_vertices(const double[:, :] vectors, const Index[:, :] triangles, Index vertex_count):
    """The sum (V×3) of the vectors (F×3) of each vertex's triangles."""
    cdef Index face, k
    cdef double[:, :] result = np.zeros((vertex_count, 3))
    for face in range(len(triangles)):
        for k in range(3):
            set_row(result, triangles[face, k], plus(row(result, triangles[face, k]), 1, row(vectors, face)))
    return result.base


cdef inline double _alignment(
    const double[:, :] points, const Index[:, :] triangles, const double[:, :] normals, Index face
) noexcept nogil:
    cdef Vector side = _side(points, triangles, face, 1), area = cross(side, _side(points, triangles, face, 2))
    return dot(area, row(normals, face)) / (norm(area) + 2e-6 * dot(side, side) + DBL_MIN)


def alignments(const double[:, :] points, const Index[:, :] triangles, const double[:, :] normals):
    """The cosine (F) between each triangle and the surface's normal (F×3). It fades to zero with the area."""
    cdef Index face
    cdef double[:] result = np.empty(len(triangles))
    for face in range(len(triangles)):
        result[face] = _alignment(points, triangles, normals, face)
    return result.base


def add_moves_to_centres(
    const double[:, :] points, const Index[:, :] triangles, const double[:] density, const double[:, :] normals,
    double[:, :] moves,
):
    """Add each vertex's way to the centre of mass of its triangles, and keep the part across its normal (V×3)."""
    cdef Index face, k, vertex
    cdef Vector a, b, move, centre
    cdef double mass
    cdef double[:, :] moments = np.zeros((len(points), 4))  # about the vertex; the last column is the mass
    for face in range(len(triangles)):
        a, b = _side(points, triangles, face, 1), _side(points, triangles, face, 2)
        mass = norm(cross(a, b)) * density[face] + DBL_MIN
        centre = plus(row(points, triangles[face, 0]), 1.0 / 3, plus(a, 1, b))
        for k in range(3):
            vertex = triangles[face, k]
            set_row(moments, vertex, plus(row(moments, vertex), mass, minus(centre, row(points, vertex))))
            moments[vertex, 3] += mass
    for vertex in range(len(points)):
        move = plus(row(moves, vertex), 1 / moments[vertex, 3], row(moments, vertex))
        set_row(moves, vertex, plus(move, -dot(move, row(normals, vertex)), row(normals, vertex)))


def take_back_folds(
    const double[:, :] before, const double[:, :] normals_before, double[:, :] after, const double[:, :] normals_after,
    const Index[:, :] triangles, unsigned char[:] made, double least,
):
    """Undo, in `after` and `made` (V), the moves that bring a triangle's alignment further down below `least`.

    Returns whether there were any.
    """
    cdef Index face, k, vertex, sweep = 0, last_sweep = 0
    cdef Index[:] changed = np.empty(len(before), np.intp)  # the last sweep that must look at the vertex's triangles
    cdef double alignment
    for vertex in range(len(before)):
        changed[vertex] = 0 if made[vertex] else -1
        if not made[vertex]:
            set_row(after, vertex, row(before, vertex))
    while sweep <= last_sweep:  # ends, since each sweep but the last takes back a move
        for face in range(len(triangles)):
            if max(changed[triangles[face, 0]], changed[triangles[face, 1]], changed[triangles[face, 2]]) < sweep:
                continue
            alignment = _alignment(after, triangles, normals_after, face)
            if alignment < least and alignment < _alignment(before, triangles, normals_before, face):
                for k in range(3):
                    vertex = triangles[face, k]
                    if made[vertex]:
                        set_row(after, vertex, row(before, vertex))
                        made[vertex], changed[vertex], last_sweep = False, sweep + 1, sweep + 1
        sweep += 1
    return last_sweep > 0


def merging_folds_nothing(
    const double[:, :] before, const double[:, :] normals_before, const double[:, :] after,
    const double[:, :] normals_after, const Index[:, :] triangles, const Index[:] pair, Index pair_count, double least,
):
    """Whether the worst triangle round each pair of vertices is aligned to `least`, or no worse, once they are one.

    `pair` (V) is the number of each vertex's pair, or −1. No triangle touches two pairs.
    """
    cdef Index face, a, b, c, owner
    cdef double[:] worst_before = np.full(pair_count, least), worst_after = np.ones(pair_count)
    for face in range(len(triangles)):
        a, b, c = pair[triangles[face, 0]], pair[triangles[face, 1]], pair[triangles[face, 2]]
        owner = max(a, b, c)
        if owner >= 0:
            worst_before[owner] = min(worst_before[owner], _alignment(before, triangles, normals_before, face))
            if (a >= 0) + (b >= 0) + (c >= 0) == 1:
                worst_after[owner] = min(worst_after[owner], _alignment(after, triangles, normals_after, face))
    return worst_after.base >= worst_before.base


def collapsible(
    const Index[:] tail, const Index[:] head, Index vertex_count, const Index[:] candidates, const Index[:] faces
):
    """Which candidates (N) among the edges to collapse, earlier ones first. `faces` (N) counts their triangles.

    The ends of one that is taken have no common neighbour but those triangles' tips, so that the topology stays; and
    they are not at or next to the ends of another.
    """
    cdef Index i, j, a, b, shared, count = len(tail)
    ends = np.concatenate([tail, head])
    cdef Index[:] starts = np.r_[0, np.cumsum(np.bincount(ends, minlength=vertex_count))]
    cdef Index[:] neighbours = _sorted_by(ends, np.arange(2 * count), vertex_count)
    cdef Index[:] seen_by = np.full(vertex_count, -1)
    cdef unsigned char[:] is_near = np.zeros(vertex_count, bool), taken = np.zeros(len(candidates), bool)
    for j in range(2 * count):
        neighbours[j] = head[neighbours[j]] if neighbours[j] < count else tail[neighbours[j] - count]
    for i in range(len(candidates)):
        a, b, shared = tail[candidates[i]], head[candidates[i]], 0
        if is_near[a] or is_near[b] or (faces[i] == 2 and starts[a + 1] - starts[a] + starts[b + 1] - starts[b] <= 6):
            continue
        for j in range(starts[a], starts[a + 1]):
            seen_by[neighbours[j]] = i
        for j in range(starts[b], starts[b + 1]):
            shared += seen_by[neighbours[j]] == i
        if shared == faces[i]:
            taken[i] = True
            for j in range(starts[a], starts[a + 1]):
                is_near[neighbours[j]] = True
            for j in range(starts[b], starts[b + 1]):
                is_near[neighbours[j]] = True
    return taken.base


def disjoint_rows(const Index[:, :] claims, Index count):
    """Which rows (N) of `claims` (N×K, below `count`) to take so that none shares an entry, earlier rows first."""
    cdef Index i, k
    cdef unsigned char[:] claimed = np.zeros(count, bool), taken = np.ones(len(claims), bool)
    for i in range(len(claims)):
        for k in range(claims.shape[1]):
            taken[i] &= not claimed[claims[i, k]]
        for k in range(claims.shape[1]):
            claimed[claims[i, k]] |= taken[i]
    return taken.base


def grade(double[:] sizes, const Index[:] tail, const Index[:] head, const double[:] growth):
    """Lower the sizes (V) until they differ along each edge (E) by no more than its `growth`, within 1 %."""
    cdef Index i, edge, a, b
    cdef bint has_changed = True, backwards = False
    while has_changed:  # ends, since each pass lowers a size by 1 % and none falls below the least
        has_changed, backwards = False, not backwards
        for i in range(len(tail)):
            edge = len(tail) - 1 - i if backwards else i
            a, b = tail[edge], head[edge]
            if sizes[b] < sizes[a]:
                a, b = b, a
            if sizes[a] + growth[edge] < 0.99 * sizes[b]:
                sizes[b], has_changed = sizes[a] + growth[edge], True
