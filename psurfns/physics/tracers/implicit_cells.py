"""Cells through which more than their own area flows in a sub-step.

At the Courant number C > 1, such a cell passes on its old value plus the share θ = 1 − 1/C of its change. That is the
least implicit upwind scheme that makes no new extremes. Only these cells take part in the solve. All is collective.
"""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from psurfns.dec.geometry import scaled
from psurfns.errors import ComputationError
from psurfns.kernels.tracer_fluxes import from_neighbours
from psurfns.parallel.handles import destroy_with, release
from psurfns.parallel.partition import petsc_matrix
from psurfns.physics.tracers.cells import Cells
from psurfns.solvers.options import defaults
from psurfns.support.arrays import Array

# Exact factors on each rank leave to GMRES only the chains of such cells that cross from rank to rank.
_SOLVER = {
    "ksp_type": "gmres",
    "ksp_gmres_restart": "200",
    "ksp_gmres_cgs_refinement_type": "refine_ifneeded",
    "ksp_rtol": "1e-11",
    "ksp_max_it": "4000",
    "pc_type": "bjacobi",
    "sub_pc_type": "lu",
}
# Closed streamlines leave the system singular but for 1/C, so cells that are emptied still faster keep this much.
_LEAST_INERTIA = 1e-9


class ImplicitCells:
    def __init__(self, cells: Cells, passed: Array, courant: Array) -> None:
        """`passed` holds a sub-step's flow along each slot's spoke, and `courant` all that flows into each cell."""
        comm, vertices = cells.comm, cells.vertices
        self._vertices, self._tables, self._passed, self._chosen = (
            vertices,
            cells.tables,
            passed,
            np.flatnonzero(courant > 1),
        )
        self._scale = 1 / courant[self._chosen]
        self._share = 1 - np.maximum(self._scale, _LEAST_INERTIA)

        counts = comm.allgather(len(self._chosen))
        first, numbers = sum(counts[: comm.rank]), np.zeros(vertices.owned)
        numbers[self._chosen] = first + np.arange(len(self._chosen))
        slots, _, far_ends, _ = cells.tables.spokes(self._chosen)
        entries = np.maximum(passed[slots], 0), far_ends, np.append(0, np.cumsum(cells.tables.degrees[self._chosen]))
        rows = scaled(
            self._scale, sparse.csr_matrix(entries, (len(self._chosen), vertices.size)), self._spread(self._share)
        )
        rows.eliminate_zeros()
        columns = vertices.with_ghosts(numbers)[rows.indices].astype(PETSc.IntType)
        coupling = sparse.csr_matrix((rows.data, columns, rows.indptr), (len(self._chosen), sum(counts)))
        coupling.sum_duplicates()

        release(comm)
        matrix = petsc_matrix(comm, sparse.eye(*coupling.shape, first, format="csr") - coupling)
        self._solution, self._right_side = matrix.createVecs()
        self._ksp = PETSc.KSP().create(comm)
        for handle in (matrix, self._solution, self._right_side, self._ksp):
            destroy_with(self, comm, handle)
        self._ksp.setOptionsPrefix("tracer_")
        self._ksp.setOperators(matrix)
        with defaults({f"tracer_{key}": value for key, value in _SOLVER.items()}):
            self._ksp.setFromOptions()
            self._ksp.setUp()
            self._ksp.setUpOnBlocks()

    def _spread(self, values: Array) -> Array:
        """The local vector that has these values in the implicit cells, and zero elsewhere."""
        owned = np.zeros(self._vertices.owned)
        owned[self._chosen] = values
        return self._vertices.with_ghosts(owned)

    def complete(self, explicit: Array) -> tuple[Array, Array]:
        """From the owned changes if all cells were explicit: what the local cells pass on besides, and the changes."""
        self._right_side.array_w = self._scale * explicit[self._chosen]
        self._ksp.solve(self._right_side, self._solution)
        if self._ksp.getConvergedReason() < 0:
            raise ComputationError("the advection of a tracer did not converge; shorten time.step")
        delay = self._spread(self._share * self._solution.array_r)
        change = explicit + from_neighbours(self._tables, self._passed, delay, len(explicit), inward=1, outward=0)
        change[self._chosen] = self._solution.array_r
        return delay, change
