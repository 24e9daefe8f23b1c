"""The fluxes of a tracer between the Voronoi cells; physics/tracers/carrying.py has the scheme.

`flows` has a row for each slot: what flows along that spoke into its cell, over the cell's area. Values are local, and
results are for the `owned` cells.
"""

from psurfns.kernels.lanes cimport (
    Lanes, distance, gather, in_every_lane, magnitude, read, store, stream, where_positive, write,
)
from psurfns.kernels.tables cimport Tables, first_slot, require, slot

import numpy as np


def spoke_flows(Tables mesh, const double[::1] form, const double[::1] area):
    """f = −sWu / a for the cells whose `area` a is given, but none along a loop; and Σ f and Σ max(f, 0) for each."""
    cdef Py_ssize_t v, k
    cdef Lanes flow, net, gross, scale
    cdef double[::1] flows = np.zeros(len(mesh.edge)), nets = np.empty(len(area)), grosses = np.empty(len(area))
    require(len(form), mesh.edge_count)
    require(mesh.vertex_count, len(area))
    for v in range(0, len(area), 4):
        net, gross, scale = in_every_lane(0), in_every_lane(0), where_positive(read(area, v), -1 / read(area, v))
        for k in range(first_slot(mesh, v), first_slot(mesh, v + 4), 4):
            flow = scale * stream(mesh.outward, k) * gather(form, mesh.edge, k, 1)
            flow = where_positive(magnitude(distance(mesh.neighbour, k, v)), flow)
            store(flows, k, flow)
            net += flow
            gross += where_positive(flow, flow)
        write(nets, v, net)
        write(grosses, v, gross)
    return flows.base, nets.base, grosses.base


def from_neighbours(
    Tables mesh, const double[::1] flows, const double[::1] values, Py_ssize_t owned, double inward, double outward
):
    """Σ |f| c_w over the neighbours w of each cell, weighted by `inward` where f > 0 and by `outward` where f < 0."""
    cdef Py_ssize_t v, k
    cdef Lanes total, flow
    cdef double[::1] out = np.empty(owned)
    require(len(flows), len(mesh.edge))
    require(len(values), mesh.vertex_count)
    require(mesh.vertex_count, owned)
    for v in range(0, owned, 4):
        total = in_every_lane(0)
        for k in range(first_slot(mesh, v), first_slot(mesh, v + 4), 4):
            flow = stream(flows, k)
            flow = where_positive(flow, inward * flow) - where_positive(-flow, outward * flow)
            total += flow * gather(values, mesh.neighbour, k, 1)
        write(out, v, total)
    return out.base


def new_extremes(
    Tables mesh, const double[::1] old, const double[::1] new, const double[::1] safe_change,
    const double[::1] passed_on, double slack,
):
    """The owned cells that end, by more than the `slack`, beyond their old value and all that their neighbours have
    `passed_on`. A cell is certainly within bounds if its change lies between zero and its `safe_change`."""
    cdef Py_ssize_t v, k, count = 0
    cdef double change, lowest, highest
    cdef Py_ssize_t[::1] found = np.empty(len(new), np.intp)
    require(min(len(old), len(safe_change), mesh.vertex_count), len(new))
    require(len(passed_on), mesh.vertex_count)
    for v in range(len(new)):
        change = new[v] - old[v]
        if change * (change - safe_change[v]) > slack * slack:
            lowest = highest = old[v]
            for k in range(slot(mesh, v, 0), slot(mesh, v, mesh.degree[v]), 4):
                lowest, highest = min(lowest, passed_on[mesh.neighbour[k]]), max(highest, passed_on[mesh.neighbour[k]])
            found[count] = v
            count += new[v] > highest + slack or new[v] < lowest - slack
    return found.base[:count]
