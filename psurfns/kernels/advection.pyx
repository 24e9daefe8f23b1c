"""The factors of the advection term; physics/advection.py puts them together. All arrays are local."""

from libc.math cimport copysign

from psurfns.kernels.lanes cimport (
    Lanes, add_at, distance, gather, in_every_lane, load, magnitude, read, store, stream, where_positive, write,
)
from psurfns.kernels.tables cimport Tables, first_slot, require, signs_at, slot

import numpy as np


cdef inline double _star_entry(
    Tables mesh, const unsigned char[::1] crossed, bint adjoint, Py_ssize_t v, Py_ssize_t i, Py_ssize_t j
) noexcept nogil:
    """What u on the spoke in slot j gives Tu on that in slot i. `star` has the formulas."""
    cdef Py_ssize_t first = slot(mesh, v, 0), last = slot(mesh, v, mesh.degree[v] - 1)
    cdef double factor = copysign(1, mesh.outward[i]) * mesh.outward[j], at_first, width, own
    if mesh.is_closed[v]:
        return factor * (mesh.position[j] - mesh.position[i] + (0.5 if j < i else 0 if j == i else -0.5))
    if adjoint:
        i, j, factor = j, i, -factor
    at_first = crossed[mesh.edge[first]] * mesh.length[mesh.edge[first]]
    width = at_first + crossed[mesh.edge[last]] * mesh.length[mesh.edge[last]]
    own = 0 if i == first else 1 if i == last else 0.5
    return factor * ((own if j == i else <double>(j < i)) - (at_first / width if width else mesh.position[i]))


def star(Tables mesh, const double[::1] form, const unsigned char[::1] crossed, bint adjoint=False):
    """The TRiSK star Tu, or its `adjoint` −W⁻¹TᵀWu. It is right on the edges whose ends have complete fans.

    With the fluxes F = sWu along its spokes and their positions P, a closed fan gives its spoke i

        sᵢ [Σ_{j<i} F_j + ½Fᵢ − (Pᵢ + ½) ΣF + Σ P_j F_j],

    which is its own adjoint. An open fan gives sᵢ [Σ_{j<i} F_j + oᵢFᵢ − βᵢ ΣF]. Here o is 0 at the first spoke, 1 at
    the last and ½ between them. β is P between two walls; but if fluid has `crossed` the first or the last edge, it is
    the first one's share of the length that is crossed.
    """
    cdef Py_ssize_t v, k, i, j, first, stop
    cdef Lanes flux, whole, moment, closed, outward, fall
    cdef double[::1] out = np.zeros(mesh.edge_count), passed = np.empty(4 * mesh.most_spokes)
    require(min(len(form), len(crossed)), mesh.edge_count)
    for v in range(0, mesh.vertex_count, 4):
        first, stop = first_slot(mesh, v), first_slot(mesh, v + 4)
        whole = moment = in_every_lane(0)
        for k in range(first, stop, 4):
            flux = stream(mesh.outward, k) * gather(form, mesh.edge, k, 1)
            store(passed, k - first, whole + 0.5 * flux)
            whole += flux
            moment += stream(mesh.position, k) * flux
        moment, closed = moment - 0.5 * whole, read(mesh.is_closed, v)
        for k in range(first, stop, 4):
            outward = closed * load(mesh.outward, k)
            fall = load(passed, k - first) + moment - load(mesh.position, k) * whole
            add_at(out, mesh.edge, k, 1, where_positive(outward, fall) - where_positive(-outward, fall))
    for k in range(len(mesh.open_fans)):
        v = mesh.open_fans[k]
        for i in range(slot(mesh, v, 0), slot(mesh, v, mesh.degree[v]), 4):
            for j in range(slot(mesh, v, 0), slot(mesh, v, mesh.degree[v]), 4):
                out[mesh.edge[i]] += _star_entry(mesh, crossed, adjoint, v, i, j) * form[mesh.edge[j]]
    return out.base


def star_entries(Tables mesh, const unsigned char[::1] crossed, bint adjoint, Py_ssize_t owned):
    """The rows of `star` for the owned edges, as (values, columns, offsets). Entries that share a place add up."""
    cdef Py_ssize_t v, i, j, row
    others = np.subtract(mesh.degree, mesh.is_closed).astype(np.intc)  # a closed fan has no diagonal
    offsets = np.append(0, np.cumsum(np.add(*others[np.reshape(mesh.ends[: 2 * owned], (owned, 2)).T])))
    cdef Py_ssize_t[::1] filled = offsets.copy()
    cdef int[::1] columns = np.empty(offsets[owned], np.intc)
    cdef double[::1] values = np.empty(offsets[owned])
    require(len(crossed), mesh.edge_count)
    for v in range(mesh.vertex_count):
        for i in range(slot(mesh, v, 0), slot(mesh, v, mesh.degree[v]), 4):
            row = mesh.edge[i]
            for j in range(slot(mesh, v, 0), slot(mesh, v, mesh.degree[v] if row < owned else 0), 4):
                if i != j or not mesh.is_closed[v]:
                    columns[filled[row]] = mesh.edge[j]
                    values[filled[row]] = _star_entry(mesh, crossed, adjoint, v, i, j)
                    filled[row] += 1
    return values.base, columns.base, offsets


