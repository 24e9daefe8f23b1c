"""The pattern of a Cholesky factor L, from that of its matrix (Liu 1990, The role of elimination trees).

The matrix is given by its `indptr` and `indices`. `order` lists all its unknowns in the order of elimination, and
`place` is the inverse of that. Only the first `count` are eliminated; the others have rows in L, but no columns.
A *supernode* is a run of columns that are stored with the same rows, its own first.
"""

import numpy as np

cdef enum:
    WIDEST_SUPERNODE = 96  # wider ones would waste memory above their diagonals, and be no faster
    # A column joins the supernode before it if that stores at most so many more zeros. A supernode costs the sweeps
    # about as much as that many entries.
    TOLERATED_ZEROS = 16


def elimination_tree(
    const int[::1] indptr, const int[::1] indices, const int[::1] order, const int[::1] place, int count
):
    """Each column's parent, which is the first row below its diagonal; `count` if that is not eliminated."""
    cdef int[::1] parent = np.full(count, count, np.intc), ancestor = np.full(count, count, np.intc)
    cdef Py_ssize_t row, k, column, above
    for row in range(count):
        for k in range(indptr[order[row]], indptr[order[row] + 1]):
            column = place[indices[k]]
            while column < row:
                above = ancestor[column]
                ancestor[column] = row
                if above == count:
                    parent[column] = row
                column = above
    return parent.base


def postorder(const int[::1] parent):
    """A new number for each column, such that every subtree is a run that ends in its root."""
    cdef Py_ssize_t count = len(parent), column
    cdef int[::1] size = np.ones(count + 1, np.intc), number = np.empty(count, np.intc)
    cdef int[::1] free_end = np.full(count + 1, count, np.intc)
    for column in range(count):
        size[parent[column]] += size[column]
    for column in range(count - 1, -1, -1):
        number[column] = free_end[column] = free_end[parent[column]] - 1
        free_end[parent[column]] -= size[column]
    return number.base


def column_counts(
    const int[::1] indptr, const int[::1] indices, const int[::1] order, const int[::1] place, const int[::1] parent
):
    """The entries in each column of L, for a tree in postorder (Gilbert, Ng and Peyton 1994).

    A row's entries make a subtree. It adds 1 at each of its leaves, and takes 1 away where the paths of two successive
    leaves meet and above its root. The sum over a column's descendants then counts the rows that it is in.
    """
    cdef Py_ssize_t count = len(parent), column, k, row, meeting, step, above
    cdef int[::1] counts = np.zeros(count + 1, np.intc), ancestor = np.arange(count + 1, dtype=np.intc)
    cdef int[::1] last_leaf = np.full(len(order), -1, np.intc)
    for column in range(count):
        counts[column] += last_leaf[column] < 0
        counts[parent[column]] -= 1
        for k in range(indptr[order[column]], indptr[order[column] + 1]):
            row = place[indices[k]]
            if row > column:
                counts[column] += 1
                step = meeting = last_leaf[row]
                last_leaf[row] = column
                if meeting >= 0:
                    while ancestor[meeting] != meeting:
                        meeting = ancestor[meeting]
                    while step != meeting:
                        above = ancestor[step]
                        ancestor[step], step = meeting, above
                    counts[meeting] -= 1
        ancestor[column] = parent[column]
    for column in range(count):
        counts[parent[column]] += counts[column]
    return counts.base[:count]


def supernode_starts(const int[::1] parent, const int[::1] counts):
    """The first column of each supernode, and then the number of columns."""
    cdef Py_ssize_t column, width = 0, found = 0
    cdef int[::1] starts = np.empty(len(parent) + 1, np.intc)
    for column in range(len(parent)):
        if not (
            0 < width < WIDEST_SUPERNODE
            and parent[column - 1] == column
            and width * (counts[column] + 1 - counts[column - 1]) <= TOLERATED_ZEROS
        ):
            starts[found], found, width = column, found + 1, 0
        width += 1
    starts[found] = len(parent)
    return starts.base[: found + 1].copy()


def levels(const int[::1] parent):
    """The longest path down from each node of a tree in which children come first."""
    cdef Py_ssize_t node
    cdef int[::1] level = np.zeros(len(parent) + 1, np.intc)
    for node in range(len(parent)):
        level[parent[node]] = max(level[parent[node]], level[node] + 1)
    return level.base[: len(parent)]


def supernode_rows(
    const int[::1] indptr,
    const int[::1] indices,
    const int[::1] order,
    const int[::1] place,
    const int[::1] supernode,
    const int[::1] parent,
    const Py_ssize_t[::1] row_starts,
):
    """The rising rows of all supernodes, in one list. `parent` is their tree, and `supernode` that of each column."""
    cdef Py_ssize_t count = len(parent), columns = len(supernode), row, k, column, node
    cdef int[::1] rows = np.empty(row_starts[count], np.intc), last_row = np.full(count, -1, np.intc)
    cdef Py_ssize_t[::1] filled = np.array(row_starts)
    for row in range(len(order)):
        if row < columns:
            node = supernode[row]
            rows[filled[node]] = last_row[node] = row
            filled[node] += 1
        for k in range(indptr[order[row]], indptr[order[row] + 1]):
            column = place[indices[k]]
            node = supernode[column] if column < min(row, columns) else count
            while node < count and last_row[node] != row:
                rows[filled[node]] = last_row[node] = row
                filled[node] += 1
                node = parent[node]
    return rows.base
