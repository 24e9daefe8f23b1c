"""The stream function on a surface with a boundary, from the 1-form alone.

A flow without divergence has an exact stream function on the faces, which is constant along each wall. The TRiSK star
gives the differences of its means round the vertices. So ψ depends on the flow nearby alone, and the weak eddies in a
corner are not swamped by the error of a strong one far away.
"""

import numpy as np

from psurfns.dec.geometry import Geometry
from psurfns.dec.trisk import TriskStar
from psurfns.mesh.boundary import component_labels
from psurfns.mesh.triangles import at_corners, opposite_cotangents
from psurfns.solvers.stokes import Poisson
from psurfns.support.arrays import Array

_LEAK = 1e-6  # of the largest flux between two cells: a smaller one through the boundary is the solver's tolerance


def open_stream_function(poisson: Poisson, form: Array) -> Array:
    """Collective. ψ on the owned vertices, up to a constant on each component. `poisson` has no fixed edges."""
    geometry = poisson.geometry
    local = geometry.edges.with_ghosts(form)
    leaks = abs(geometry.vertices.with_ghosts(geometry.inflow(form)))
    is_open = leaks > _LEAK * geometry.largest(abs(geometry.own_weight * form))
    crossed = geometry.on_boundary & is_open[geometry.patch.mesh.edges].all(axis=1)
    return poisson.potential(-TriskStar(geometry, crossed)(local)[: geometry.edges.owned]) + _above_faces(
        geometry, local
    )


def _above_faces(geometry: Geometry, form: Array) -> Array:
    """How far ψ at each owned inner vertex lies above the mean of the faces round it, for a local 1-form.

    From a face to the middle of a side, ψ rises by u cot / 2. The three middles and the vorticity give the corners.
    """
    mesh, owned = geometry.patch.mesh, geometry.vertices.owned
    along, cotangents = mesh.face_signs * form[mesh.face_edges], opposite_cotangents(geometry.sides())
    middles = along * cotangents / 2
    corners = middles.sum(axis=1, keepdims=True) - 2 * at_corners(middles)
    corners += along.sum(axis=1, keepdims=True) * at_corners(cotangents) / 4
    rise = np.bincount(mesh.faces.ravel(), (geometry.corner_areas() * corners).ravel()) / geometry.mixed_area
    return (rise * ~geometry.is_boundary_vertex)[:owned]


def zero_points(points: Array, component: Array, rim: Array, lengths: Array) -> Array:
    """For each open component, the vertex of its longest loop at which x + y + z is least.

    `rim` (B×2) and `lengths` are those of the whole mesh's boundary edges.
    """
    loop = component_labels(len(points), rim)
    loop_lengths, vertices = np.bincount(loop[rim[:, 0]], lengths), np.unique(rim)
    ranked = vertices[np.lexsort((points[vertices].sum(axis=1), -loop_lengths[loop[vertices]].astype(np.float32)))]
    return ranked[np.unique(component[ranked], return_index=True)[1]]
