"""The factors of the advection term; physics/advection.py puts them together. All arrays are local.

Between the star and its adjoint a 1-form lies *on the spokes*: it has a row for each slot, and counts away from the
vertex. So each loop reads and writes its own fans, and only the last one adds to the edges.
"""

from libc.math cimport copysign

from psurfns.kernels.lanes cimport (
    Lanes, add_at, choose, distance, gather, in_every_lane, load, magnitude, read, read_counts, store, stream,
    times_sign, where_positive, write,
)
from psurfns.kernels.tables cimport Tables, first_slot, require, slot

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


cdef inline void _star(
    Tables mesh, bint adjoint, const double[::1] form, const double[::1] potential, const unsigned char[::1] crossed,
    double[::1] passed, double[::1] out,
) noexcept nogil:
    cdef Py_ssize_t v, k, i, j, first, stop
    cdef double along
    cdef Lanes flux, whole, moment, centre, closed, fall
    for v in range(0, mesh.vertex_count, 4):
        first, stop = first_slot(mesh, v), first_slot(mesh, v + 4)
        whole = moment = centre = in_every_lane(0)
        if adjoint:
            centre = read(potential, v)
        for k in range(first, stop, 4):
            if adjoint:
                flux = magnitude(stream(mesh.outward, k)) * (gather(potential, mesh.neighbour, k, 1) - centre)
                flux += stream(form, k)
            else:
                flux = stream(mesh.outward, k) * gather(form, mesh.edge, k, 1)
            store(passed, k - first, whole + 0.5 * flux)
            whole += flux
            moment += stream(mesh.position, k) * flux
        moment, closed = moment - 0.5 * whole, read(mesh.is_closed, v)
        for k in range(first, stop, 4):
            fall = load(passed, k - first) + moment - load(mesh.position, k) * whole
            fall = where_positive(closed * magnitude(load(mesh.outward, k)), fall)
            add_at(out, mesh.edge, k, 1, times_sign(load(mesh.outward, k), fall))
    for k in range(len(mesh.open_fans)):
        v = mesh.open_fans[k]
        for j in range(slot(mesh, v, 0), slot(mesh, v, mesh.degree[v]), 4):
            if adjoint:
                along = form[j] / mesh.outward[j]
                along += copysign(1, mesh.outward[j]) * (potential[mesh.neighbour[j]] - potential[v])
            else:
                along = form[mesh.edge[j]]
            for i in range(slot(mesh, v, 0), slot(mesh, v, mesh.degree[v]), 4):
                out[mesh.edge[i]] += _star_entry(mesh, crossed, adjoint, v, i, j) * along


def star(Tables mesh, const double[::1] form, const unsigned char[::1] crossed):
    """The TRiSK star Tu. It is right on the edges whose ends have complete fans.

    With the fluxes F = sWu along its spokes and their positions P, a closed fan gives its spoke i

        sᵢ [Σ_{j<i} F_j + ½Fᵢ − (Pᵢ + ½) ΣF + Σ P_j F_j],

    which is its own adjoint. An open fan gives sᵢ [Σ_{j<i} F_j + oᵢFᵢ − βᵢ ΣF]. Here o is 0 at the first spoke, 1 at
    the last and ½ between them. β is P between two walls; but if fluid has `crossed` the first or the last edge, it is
    the first one's share of the length that is crossed.
    """
    cdef double[::1] out = np.zeros(mesh.edge_count)
    require(min(len(form), len(crossed)), mesh.edge_count)
    _star(mesh, False, form, form, crossed, np.empty(4 * mesh.most_spokes), out)
    return out.base


def adjoint_star(Tables mesh, const double[::1] flux, const double[::1] potential, const unsigned char[::1] crossed):
    """−W⁻¹TᵀW (W⁻¹m + d0 φ) on the edges, of a `flux` m on the spokes, with zeros in the slots that pad."""
    cdef double[::1] out = np.zeros(mesh.edge_count)
    require(len(flux), len(mesh.edge))
    require(len(potential), mesh.vertex_count)
    require(len(crossed), mesh.edge_count)
    _star(mesh, True, flux, potential, crossed, np.empty(4 * mesh.most_spokes), out)
    return out.base


def star_entries(Tables mesh, const unsigned char[::1] crossed, bint adjoint, Py_ssize_t owned):
    """The owned rows of T or of −W⁻¹TᵀW, as (values, columns, offsets). Entries that share a place add up."""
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


def onto_spokes(Tables mesh, const double[::1] form, const double[::1] scale):
    """A 1-form a on the spokes, and c d0ᵀW a, where c is the `scale` of each vertex."""
    cdef Py_ssize_t v, k
    cdef Lanes along, outward, total
    cdef double[::1] out = np.empty(len(mesh.edge)), inflow = np.empty(mesh.vertex_count)
    require(len(form), mesh.edge_count)
    require(len(scale), mesh.vertex_count)
    for v in range(0, mesh.vertex_count, 4):
        total = in_every_lane(0)
        for k in range(first_slot(mesh, v), first_slot(mesh, v + 4), 4):
            along, outward = gather(form, mesh.edge, k, 1), stream(mesh.outward, k)
            store(out, k, times_sign(outward, along))
            total -= outward * along
        write(inflow, v, read(scale, v) * total)
    return out.base, inflow.base


