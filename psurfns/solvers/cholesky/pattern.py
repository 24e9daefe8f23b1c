"""Where the entries of one rank's Cholesky factor lie. kernels/symbolic.pyx explains the terms."""

import hashlib

import numpy as np
from scipy import sparse

from psurfns.kernels import symbolic
from psurfns.kernels.ordering import elimination_order
from psurfns.support.arrays import Array, expand_ranges, inverse_order, rows_at

_COLUMNS_IN_CACHE = 2048  # the supernodes of so many columns are sorted among themselves


class Pattern:
    """For a symmetric matrix whose first n unknowns are eliminated, given their `points` (n, 3).

    `homes` says where the array that the sweeps work in has each unknown, and `home_rows` each supernode's rows.
    """

    def __init__(self, matrix: sparse.csr_matrix, points: Array, homes: Array) -> None:
        graph, count = (matrix.indptr, matrix.indices), len(points)
        self.order = np.append(elimination_order(*graph, points), np.arange(count, matrix.shape[0], dtype=np.intc))
        self.place = inverse_order(self.order)
        parent = symbolic.elimination_tree(*graph, self.order, self.place, count)
        parent = self._renumber(inverse_order(symbolic.postorder(parent)), parent)
        counts = symbolic.column_counts(*graph, self.order, self.place, parent)
        self.starts = symbolic.supernode_starts(parent, counts)
        widths = np.diff(self.starts)
        heights = widths - 1 + counts[self.starts[1:] - 1]

        # Supernodes of one size follow each other where the tree allows, so the processor foresees the sweeps' loops.
        levels = symbolic.levels(self._tree_of_supernodes(parent))
        sequence = np.lexsort((heights, widths, levels, self.starts[:-1] // _COLUMNS_IN_CACHE))
        parent = self._renumber(expand_ranges(self.starts[sequence], widths[sequence]), parent)
        self.starts[1:] = np.cumsum(widths[sequence])
        self.row_starts = np.append(0, np.cumsum(heights[sequence], dtype=np.intp))
        tree = self.supernode_of_columns(), self._tree_of_supernodes(parent)
        rows = symbolic.supernode_rows(*graph, self.order, self.place, *tree, self.row_starts)
        self.home_rows = rows_at(homes[self.order], rows)

    def rows(self, homes: Array) -> Array:
        """Each supernode's rows, by their place in the order of elimination."""
        place = np.empty(homes.max(initial=0) + 1, np.intc)
        place[homes] = self.place
        return rows_at(place, self.home_rows)

    def _renumber(self, columns: Array, parent: Array) -> Array:
        """Eliminate the present `columns` in this order. Returns their `parent`s in the new numbers."""
        self.order[: len(columns)] = self.order[columns]
        self.place = inverse_order(self.order)
        return inverse_order(np.append(columns, len(columns)))[parent[columns]]

    def supernode_of_columns(self) -> Array:
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.intc), np.diff(self.starts))

    def _tree_of_supernodes(self, parent: Array) -> Array:
        return np.append(self.supernode_of_columns(), np.intc(len(self.starts) - 1))[parent[self.starts[1:] - 1]]

    @property
    def bytes(self) -> int:
        return sum(array.nbytes for array in (self.order, self.place, self.starts, self.row_starts, self.home_rows))


class PatternCache:
    """Remembers the latest pattern, since matrices on the same entities mostly share it."""

    def __init__(self) -> None:
        self._digest = b""

    def __call__(self, matrix: sparse.csr_matrix, points: Array, homes: Array) -> Pattern:
        digest = hashlib.sha256(str(len(points)).encode())
        for array in (matrix.indptr, matrix.indices, homes):
            digest.update(array.data)
        if digest.digest() != self._digest:
            self._pattern, self._digest = Pattern(matrix, points, homes), digest.digest()
        return self._pattern
