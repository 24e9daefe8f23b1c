"""The Voronoi cells of a patch, their neighbours, and the flow between them."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from scipy import sparse

from psurfns.dec.geometry import Geometry
from psurfns.dec.operators import bend_along_boundary
from psurfns.parallel.collective import total
from psurfns.physics.equation import Equation
from psurfns.solvers.stokes import Prescribed
from psurfns.support.arrays import Array, expand_ranges

_USUAL_NEIGHBOURS = 6
# A flow whose divergence would change the cells' contents by more than this share in a step is projected first. That
# takes a solve, which a flow from a linear solver with its default tolerance can do without.
_NOTABLE_DIVERGENCE = 1e-5


def extremes(comm: MPI.Comm, values: Array) -> tuple[float, float]:
    """Collective. The lowest and the highest of all ranks' values."""
    lowest_negated, highest = total(comm, [-values.min(initial=np.inf), values.max(initial=-np.inf)], MPI.MAX)
    return -lowest_negated, highest


class Cells:
    """A *spoke* is an edge as one of its ends sees it. They are numbered vertex by vertex, the owned vertices first."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry, self.vertices, self.comm = geometry, geometry.vertices, geometry.comm
        owned, spokes = self.vertices.owned, geometry.d0.T.tocsr()
        self.area = geometry.voronoi_area[:owned]
        self._starts, self._counts = spokes.indptr, np.diff(spokes.indptr)
        self.spoke_share = self.vertices.share(1 / np.maximum(self._counts, 1))  # of the local vertices
        centres = np.repeat(np.arange(self.vertices.size, dtype=np.int32), self._counts)
        self.far_ends = (geometry.patch.mesh.edges[spokes.indices].sum(axis=1) - centres).astype(spokes.indices.dtype)

        own = slice(self._starts[owned])
        self.edges = spokes.indices[own].astype(np.intp)  # of the owned vertices' spokes
        self.rate_factors = spokes.data[own] * geometry.weight[self.edges] / self.area[centres[own]]
        ranks = np.minimum(np.arange(_USUAL_NEIGHBOURS)[:, None], self._counts[:owned] - 1)
        self.some_neighbours = self.far_ends[self._starts[:owned] + ranks]  # 6×V; all of them, at most vertices
        self._ones = np.ones(self.vertices.size)

        # For the owned cells on the boundary: the mean of their two neighbours along it, less their own value.
        self.on_boundary = np.flatnonzero(geometry.is_boundary_vertex[:owned])
        self.bend_along_boundary = sparse.csr_matrix((0, self.vertices.size))
        if len(self.on_boundary):
            self.bend_along_boundary = bend_along_boundary(geometry)[self.on_boundary]

    def matrix(self, entries: Array) -> sparse.csr_matrix:
        """The matrix (owned × local) with an entry for each spoke of the owned vertices. It shares their memory."""
        owned = self.vertices.owned
        return sparse.csr_matrix(
            (entries, self.far_ends[: len(entries)], self._starts[: owned + 1]), (owned, self.vertices.size)
        )

    def row_sums(self, matrix: sparse.csr_matrix) -> Array:
        return matrix @ self._ones

    def around(self, chosen: Array) -> tuple[Array, Array, Array]:
        """The neighbours of some local vertices in one list, and where each vertex's begin and how many they are."""
        counts = self._counts[chosen]
        return self.far_ends[expand_ranges(self._starts[chosen], counts)], np.cumsum(counts) - counts, counts

    def integrals(self, values: Array) -> Array:
        """Collective. Of owned values (…×V), over each component of the surface (…×C)."""
        return self.geometry.patch.sum_by_component(self.component, self.area * values)

    @property
    def component(self) -> Array:
        return self.geometry.patch.component[: self.vertices.owned]


@dataclass(frozen=True)
class Flow:
    """What flows into the owned cells, in cell areas per unit of time; negative for what flows out."""

    along_spokes: Array
    net: Array  # the sum of those, for each cell
    open_cells: Array  # the numbers of the cells at an inflow or an outflow
    fed: Array  # for each of those: what an inflow brings, which is never negative


def mean_flow(cells: Cells, equation: Equation, forms: tuple[Array, Array], start: float, end: float) -> Flow:
    """Collective. The flow in the middle of a step, from the owned 1-forms at its start and its end."""
    geometry, conditions, owned = cells.geometry, equation.conditions, cells.vertices.owned
    form, given, open_cells, leaving = (forms[0] + forms[1]) / 2, None, np.arange(0), np.zeros(owned)
    is_balanced: Array | bool = True
    if conditions:
        ends = zip(conditions.prescribed(start), conditions.prescribed(end), strict=True)
        given = Prescribed(*((first + last) / 2 for first, last in ends))
        leaving, is_balanced = given.outflow / cells.area, ~conditions.at_outflow[:owned]
        open_cells = np.flatnonzero(~is_balanced | (leaving != 0))

    def flow_of(form: Array) -> Flow:
        along_spokes = geometry.edges.with_ghosts(form).take(cells.edges)
        along_spokes *= cells.rate_factors
        return Flow(
            along_spokes, cells.row_sums(cells.matrix(along_spokes)), open_cells, np.maximum(-leaving[open_cells], 0)
        )

    flow = flow_of(form)
    divergence = total(cells.comm, cells.area @ (abs(flow.net - leaving) * is_balanced)) / geometry.patch.facts.area
    return flow_of(equation.poisson.project(form, given)) if divergence * (end - start) > _NOTABLE_DIVERGENCE else flow
