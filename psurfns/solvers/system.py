"""One distributed matrix of fixed pattern, in which each rank fills its own rows.

A system is a sum of terms. Some of their entries are multiplied by named coefficients that change from
step to step; those entries are rewritten in PETSc's own storage by one sparse product.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from psurfns.arrays import Array
from psurfns.errors import InputError
from psurfns.parallel.entities import Entities
from psurfns.parallel.handles import keep
from psurfns.parallel.together import total


@dataclass(frozen=True)
class Term:
    """Entries that act on the unknown `field`: `matrix` (owned × local), perhaps times a coefficient."""

    field: str
    matrix: sparse.spmatrix
    coefficient: str | None = None
    by: str | Array = "row"  # the coefficient's index: "row", "column", or one for each entry of a COO matrix


class System:
    """A rank's unknowns lie field after field. Construction and `assemble` are collective."""

    def __init__(
        self,
        comm: MPI.Comm,
        fields: Mapping[str, Entities],
        coefficients: Mapping[str, int],
        equations: Iterable[tuple[Array, list[Term]]],
    ) -> None:
        """`coefficients` gives their lengths, and `equations` each field's row scales and terms, in order."""
        self.comm = comm
        owned = np.array([entities.owned_by_rank for entities in fields.values()])
        self.size, self.local_size = int(owned.sum()), int(owned[:, comm.rank].sum())
        starts = (np.cumsum(owned.T) - owned.T.ravel()).reshape(owned.T.shape).T
        self.first_row = int(starts[0, comm.rank])
        self.parts = {
            name: slice(int(start[comm.rank]) - self.first_row, int(start[comm.rank]) - self.first_row + e.owned)
            for (name, e), start in zip(fields.items(), starts, strict=True)
        }
        numbers = {name: e.numbers(start) for (name, e), start in zip(fields.items(), starts, strict=True)}

        # One vector holds all coefficients, after a leading 1 for the entries that have none.
        ends = np.cumsum([1, *coefficients.values()])
        self._slots = {name: slice(a, b) for name, a, b in zip(coefficients, ends[:-1], ends[1:], strict=True)}
        self._coefficients = np.ones(ends[-1])

        scales, blocks = [], []
        for scale, terms in equations:
            scales.append(scale)
            blocks.append(self._rows(scale, terms, numbers))
        self.scale = np.concatenate(scales)
        self._sides = [_Side([block[side] for block in blocks]) for side in range(min(comm.size, 2))]
        del blocks
        if total(comm, len(self._sides[0].values), MPI.MAX) > np.iinfo(PETSc.IntType).max:
            raise InputError("a rank's part of the matrix is too large for 32-bit indices; use more ranks")
        shape, csr = (self.local_size, self.size), [side.csr for side in self._sides]
        self.matrix = PETSc.Mat().createAIJWithArrays((shape, shape), csr if csr[1:] else csr[0], comm=comm)
        self.solution, self.right_side = self.matrix.createVecs()
        for handle in (self.matrix, self.solution, self.right_side):
            keep(self, comm, handle)

    def _rows(self, scale: Array, terms: list[Term], numbers: Mapping[str, Array]) -> list["_Rows"]:
        """One equation's entries in this rank's own columns, and in the others'."""
        keys, weights, slots = [], [], []
        for term in terms:
            matrix = term.matrix.tocoo()
            keys.append(matrix.row.astype(np.int64) * self.size + numbers[term.field][matrix.col])
            weights.append(matrix.data * scale[matrix.row])
            index = {"row": matrix.row, "column": matrix.col}[term.by] if isinstance(term.by, str) else term.by
            slot = index + self._slots[term.coefficient].start if term.coefficient else 0 * index
            slots.append(slot.astype(np.int32))
        terms.clear()
        key = np.concatenate(keys)
        del keys
        order = np.argsort(key, kind="stable")
        row, column = (part.astype(np.int32) for part in np.divmod(key[order], self.size))
        del key
        weight, slot = np.concatenate(weights)[order], np.concatenate(slots)[order]
        del order, weights, slots
        own = (column >= self.first_row) & (column < self.first_row + self.local_size)
        return [
            _Rows(len(scale), row[at], column[at] - shift, weight[at], slot[at], len(self._coefficients))
            for at, shift in ((own, self.first_row), (~own, 0))
        ]

    def assemble(self, **coefficients: Array) -> None:
        """Rewrite the entries that depend on coefficients."""
        for name, values in coefficients.items():
            self._coefficients[self._slots[name]] = values
        for side in self._sides:
            for places, products in side.varying:
                side.values[places] = products @ self._coefficients
        self.matrix.stateIncrease()

    def set_right_side(self, **parts: Array) -> None:
        """The right side of each named field's equation, before scaling; the others' stay zero."""
        with self.right_side as array:
            for name, values in parts.items():
                np.multiply(values, self.scale[self.parts[name]], out=array[self.parts[name]])

    def solved(self, field: str) -> Array:
        """A copy of the owned values of one field."""
        return self.solution.array_r[self.parts[field]].copy()


class _Rows:
    """Sorted contributions, merged into entries."""

    def __init__(self, count: int, row: Array, column: Array, weight: Array, slot: Array, slots: int) -> None:
        first = np.ones(len(row), dtype=bool)
        first[1:] = (row[1:] != row[:-1]) | (column[1:] != column[:-1])
        starts = np.append(np.flatnonzero(first), len(row)).astype(np.int32)
        products = sparse.csr_matrix((weight, slot, starts), (len(starts) - 1, slots))
        self.lengths, self.columns = np.bincount(row[first], minlength=count), column[first]
        self.values = products @ np.ones(slots)
        self.places = np.flatnonzero(np.maximum.reduceat(slot, starts[:-1])) if len(row) else starts[:0]
        self.products = products[self.places]
        self.products.sum_duplicates()


class _Side:
    """The diagonal or the off-diagonal block of a rank's rows, in arrays that PETSc uses as they are."""

    def __init__(self, equations: list[_Rows]) -> None:
        pointers = np.cumsum(np.concatenate([[0], *(rows.lengths for rows in equations)]))
        columns = np.concatenate([rows.columns for rows in equations]).astype(PETSc.IntType, copy=False)
        self.values = np.concatenate([rows.values for rows in equations])
        self.csr = (pointers.astype(PETSc.IntType), columns, self.values)
        offsets = np.cumsum([0] + [len(rows.values) for rows in equations])
        self.varying = [
            (rows.places + offset, rows.products)
            for rows, offset in zip(equations, offsets, strict=False)
            if len(rows.places)
        ]
