"""One distributed matrix of fixed pattern, in which each rank fills its own rows.

A system is a sum of blocks. Some of their entries are multiplied by named coefficients that change from
step to step; those entries are rewritten in PETSc's own storage by one compiled loop.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from psurfns.errors import InputError
from psurfns.kernels.assembling import Addend, append_rows, refill
from psurfns.parallel.collective import total
from psurfns.parallel.entities import Entities
from psurfns.parallel.handles import destroy_with
from psurfns.solvers.shell import ArrayMethod, Shell, shell_matrix
from psurfns.support.arrays import Array


@dataclass(frozen=True)
class Block:
    """Entries that act on the unknown `field`: `matrix` (owned × local), perhaps times a coefficient."""

    field: str
    matrix: sparse.csr_matrix
    coefficient: str | None = None
    by: str | Array = "row"  # a coefficient's index, unless it is one number: "row", "column", or one for each entry


class System:
    """A rank's unknowns lie field after field. Construction and `assemble` are collective."""

    def __init__(
        self,
        comm: MPI.Comm,
        fields: Mapping[str, Entities],
        coefficients: Mapping[str, int],
        equations: Iterable[tuple[Array, list[Block]]],
        add_unassembled: ArrayMethod | None = None,
    ) -> None:
        """`coefficients` gives their lengths, and `equations` each field's row scales and blocks, in order.

        `add_unassembled` is a method that adds further terms to the product of the matrix with its first argument.
        """
        self.comm = comm
        owned = np.array([entities.owned_by_rank for entities in fields.values()])
        self.size, self.local_size = int(owned.sum()), int(owned[:, comm.rank].sum())
        starts = (np.cumsum(owned.T) - owned.T.ravel()).reshape(owned.T.shape).T
        self.first_row = int(starts[0, comm.rank])
        self.parts = {
            name: slice(int(start[comm.rank]) - self.first_row, int(start[comm.rank]) - self.first_row + e.owned)
            for (name, e), start in zip(fields.items(), starts, strict=True)
        }
        numbers = {
            name: e.numbers(start).astype(np.int64) for (name, e), start in zip(fields.items(), starts, strict=True)
        }

        # One vector holds all coefficients, after a leading 1 for the entries that have none.
        ends = np.cumsum([1, *coefficients.values()])
        self._slots = {name: slice(a, b) for name, a, b in zip(coefficients, ends[:-1], ends[1:], strict=True)}
        self._coefficients = np.ones(ends[-1])

        equations = list(equations)
        self.scale = np.concatenate([scale for scale, _ in equations])
        most = sum(block.matrix.nnz for _, blocks in equations for block in blocks)
        if total(comm, most, MPI.MAX) > np.iinfo(np.intc).max:
            raise InputError("a rank's part of the matrix is too large for 32-bit indices; use more ranks")

        # The entries in this rank's own columns, and those in the others'. Memory that stays untouched costs nothing.
        csr = [
            (np.zeros(self.local_size + 1, PETSc.IntType), np.empty(most, PETSc.IntType), np.empty(most))
            for _ in range(min(comm.size, 2))
        ]
        self._varying: list[tuple[set[str], int, list[Array]]] = []  # the coefficients, the side, and how to refill
        for part in self.parts.values():
            self._append(csr, part.start, *equations.pop(0), numbers)
        for pointers, *arrays in csr:
            for array in arrays:
                array.resize(pointers[-1], refcheck=False)
        self._csr = csr
        self.matrix = self.rows_from(0)
        self.solution, self.right_side = (destroy_with(self, comm, vector) for vector in self.matrix.createVecs())
        self.is_whole = add_unassembled is None
        self.operator = self.matrix  # all of the system, to multiply by
        if add_unassembled is not None:
            self.operator = shell_matrix(self, comm, self.matrix.getSizes(), Shell(add_unassembled, self.matrix))

    def rows_from(self, start: int) -> PETSc.Mat:
        """Collective. The rows from this local one on. They share the values that `assemble` writes."""
        csr = []
        for side, (pointers, columns, values) in enumerate(self._csr):
            first = pointers[start]
            # PETSc renumbers the columns of other ranks in place.
            columns = columns[first:].copy() if side else columns[first:]
            csr.append((pointers[start:] - first if first else pointers[start:], columns, values[first:]))
        shape = (self.local_size - start, PETSc.DECIDE), (self.local_size, self.size)
        matrix = PETSc.Mat().createAIJWithArrays(shape, csr if csr[1:] else csr[0], comm=self.comm)
        return destroy_with(self, self.comm, matrix)

    def _append(
        self,
        csr: list[tuple[Array, Array, Array]],
        start: int,
        scale: Array,
        blocks: list[Block],
        numbers: Mapping[str, Array],
    ) -> None:
        """One field's rows, from the local row `start` on."""
        addends = [Addend(block.matrix, numbers[block.field], self._slots_of(block)) for block in blocks]
        longest = sum(np.diff(block.matrix.indptr).max(initial=0) for block in blocks)
        names = {block.coefficient for block in blocks if block.coefficient}
        varying = 2 * sum(block.matrix.nnz for block in blocks if block.coefficient)  # each may bring a constant along
        own = self.first_row, self.first_row + self.local_size
        has_more = np.zeros(len(scale), np.uint8)
        for side, (pointers, *arrays) in enumerate(csr):
            products = append_rows(
                addends, scale, longest, *own, side == 0, pointers[start:], *arrays, varying, has_more
            )
            self._varying.append((names, side, products))

    def _slots_of(self, block: Block) -> Array:
        """Where the coefficient of each of its entries lies, or that of them all."""
        slots = self._slots[block.coefficient] if block.coefficient else slice(0, 1)
        if slots.stop - slots.start == 1:
            return np.array([slots.start], np.intc)
        if not isinstance(block.by, str):
            index = block.by
        elif block.by == "column":
            index = block.matrix.indices
        else:
            index = np.repeat(np.arange(block.matrix.shape[0], dtype=np.intc), np.diff(block.matrix.indptr))
        return (slots.start + index).astype(np.intc, copy=False)

    def assemble(self, **coefficients: Array | float) -> None:
        """Rewrite the entries that depend on these coefficients. The others keep their values."""
        for name, values in coefficients.items():
            self._coefficients[self._slots[name]] = values
        for names, side, products in self._varying:
            if not names.isdisjoint(coefficients):
                refill(*products, self._coefficients, self._csr[side][2])
        self.matrix.stateIncrease()
        self.matrix.getDiagonalBlock().assemble()  # block Jacobi and SOR keep what they derived from this block

    def coefficient(self, name: str) -> float:
        """The present value of a coefficient that is one number."""
        return float(self._coefficients[self._slots[name].start])

    def set_right_side(self, **parts: Array) -> None:
        """The right side of each named field's equation, before scaling; the others' stay zero."""
        with self.right_side as array:
            for name, values in parts.items():
                np.multiply(values, self.scale[self.parts[name]], out=array[self.parts[name]])

    def solved(self, field: str) -> Array:
        """A copy of the owned values of one field."""
        return self.solution.array_r[self.parts[field]].copy()
