"""One rank's factorisation of its interior unknowns, and the two sweeps through it."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from psurfns.arrays import Array
from psurfns.solvers.cholesky.dissection import dissect, hops
from psurfns.solvers.cholesky.fronts import PADDING, Batch, factorise

_FREE_DEGREE = 3  # eliminating an unknown with no more neighbours than this adds no edges on balance


class Interior:
    """The elimination of the first n unknowns of a symmetric matrix. The others are shared with other ranks.

    `points` is (n, 3), and `own` lists the unknown that each entry of a right side belongs to. Raises
    LinAlgError at a pivot that is not positive. `schur` is (unknowns (q,), complement (q, q)) on the shared
    unknowns, counted from 0. Between the sweeps, `shared` holds their right side and then their solution.
    """

    def __init__(self, matrix: sparse.csr_matrix, points: Array, own: Array) -> None:
        shared = matrix.shape[0] - len(points)
        if not (np.isfinite(matrix.data).all() and np.all(matrix.diagonal()[: len(points)] > 0)):
            raise np.linalg.LinAlgError

        # Unknowns of low degree go first, by a sparse product: about half of the triangles of a mesh.
        is_free = _independent_set(matrix[: len(points), : len(points)], np.diff(matrix.indptr) - 1)
        points = points[~is_free]
        matrix, scaling, reduction = _eliminate_sparse(matrix, np.append(is_free, np.zeros(shared, bool)))
        if not np.all(matrix.diagonal()[: len(points)] > 0):
            raise np.linalg.LinAlgError

        levels, touched, schur = factorise(matrix, *dissect(matrix[: len(points), : len(points)], points))
        self.schur = (touched - len(points), schur)

        # The work vector holds those unknowns, then each batch's padded pivots, then the shared unknowns.
        slots = [batch.unknowns[:, : batch.sweep.shape[2]].ravel() for level in levels for batch in level]
        unknowns = np.concatenate([*slots, len(points) + np.arange(shared)])
        slot = np.zeros(matrix.shape[0] + 1, dtype=np.intp)
        slot[unknowns] = np.arange(unknowns.size)
        reduction.resize(matrix.shape[0] + 1, reduction.shape[1])  # an empty row for PADDING
        self._enter = sparse.vstack([scaling, reduction[unknowns]], format="csr")[:, own]
        self._leave = self._enter.T.tocsr()
        self._work = np.zeros(self._enter.shape[0])
        self.shared = self._work[self._work.size - shared :]

        buffer = np.empty(max((sum(batch.unknowns.size for batch in level) for level in levels), default=0))
        self._levels = []
        start = 0
        for level in levels:
            self._levels.append(_Level(level, slot, start, self._work[scaling.shape[0] + start :], buffer))
            start += self._levels[-1].pivots.size
        self.bytes = self._work.nbytes + buffer.nbytes + sum(level.bytes for level in self._levels)
        for transfer in (self._enter, self._leave):
            self.bytes += transfer.data.nbytes + transfer.indices.nbytes + transfer.indptr.nbytes

    def forward(self, right_side: Array) -> None:
        """Sweep a right side (len(own),) up the tree, leaving this rank's part of the sum in `shared`."""
        self._work[:] = self._enter @ right_side
        for level in self._levels:
            level.forward()

    def backward(self, solution: Array) -> None:
        """Sweep the solution in `shared` down the tree, into `solution` (len(own),)."""
        for level in reversed(self._levels):
            level.backward()
        solution[:] = self._leave @ self._work


class _Level:
    """The batches of one height, bound to `rest`: the work vector from their first slot, `start`, onward."""

    def __init__(self, batches: list[Batch], slot: Array, start: int, rest: Array, buffer: Array) -> None:
        unknowns = np.concatenate([batch.unknowns.ravel() for batch in batches])
        self._slots = np.where(unknowns == PADDING, 0, slot[unknowns] - start)
        self._rest, self._buffer = rest, buffer[: unknowns.size]
        self._upward, self._downward = [], []
        used = filled = 0
        for batch in batches:
            count, width, pivot_count = batch.sweep.shape
            pivots = rest[used : used + count * pivot_count].reshape(count, pivot_count, 1)
            members = buffer[filled : filled + count * width].reshape(count, width, 1)
            self._upward.append((batch.sweep, pivots, members))
            self._downward.append((batch.sweep.transpose(0, 2, 1), members, pivots))
            used, filled = used + pivots.size, filled + members.size
        self._downward.reverse()
        self.pivots = rest[:used]
        self.bytes = self._slots.nbytes + sum(batch.sweep.nbytes for batch in batches)

    def forward(self) -> None:
        for operands in self._upward:
            np.matmul(*operands)
        self.pivots.fill(0.0)
        self._rest += np.bincount(self._slots, self._buffer, self._rest.size)

    def backward(self) -> None:
        self._rest.take(self._slots, out=self._buffer, mode="clip")
        for operands in self._downward:
            np.matmul(*operands)


def _independent_set(graph: sparse.csr_matrix, degree: Array) -> Array:
    """A mask (n,) of vertices of low degree, no two adjacent: every other one, where the graph allows."""
    size = graph.shape[0]
    is_open = degree[:size] <= _FREE_DEGREE
    chosen = is_open & (np.diff(graph.indptr) == 1)
    is_open &= ~chosen
    if not is_open.any():
        return chosen
    component = csgraph.connected_components(graph, connection="strong")[1]
    is_even = hops(graph, np.unique(component, return_index=True)[1]) % 2 == 0
    priority = 1 + np.random.default_rng(0).permutation(size) + size * is_even
    while (candidates := np.flatnonzero(is_open)).size:
        rows = graph[candidates]
        best = np.maximum.reduceat((priority * is_open)[rows.indices], rows.indptr[:-1])
        winners = candidates[best == priority[candidates]]
        chosen[winners] = True
        is_open[graph[winners].indices] = False
    return chosen


def _eliminate_sparse(
    matrix: sparse.csr_matrix, chosen: Array
) -> tuple[sparse.csr_matrix, sparse.csr_matrix, sparse.csr_matrix]:
    """Eliminate the k uncoupled unknowns of the mask `chosen` (n,).

    Returns the Schur complement S, and G (k × n) and R (n − k × n) such that the inverse is GᵀG + RᵀS⁻¹R.
    """
    identity = sparse.identity(chosen.size, format="csr")
    scaling, others = identity[chosen], identity[~chosen]
    scaling.data /= np.sqrt(matrix.diagonal()[chosen])
    rows = matrix[~chosen]
    coupling = rows @ scaling.T
    return rows[:, ~chosen] - coupling @ coupling.T, scaling, others - coupling @ scaling
