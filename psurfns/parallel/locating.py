"""Values at given points of a surface that is spread over the ranks. Everything here is collective."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from scipy import sparse

from psurfns.mesh.measures import area_vectors, dot, look_up, norm
from psurfns.mesh.surface import chords, wrapped
from psurfns.mesh.triangle_search import GRAZING, Hits, NearestSearch, ray_hits
from psurfns.parallel.collective import total
from psurfns.parallel.patch import Patch
from psurfns.parallel.slabs import Selection
from psurfns.support.arrays import Array, renumber, rows_at


def at_corners(patch: Patch, name: str) -> Array:
    """The rows (n×3×…) of one of the mesh's arrays on the vertices, for this rank's slab of the user's triangles."""
    slabs = patch.whole.arrays
    rows = Selection(patch.comm, patch.facts.vertices, slabs["triangles"].ravel()).fetch(slabs[name])
    return rows.reshape(-1, 3, *rows.shape[1:])


def triangle_corners(patch: Patch) -> Array:
    """The corners (n×3×3) of this rank's slab of the user's triangles, unwrapped on a periodic square."""
    return _unwrapped(at_corners(patch, "points"), patch.facts.period)


def triangle_corners_in_pieces(patch: Patch, most: int) -> Iterator[Array]:
    """`triangle_corners`, for at most so many at a time. Only the call itself is collective."""
    vertices, triangles = renumber(patch.whole.arrays["triangles"])
    points = Selection(patch.comm, patch.facts.vertices, vertices).fetch(patch.whole.arrays["points"])
    pieces = np.array_split(triangles, 1 + len(triangles) // most)
    return (_unwrapped(rows_at(points, piece), patch.facts.period) for piece in pieces)


def _unwrapped(corners: Array, period: float) -> Array:
    return corners[:, :1] + chords(corners[:, :1], corners, period) if period else corners


@dataclass(frozen=True)
class Locations:
    """N places on the surface. Its arrays are the same on every rank, and none grows with the mesh."""

    comm: MPI.Comm
    points: Array  # N×3; NaN for a ray that meets no surface
    _weights: sparse.csr_matrix  # N × owned vertices

    def interpolate(self, owned: Array) -> Array:
        """Values on the owned vertices (V, or V×k), linearly at the places (N, or N×k), on every rank."""
        values = total(self.comm, self._weights @ owned)
        values[np.isnan(self.points[:, 0])] = np.nan
        return values


def _locations(patch: Patch, corners: Array, hits: Hits, tolerance: float = np.inf) -> Locations:
    """From each rank's hits in its own slab of triangles: the best of all counts."""
    comm, count = patch.comm, len(hits.miss)
    is_best = (hits.miss == total(comm, hits.miss, MPI.MIN)) & (hits.miss < tolerance)
    finder = total(comm, np.where(is_best, comm.rank, comm.size), MPI.MIN)
    ours = np.flatnonzero(finder == comm.rank)
    faces, found = hits.faces[ours], np.zeros((3, count, 3))
    found[0, ours], found[1, ours] = patch.whole.arrays["triangles"][faces], hits.shares[ours]
    found[2, ours] = np.einsum("nc,ncx->nx", hits.shares[ours], corners[faces])
    vertex_ids, shares, points = total(comm, found)
    points[finder == comm.size] = np.nan

    owned_ids = patch.vertices.ids[: patch.vertices.owned]
    order = np.argsort(owned_ids)
    places = look_up(owned_ids[order], vertex_ids.astype(np.int64))
    rows, columns = np.nonzero(places >= 0)
    weights = sparse.csr_matrix((shares[rows, columns], (rows, order[places[rows, columns]])), (count, len(order)))
    return Locations(comm, wrapped(points, patch.facts.period), weights)


def locate_nearest(patch: Patch, points: Array) -> Locations:
    """The places of the user's triangles that are nearest to finite points (N×3), which all ranks give alike."""
    corners = triangle_corners(patch)
    return _locations(patch, corners, NearestSearch(corners, patch.facts.period).nearest(points))


def locate_on_rays(patch: Patch, centre: Array, rays: Array) -> Locations:
    """Where rays (N×3, unit) from the `star_centre` meet the surface."""
    corners = triangle_corners(patch)
    return _locations(patch, corners, ray_hits(corners - centre, rays), GRAZING)


def star_centre(patch: Patch) -> Array | None:
    """A point from which no ray meets the surface twice: the origin, or else its centroid. None if neither is one."""
    corners = triangle_corners(patch)
    normals = area_vectors(corners)
    areas = norm(normals)
    centroid = total(patch.comm, areas @ corners.mean(axis=1)) / total(patch.comm, areas.sum())
    for centre in (np.zeros(3), centroid):
        a, b, c = np.moveaxis(corners - centre, 1, 0)
        # The solid angle of each triangle, by the formula of Van Oosterom and Strackee (1983).
        divisor = norm(a) * norm(b) * norm(c) + dot(a, b) * norm(c) + dot(b, c) * norm(a) + dot(c, a) * norm(b)
        angles = 2 * np.arctan2(2 * dot(a, normals), divisor)
        forwards, backwards = total(patch.comm, [angles[angles > 0].sum(), -angles[angles < 0].sum()])
        # A plane through the point has no solid angle, or, within one triangle, half of the whole.
        height = total(patch.comm, dot(a, normals).sum()) / patch.facts.area**1.5
        if backwards < 1e-9 and forwards < 4 * np.pi + 1e-6 and height > 1e-6:
            return centre
    return None
