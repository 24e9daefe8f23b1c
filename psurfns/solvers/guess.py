"""A first guess for the next solution, from the last few."""

import numpy as np
from mpi4py import MPI

from psurfns.arrays import Array
from psurfns.parallel.together import total

_DEPTH = 7


class Predictor:
    """Linear prediction: the combination of backward differences that would have best predicted the latest
    solution from those before it, applied one step on. A few damped waves are predicted exactly."""

    def __init__(self, comm: MPI.Comm, size: int, fitted: slice) -> None:
        """Of `size` local unknowns, only the `fitted` ones choose the combination."""
        self._comm, self._fitted = comm, fitted
        self._table = np.zeros((_DEPTH, size))  # ∇⁰x, ∇¹x, … at the latest step
        self._known = 0
        self._weights = np.ones(1)

    def restart(self) -> None:
        """Forget all but the latest solution, as when the step changes."""
        self._known, self._weights = min(self._known, 1), np.ones(1)

    def record(self, solution: Array) -> None:
        """Collective."""
        table, known = self._table, self._known
        old = table[:known, self._fitted]
        # Fit what polynomial extrapolation missed, which keeps the normal equations well scaled.
        missed = solution[self._fitted] - old.sum(axis=0)
        sums = total(self._comm, np.column_stack([old @ old.T, old @ missed]))
        self._weights = np.ones(max(known, 1))
        size = np.sqrt(np.diag(sums))
        if known and size.all() and np.isfinite(sums).all():
            gram = sums[:, :-1] / np.outer(size, size)
            self._weights += np.linalg.lstsq(gram, sums[:, -1] / size, rcond=1e-13)[0] / size

        self._known = min(known + 1, _DEPTH)
        if known < 3:
            self._weights = np.ones(self._known)
        for start in range(0, table.shape[1], 1 << 15):  # in pieces that stay in the cache
            piece = slice(start, start + (1 << 15))
            difference = solution[piece]
            for row in table[: self._known, piece]:
                row[:], difference = difference, difference - row

    def predict(self, solution: Array) -> None:
        """Write the guess into `solution`."""
        np.dot(self._weights, self._table[: len(self._weights)], out=solution)