def onto_edges(Tables mesh, const double[::1] form):
    """A 1-form on the spokes, as the tail of each edge has it."""
    cdef Py_ssize_t k
    cdef double[::1] out = np.zeros(mesh.edge_count)
    require(len(form), len(mesh.edge))
    for k in range(0, len(mesh.edge), 4):
        add_at(out, mesh.edge, k, 1, where_positive(stream(mesh.outward, k), stream(form, k)))
    return out.base


def wedge(
    Tables mesh, const double[::1] values, const double[::1] form, const double[::1] potential, const double[::1] scale,
    double[::1] out, bint adds=False,
):
    """m = M(w) (a + d0 φ) on the spokes, and c d0ᵀm. Here bᵀM(w)a = ∫ w̄ a∧b, with the mean w̄ of each face's corners.

    The `form` a lies on the spokes and must be closed, as the star of a flow without divergence is. Then the rises r
    of a + d0 φ along two spokes tell that along the third side of their face, and the face between the spokes j and
    k = j + 1 gives w̄ (r_j − 2r_k) / 6 to j, and w̄ (2r_j − r_k) / 6 to k. The slots that pad a fan get zero.
    If it `adds`, m includes what `out` held; otherwise `out` may be the form itself.
    """
    cdef Py_ssize_t v, k, first, stop
    cdef Lanes own, centre, closed, spokes_left, mean, flux, for_next, handed_on, for_first, total
    cdef Lanes rise, first_rise, next_rise, value, first_value, next_value
    cdef double[::1] inflow = np.empty(mesh.vertex_count)
    require(min(len(values), len(potential), len(scale)), mesh.vertex_count)
    require(min(len(form), len(out)), len(mesh.edge))
    for v in range(0, mesh.vertex_count, 4):
        first, stop = first_slot(mesh, v), first_slot(mesh, v + 4)
        own, centre, closed = read(values, v), read(potential, v), read(mesh.is_closed, v)
        rise = first_rise = stream(form, first) + gather(potential, mesh.neighbour, first, 1) - centre
        value = first_value = gather(values, mesh.neighbour, first, 1)
        spokes_left = read_counts(mesh.degree, v)
        handed_on = for_first = total = in_every_lane(0)
        for k in range(first, stop, 4):
            next_rise, next_value, spokes_left = first_rise, first_value, spokes_left - 1
            if k + 4 < stop:
                next_rise = stream(form, k + 4) + gather(potential, mesh.neighbour, k + 4, 1) - centre
                next_rise = choose(spokes_left, next_rise, first_rise)
                next_value = choose(spokes_left, gather(values, mesh.neighbour, k + 4, 1), first_value)
            mean = where_positive(spokes_left + closed, (own + value + next_value) * (1.0 / 18))
            flux, for_next = handed_on + mean * (rise - 2 * next_rise), mean * (2 * rise - next_rise)
            if adds:
                flux += stream(out, k)
            store(out, k, flux)
            total += flux
            handed_on = where_positive(spokes_left, for_next)
            for_first += for_next - handed_on
            rise, value = next_rise, next_value
        store(out, first, load(out, first) + for_first)
        write(inflow, v, -read(scale, v) * (total + for_first))
    return out.base, inflow.base


def exchange_rates(Tables mesh, const double[::1] form, const double[::1] potential, const double[::1] scale):
    """For each vertex v: Σ c_v c_w |m| to other vertices w, where c is the `scale` and m is `wedge` with w̄ = 1."""
    cdef Py_ssize_t v, k, first, stop
    cdef Lanes centre, closed, spokes_left, share, rise, first_rise, next_rise, flux, for_next, handed_on, for_first
    cdef Lanes weight, first_weight, total
    cdef double[::1] out = np.empty(mesh.vertex_count)
    require(len(form), len(mesh.edge))
    require(min(len(potential), len(scale)), mesh.vertex_count)
    for v in range(0, mesh.vertex_count, 4):
        first, stop = first_slot(mesh, v), first_slot(mesh, v + 4)
        centre, closed, spokes_left = read(potential, v), read(mesh.is_closed, v), read_counts(mesh.degree, v)
        rise = first_rise = stream(form, first) + gather(potential, mesh.neighbour, first, 1) - centre
        handed_on = for_first = first_weight = total = in_every_lane(0)
        for k in range(first, stop, 4):
            next_rise, spokes_left = first_rise, spokes_left - 1
            if k + 4 < stop:
                next_rise = stream(form, k + 4) + gather(potential, mesh.neighbour, k + 4, 1) - centre
                next_rise = choose(spokes_left, next_rise, first_rise)
            share = where_positive(spokes_left + closed, in_every_lane(1.0 / 6))
            flux, for_next = handed_on + share * (rise - 2 * next_rise), share * (2 * rise - next_rise)
            weight = where_positive(magnitude(distance(mesh.neighbour, k, v)), gather(scale, mesh.neighbour, k, 1))
            if k == first:  # the last face has yet to add to it
                for_first, first_weight = flux, weight
            else:
                total += weight * magnitude(flux)
            handed_on = where_positive(spokes_left, for_next)
            for_first += for_next - handed_on
            rise = next_rise
        write(out, v, read(scale, v) * (total + first_weight * magnitude(for_first)))
    return out.base