def mean_round_vertices(Tables mesh, const double[::1] values):
    """Σ (P_{k+1} − P_k) ω_k: the mean of values on the faces, by their shares of each vertex's area."""
    cdef Py_ssize_t v, k
    cdef Lanes total, before, after
    cdef double[::1] out = np.empty(mesh.vertex_count)
    require(len(values), mesh.face_count)
    for v in range(0, mesh.vertex_count, 4):
        total = before = in_every_lane(0)
        for k in range(first_slot(mesh, v), first_slot(mesh, v + 4), 4):
            after = gather(values, mesh.face, k, 1)
            total += stream(mesh.position, k) * (before - after)
            before = after
        write(out, v, total + before)
    return out.base


cdef inline void _wedge(
    Tables mesh, int pairs, const double[::1] values, const double[::1] form, const double[::1] other_values,
    const double[::1] other_form, double[::1] out,
) noexcept nogil:
    cdef Py_ssize_t f, side
    cdef Lanes mean, other_mean
    cdef Lanes[3] sign, along
    for f in range(0, mesh.face_count, 4):
        mean = other_mean = in_every_lane(0)
        for side in range(3 if pairs else 0):
            mean += gather(values, mesh.corners, 3 * f + side, 3)
            if pairs == 2:
                other_mean += gather(other_values, mesh.corners, 3 * f + side, 3)
        for side in range(3):
            along[side] = gather(form, mesh.sides, 3 * f + side, 3)
            along[side] *= mean if pairs else in_every_lane(3)
            if pairs == 2:
                along[side] += other_mean * gather(other_form, mesh.sides, 3 * f + side, 3)
            sign[side] = load(mesh.sign_patterns, signs_at(mesh, f, side))
            along[side] *= sign[side] * (1.0 / 18)
        add_at(out, mesh.sides, 3 * f, 3, sign[0] * (along[2] - along[1]))
        add_at(out, mesh.sides, 3 * f + 1, 3, sign[1] * (along[0] - along[2]))
        add_at(out, mesh.sides, 3 * f + 2, 3, sign[2] * (along[1] - along[0]))


def wedge(
    Tables mesh, const double[::1] values, const double[::1] form, const double[::1] other_values=None,
    const double[::1] other_form=None,
):
    """M(w) a, where bᵀM(w)a = ∫ w̄ a∧b, and w̄ is the mean of the `values` at each face's corners; plus another such.

    With a face's sides taken counter-clockwise, its side k gets w̄ (a_{k−1} − a_{k+1}) / 6. No values stand for w = 1.
    """
    cdef double[::1] out = np.zeros(mesh.edge_count)
    require(len(form), mesh.edge_count)
    if values is None:
        _wedge(mesh, 0, form, form, form, form, out)
    elif other_form is None:
        require(len(values), mesh.vertex_count)
        _wedge(mesh, 1, values, form, values, form, out)
    else:
        require(min(len(values), len(other_values)), mesh.vertex_count)
        require(len(other_form), mesh.edge_count)
        _wedge(mesh, 2, values, form, other_values, other_form, out)
    return out.base


def exchange_rates(Tables mesh, const double[::1] flux, const double[::1] scale):
    """For each vertex v: Σ c_v c_w |flux| over its spokes to other vertices w, where c is the `scale`."""
    cdef Py_ssize_t v, k
    cdef Lanes total
    cdef double[::1] out = np.empty(mesh.vertex_count)
    require(len(flux), mesh.edge_count)
    require(len(scale), mesh.vertex_count)
    for v in range(0, mesh.vertex_count, 4):
        total = in_every_lane(0)
        for k in range(first_slot(mesh, v), first_slot(mesh, v + 4), 4):
            total += where_positive(
                magnitude(distance(mesh.neighbour, k, v)),
                gather(scale, mesh.neighbour, k, 1) * magnitude(gather(flux, mesh.edge, k, 1)),
            )
        write(out, v, read(scale, v) * total)
    return out.base
