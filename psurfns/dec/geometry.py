"""The measures of a patch and its two derivatives, from edge lengths alone."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from mpi4py import MPI
from scipy import sparse

from psurfns.kernels import derivatives
from psurfns.kernels.tables import Tables
from psurfns.kernels.vectors import weighted_dot
from psurfns.kernels.vertex_values import mean_beside_edges
from psurfns.mesh.triangles import areas, at_corners, opposite_angles, opposite_cotangents
from psurfns.parallel.collective import total
from psurfns.parallel.entities import Entities
from psurfns.parallel.patch import Patch
from psurfns.parallel.slabs import Selection
from psurfns.support.arrays import Array, rows_at

# Zero weights are ordinary (a square cut in two). Every formula uses the same floored weights.
WEIGHT_FLOOR = 1e-8
_ROWS_AT_ONCE = 1 << 13  # so few that temporary arrays stay in the cache, and add nothing to the peak of memory


def in_pieces(count: int) -> Iterator[slice]:
    """The rows 0, …, count − 1, a few thousand at a time."""
    return (slice(start, min(start + _ROWS_AT_ONCE, count)) for start in range(0, count, _ROWS_AT_ONCE))


def by_rows(columns: Array, values: Array, width: int) -> sparse.csr_matrix:
    """The matrix with `values` (n×k, or k for all rows) in `columns` (n×k). Entries that share a place add up."""
    rows, length = columns.shape
    data = np.tile(values.astype(float), rows) if values.ndim == 1 else values.astype(float, order="C").ravel()
    matrix = sparse.csr_matrix((data, columns.flatten(), np.arange(0, columns.size + 1, length)), (rows, width))
    if any((first == second).any() for first, second in combinations(columns.T, 2)):  # quicker than sorting each row
        matrix.sum_duplicates()
    return matrix


def _first_rows(matrix: sparse.csr_matrix, count: int) -> sparse.csr_matrix:
    """matrix[:count], without a copy."""
    return sparse.csr_matrix((matrix.data, matrix.indices, matrix.indptr[: count + 1]), (count, matrix.shape[1]))


def identity(entities: Entities) -> sparse.csr_matrix:
    """Picks the owned entries of a local vector."""
    places = np.arange(entities.owned + 1, dtype=np.intc)
    return sparse.csr_matrix((np.ones(entities.owned), places[:-1].copy(), places), (entities.owned, entities.size))


def scaled(rows: Array | None, matrix: sparse.spmatrix, columns: Array | None = None) -> sparse.csr_matrix:
    """diag(rows) · matrix · diag(columns)."""
    result = sparse.csr_matrix(matrix, copy=True)
    if rows is not None:
        result.data *= np.repeat(rows, np.diff(result.indptr))
    if columns is not None:
        result.data *= columns[result.indices]
    return result


class Geometry:
    """Collective to build. Its arrays are local, and right on ghosts too."""

    def __init__(self, patch: Patch) -> None:
        self.patch = patch
        self.comm, self.vertices, self.edges, self.faces = (
            patch.comm,
            patch.vertices,
            patch.edges,
            patch.faces,
        )
        mesh = patch.mesh
        self.slowest_wave = 16 * np.pi / patch.facts.area  # k² of the slowest flow that decays on a sphere of this area
        self.crossing_norm = patch.facts.h * patch.facts.area**0.5  # of a flow that crosses a triangle in unit time
        self.area = np.empty(self.faces.size)
        cotangents, angles = np.empty((2, self.faces.size, 3))
        for faces in in_pieces(self.faces.size):
            sides = self.sides(faces)
            self.area[faces], cotangents[faces] = areas(sides), opposite_cotangents(sides)
            angles[faces] = at_corners(opposite_angles(sides))

        halves = np.bincount(mesh.face_edges.ravel(), cotangents.ravel(), self.edges.size) / 2
        self.weight = self.edges.share(np.maximum(halves, WEIGHT_FLOOR))  # |⋆e| / |e|
        self.voronoi_area = self._sum_at(mesh.edges, np.repeat(self.weight * mesh.lengths**2 / 4, 2))
        self.angle_defect = 2 * np.pi - self._sum_at(mesh.faces, angles)
        self.on_boundary = np.zeros(self.edges.size, bool)
        self.is_boundary_vertex = np.zeros(self.vertices.size, bool)
        if patch.facts.boundary_edges:
            self._find_boundary()

        del cotangents, angles
        parts = self.corner_areas().ravel()
        self.mixed_area = np.bincount(mesh.faces.ravel(), parts, self.vertices.size)  # right on the first ghosts alone
        self.tables = Tables(mesh, self.weight, self.area, parts, self.mixed_area, self.is_boundary_vertex)
        mesh.edges, mesh.faces, mesh.face_edges = self.tables.connections()  # equal to its own, which can be freed
        self.own_weight = self.weight[: self.edges.owned]
        self.own_ends = mesh.edges[: self.edges.owned]
        self.at_creases = ~np.logical_and(*patch.smooth.take(self.own_ends.T))
        self.edge_component = patch.component.astype(np.min_scalar_type(-patch.facts.components))[self.own_ends[:, 0]]

    # The derivatives d0 and d1 lead onto all local entities, and their transposes onto the owned ones. These matrices
    # are made anew at each use, to assemble others from. Steps use the methods below, which need no matrix.

    @property
    def d0(self) -> sparse.csr_matrix:
        return by_rows(self.patch.mesh.edges, np.array([-1, 1]), self.vertices.size)

    @property
    def d1(self) -> sparse.csr_matrix:
        return by_rows(self.patch.mesh.face_edges, self.patch.mesh.face_signs, self.edges.size)

    @property
    def d0_transposed(self) -> sparse.csr_matrix:
        return _first_rows(self.d0.T.tocsr(), self.vertices.owned)

    @property
    def d1_transposed(self) -> sparse.csr_matrix:
        return _first_rows(self.d1.T.tocsr(), self.edges.owned)

    def gradient(self, values: Array) -> Array:
        """d0 φ on the local edges, of a function on the local vertices."""
        return derivatives.add_gradient(self.tables, 1, values, np.zeros(self.edges.size))

    def local_inflow(self, form: Array) -> Array:
        """d0ᵀ W u on the local vertices, of a local 1-form. It is right on the first ring of ghosts too."""
        return derivatives.inflow(self.tables, form, np.empty(self.vertices.size))

    def circulation(self, form: Array) -> Array:
        """d1 u on the local faces, of a local 1-form."""
        return derivatives.circulation(self.tables, form, np.empty(self.faces.size))

    def jumps(self, values: Array) -> Array:
        """d1ᵀ of a function on the local faces: on each owned edge, the value to the left less that to the right."""
        return derivatives.add_jumps(self.tables, 1, values, np.zeros(self.edges.owned))

    def spoke_sums(self, values: Array) -> Array:
        """|d0ᵀ| of values on the local edges: their sum round each owned vertex, without loops. Of W it is diag L."""
        return derivatives.spoke_sums(self.tables, values, np.empty(self.vertices.owned))

    def corner_areas(self) -> Array:
        """The part of each local face that belongs to each corner (F×3): the mixed areas of Meyer et al. (2003).

        In an acute face that is the part of the corner's Voronoi cell. In an obtuse sliver those parts are of either
        sign and far larger than the face, which makes advection hundreds of times as stiff, so such a face is halved
        and quartered.
        """
        parts = np.empty((self.faces.size, 3))
        for faces in in_pieces(len(parts)):
            sides = self.sides(faces)
            cotangents = opposite_cotangents(sides)
            wedges, is_obtuse = cotangents * sides**2 / 8, at_corners(cotangents) < 0
            parts[faces] = wedges + np.roll(wedges, 1, axis=1)
            obtuse = np.flatnonzero(is_obtuse.any(axis=1))
            parts[faces][obtuse] = np.where(is_obtuse[obtuse], 1 / 2, 1 / 4) * self.area[faces][obtuse, None]
        return parts

    def _find_boundary(self) -> None:
        """The angle that a boundary vertex lacks from π is partly the surface's curvature, which its inner neighbours
        tell, and partly the boundary's own turn. A sharp neighbour tells nothing of a smooth vertex."""
        patch, ends = self.patch, self.patch.mesh.edges
        flags = Selection(self.comm, self.edges.count, self.edges.ids).fetch(patch.whole.arrays["on_boundary"])
        self.on_boundary = flags.astype(bool)
        self.is_boundary_vertex = outer = self._sum_at(ends, np.repeat(self.on_boundary, 2)) > 0
        others = ends[:, ::-1]
        tells = ~outer[others] & (patch.smooth[others] >= patch.smooth[ends])
        defect, area = (self._sum_at(ends, values[others] * tells) for values in (self.angle_defect, self.voronoi_area))
        curved = self.voronoi_area * np.divide(defect, area, out=0 * area, where=area > 0)
        self.boundary_turn = np.where(outer, self.angle_defect - np.pi - curved, 0)  # positive where it is convex
        self.angle_defect = np.where(outer, curved, self.angle_defect)

    def _sum_at(self, vertices: Array, values: Array) -> Array:
        return self.vertices.share(np.bincount(vertices.ravel(), values.ravel(), self.vertices.size))

    def sides(self, faces: slice = slice(None)) -> Array:
        """The side lengths of the local faces (F×3), in column-major order, in which sums over the sides are fast."""
        return rows_at(self.patch.mesh.lengths, self.patch.mesh.face_edges[faces].T).T

    def own_half_edges(self) -> Array:
        """The half-edges to the left and right of the owned edges (E×2); −1 where the boundary leaves none."""
        return self.patch.mesh.half_edges()[: self.edges.owned]

    def squared_offsets(self) -> Array:
        """How far each owned edge is from cutting its dual in half: (cot α − cot β)², up to 1, and zero on the boundary
        and at creases. The root of their mean is called the cells' irregularity."""
        mesh, owned, signed = self.patch.mesh, self.edges.owned, np.empty((self.faces.size, 3))
        for faces in in_pieces(len(signed)):
            signed[faces] = opposite_cotangents(self.sides(faces)) * mesh.face_signs[faces]
        offsets = np.bincount(mesh.face_edges.ravel(), signed.ravel(), owned)[:owned]
        return np.where(self.on_boundary[:owned] | self.at_creases, 0.0, np.minimum(offsets**2, 1))

    def stiffness(self) -> Array:
        """The diagonal of K = d1ᵀ A⁻¹ d1, on the owned edges."""
        owned = self.edges.owned
        return mean_beside_edges(self.tables, 1 / self.area, owned) * self.tables.count_faces_beside()[:owned]

    def rot_rot_bound(self, free: Array | bool = True) -> float:
        """Collective.

        Gershgorin's bound on the eigenvalues of W⁻¹K on the `free` local edges, by way of A⁻¹ d1 W⁻¹ d1ᵀ.
        """
        inverse_weight = free * (self.tables.count_faces_beside() > 0) / self.weight
        return self.largest(2 * (rows_at(inverse_weight, self.patch.mesh.face_edges) @ np.ones(3)) / self.area)

    def vorticity(self, form: Array) -> Array:
        """A⁻¹ d1 u on the local faces, of a local 1-form."""
        return derivatives.circulation(self.tables, form, np.empty(self.faces.size), per_area=True)

    def divergence(self, form: Array) -> Array:
        """−a⁻¹ d0ᵀ W u on the owned vertices, of a local 1-form."""
        return -(self.local_inflow(form) / self.voronoi_area)[: self.vertices.owned]

    def inflow(self, form: Array) -> Array:
        """Collective. d0ᵀ W u, the net flow into the owned Voronoi cells, of an owned 1-form."""
        return derivatives.inflow(self.tables, self.edges.with_ghosts(form), np.empty(self.vertices.owned))

    def largest(self, values: Array) -> float:
        """Collective. The largest of all ranks' values, or zero if that is larger."""
        return float(total(self.comm, np.max(values, initial=0), MPI.MAX))

    def inner(self, first: Array, second: Array) -> float:
        """Collective. ∫⟨a, b⟩ of two owned 1-forms."""
        return float(total(self.comm, weighted_dot(self.own_weight, first, second)))

    def norm(self, form: Array) -> float:
        """Collective. ‖v‖ in L², of an owned 1-form."""
        return self.inner(form, form) ** 0.5

    def vertex_norm(self, values: Array) -> float:
        """Collective. That in L² of an owned function on the vertices."""
        return float(total(self.comm, self.voronoi_area[: len(values)] @ values**2)) ** 0.5

    def without_mean(self, values: Array, chosen: Array | bool = True) -> Array:
        """Collective. An owned function on the vertices, less its mean over each of the `chosen` components."""
        component, area = self.patch.component[: len(values)], self.voronoi_area[: len(values)]
        integral, size = self.patch.sum_by_component(component, np.stack([area * values, area]))
        return values - (chosen * integral / size)[component]
