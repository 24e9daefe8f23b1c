"""A first guess for the next solution, from the last few."""

import numpy as np
from mpi4py import MPI

from psurfns.kernels import differences
from psurfns.parallel.collective import total
from psurfns.support.arrays import Array


class Predictor:
    """Linear prediction: the combination of backward differences that would have best predicted the latest
    solution from those before it, applied one step on. A few damped waves are predicted exactly."""

    def __init__(self, comm: MPI.Comm, parts: list[slice]) -> None:
        """It predicts these parts of a rank's solution. The first alone chooses the combination."""
        self._comm, self._parts = comm, parts
        self._tables = [differences.new_table(part.stop - part.start) for part in parts]
        self._known = 0
        self._weights = np.ones(1)

    def restart(self) -> None:
        """Forget all but the latest solution, as when the step changes."""
        self._known, self._weights = min(self._known, 1), np.ones(1)

    def record(self, solution: Array) -> None:
        """Collective."""
        known = self._known
        products = [
            differences.push(np.ascontiguousarray(solution[part]), table, known, with_products=table is self._tables[0])
            for table, part in zip(self._tables, self._parts, strict=True)
        ]
        # Fit what polynomial extrapolation missed, which keeps the normal equations well scaled.
        sums = total(self._comm, products[0])
        self._weights = np.ones(max(known, 1))
        size = np.sqrt(np.diag(sums))
        if known and size.all() and np.isfinite(sums).all():
            gram = sums[:, :-1] / np.outer(size, size)
            self._weights += np.linalg.lstsq(gram, sums[:, -1] / size, rcond=1e-13)[0] / size

        self._known = min(known + 1, differences.MOST_DIFFERENCES)
        if known < 3:
            self._weights = np.ones(self._known)

    def predict(self, solution: Array) -> None:
        """Write the guess into `solution`."""
        for table, part in zip(self._tables, self._parts, strict=True):
            differences.combine(self._weights, table, solution[part])
