"""PETSc's PCFIELDSPLIT of Schur type, with a scheme's own solvers for the two splits."""

import weakref
from collections.abc import Callable
from typing import Protocol

from petsc4py import PETSc

from psurfns.arrays import Array
from psurfns.parallel.handles import keep
from psurfns.solvers.options import given
from psurfns.solvers.system import System


class Splits(Protocol):
    """Approximate inverses of the first block and of its Schur complement. The last field is split 1."""

    factorisation: str  # PETSc's name: "FULL" or "LOWER"
    standard: bool  # False if the user's options may change the order in which the splits are solved

    def solve_first(self, right_side: Array, solution: Array) -> None: ...

    def solve_schur(self, right_side: Array, solution: Array) -> None: ...


class _Shell:
    """The context of a PETSc preconditioner of Python type."""

    def __init__(self, solve: Callable[[Array, Array], None]) -> None:
        self._solve = weakref.WeakMethod(solve)  # or PETSc would keep the whole scheme alive

    def apply(self, pc: PETSc.PC, right_side: PETSc.Vec, solution: PETSc.Vec) -> None:
        solve = self._solve()
        assert solve is not None
        with solution as array:
            solve(right_side.array_r, array)


def _couplings(system: System, rows: list[PETSc.IS]) -> PETSc.Mat:
    """The off-diagonal blocks alone. They are all that PETSc needs, so the rest is not copied."""

    def block(i: int, j: int) -> PETSc.Mat:
        if i != j:
            return system.matrix.createSubMatrix(rows[i], rows[j])
        size = rows[i].getSizes()
        empty = PETSc.Mat().createAIJ((size, size), nnz=0, comm=system.comm)
        empty.assemble()
        return empty

    blocks = [[keep(system, system.comm, block(i, j)) for j in (0, 1)] for i in (0, 1)]
    return keep(system, system.comm, PETSc.Mat().createNest(blocks, rows, rows, system.comm))


def set_fieldsplit(ksp: PETSc.KSP, system: System, splits: Splits) -> None:
    """Collective. Give a solver its operators, this preconditioner, and then the user's options."""
    last = list(system.parts.values())[-1]
    rows = [
        keep(system, system.comm, PETSc.IS().createStride(stop - start, system.first_row + start, 1, system.comm))
        for start, stop in ((0, last.start), (last.start, last.stop))
    ]
    splits.standard = not given("pc_", "fieldsplit_")
    ksp.setOperators(system.matrix, _couplings(system, rows) if splits.standard else system.matrix)
    pc = ksp.getPC()
    pc.setType("fieldsplit")
    pc.setFieldSplitIS(("0", rows[0]), ("1", rows[1]))
    pc.setFieldSplitType(PETSc.PC.CompositeType.SCHUR)
    # The enumeration was renamed in PETSc 3.19.
    kinds = getattr(PETSc.PC, "FieldSplitSchurFactType", None) or PETSc.PC.SchurFactType
    pc.setFieldSplitSchurFactType(getattr(kinds, splits.factorisation))
    ksp.setFromOptions()
    if pc.getType() != "fieldsplit":
        return
    pc.setUp()
    solvers = (splits.solve_first, splits.solve_schur)
    for inner, solve in zip(pc.getFieldSplitSubKSP(), solvers, strict=True):
        inner.setType("preonly")
        inner.getPC().setType("python")
        inner.getPC().setPythonContext(_Shell(solve))
        if not splits.standard:
            inner.setFromOptions()
