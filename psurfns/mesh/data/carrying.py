"""Carrying values from the vertices of one triangle mesh to points on the same surface."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from psurfns.mesh.measures import area_vectors, dot, edge_ends, edge_keys, norm, tangent_frames, unit
from psurfns.mesh.normals import SMOOTH_TILT
from psurfns.mesh.surface import chords
from psurfns.mesh.triangle_search import Hits, NearestSearch
from psurfns.support.arrays import Array

_DAMPING = 1e-4  # of a fit's quadratic terms, for vertices with too few neighbours to settle them


@dataclass(frozen=True)
class SourceMesh:
    """The mesh on which data is given. It need not be repaired, oriented or connected."""

    points: Array  # V×3
    triangles: Array  # F×3
    period: float = 0.0

    @cached_property
    def corners(self) -> Array:
        """F×3×3, unwrapped on a periodic square."""
        corners = self.points[self.triangles]
        return corners[:, :1] + chords(corners[:, :1], corners, self.period) if self.period else corners

    @cached_property
    def search(self) -> NearestSearch:
        return NearestSearch(self.corners, self.period)

    @cached_property
    def _normals_and_smoothness(self) -> tuple[Array, Array]:
        """The main direction of the normals round each vertex (V×3, of either sign), and whether they keep to it."""
        vectors, count = area_vectors(self.corners), len(self.points)
        products = (vectors[:, :, None] * unit(vectors)[:, None]).reshape(-1, 9)
        sums = [np.bincount(self.triangles.ravel(), np.repeat(entry, 3), count) for entry in products.T]
        normals = np.linalg.eigh(np.column_stack(sums).reshape(-1, 3, 3))[1][:, :, 2]
        smooth = np.ones(count, dtype=bool)
        smooth[self.triangles[abs(dot(normals[self.triangles], unit(vectors)[:, None])) < np.cos(SMOOTH_TILT)]] = False
        return normals, smooth

    def normals_like(self, points: Array, normals: Array) -> Array:
        """Unit normals (V×3), each to the side of the normal at the nearest of `points` of an oriented mesh."""
        from scipy.spatial import cKDTree

        ours = self._normals_and_smoothness[0]
        return np.where(dot(ours, normals[cKDTree(points).query(self.points)[1]])[:, None] < 0, -ours, ours)

    def _gradients(self, values: Array) -> tuple[Array, Array]:
        """The slopes (V×3×k) of quadratics fitted to values (V×k) on each vertex's neighbours, and their spread."""
        count, frames = len(self.points), tangent_frames(self._normals_and_smoothness[0])
        ends = edge_ends(np.unique(edge_keys(self.triangles.ravel(), np.roll(self.triangles, 1, axis=1).ravel())))
        vertex, neighbour = np.concatenate([ends, ends[:, ::-1]]).T
        spokes = chords(self.points[vertex], self.points[neighbour], self.period)
        summing = sparse.csr_matrix((np.ones(len(vertex)), (vertex, np.arange(len(vertex)))), (count, len(vertex)))
        size = summing @ norm(spokes) / np.maximum(summing.getnnz(axis=1), 1)
        size[size == 0] = 1
        x, y = (dot(frames[vertex, axis], spokes) / size[vertex] for axis in (0, 1))
        basis = np.column_stack([x, y, x * x, x * y, y * y])
        gram = np.stack([summing @ (basis * term[:, None]) for term in basis.T], axis=1)
        gram += np.diag([1e-12, 1e-12, _DAMPING, _DAMPING, _DAMPING])
        rises = values[neighbour] - values[vertex]
        fitted = np.linalg.solve(gram, np.stack([summing @ (rises * term[:, None]) for term in basis.T], axis=1))
        return np.einsum("vak,vax->vxk", fitted[:, :2], frames) / size[:, None, None], np.sqrt(summing @ rises**2)

    def interpolate(self, values: Array, hits: Hits, monotone: bool) -> Array:
        """Values (V×k) at the places found (N×k).

        Where the surface is smooth the interpolant is quadratic, since the kinks of a linear one would become sheets of
        vorticity on a finer mesh. A `monotone` one is linear everywhere, and so makes no new extremes.
        So is any beside a NaN, which must have no share in a place.
        """
        vertices, shares = self.triangles[hits.faces], hits.shares
        result = np.einsum("nc,nck->nk", shares, np.nan_to_num(values)[vertices])
        if monotone or (shares.max(axis=1) > 1 - 1e-12).all():
            return result
        (gradients, spread), smooth = self._gradients(values), self._normals_and_smoothness[1]
        for i, j in ((0, 1), (1, 2), (2, 0)):
            tails, heads = vertices[:, i], vertices[:, j]
            sides = chords(self.points[tails], self.points[heads], self.period)
            bulge = np.einsum("nx,nxk->nk", sides, gradients[tails] - gradients[heads]) / 2
            # Among slivers a fit can be wild. No quadratic bulges by more than its values differ around both ends.
            bound = spread[tails] + spread[heads]
            bulge = np.nan_to_num(bulge.clip(-bound, bound))
            result += (shares[:, i] * shares[:, j] * smooth[tails] * smooth[heads])[:, None] * bulge
        return result
