"""A system in its last two fields alone, when the others follow from those by substitution."""

from petsc4py import PETSc

from psurfns.parallel.handles import destroy_with
from psurfns.solvers.shell import ArrayMethod, Shell, shell_matrix
from psurfns.solvers.system import System
from psurfns.support.arrays import Array


class Condensed:
    """The operator and the vectors for a Krylov method, whose basis is then that much shorter. Collective."""

    def __init__(self, system: System, multiply: ArrayMethod) -> None:
        """`multiply` works out the other fields, calls `multiply_assembled`, and adds what is not assembled."""
        self._system, self._start = system, list(system.parts.values())[-2].start
        self._rows = system.rows_from(self._start)
        sizes, comm = self._rows.getSizes()[0], system.comm
        self.operator = shell_matrix(self, comm, (sizes, sizes), Shell(multiply))
        self.solution, self.right_side = (destroy_with(self, comm, vector) for vector in self.operator.createVecs())
        self._product = destroy_with(self, comm, PETSc.Vec().createWithArray(self.solution.array, sizes, comm=comm))

    def load(self) -> None:
        """Take the system's right side, and its solution as a guess. That solution is then used for work."""
        self.right_side.array_w = self._system.right_side.array_r[self._start :]
        self.solution.array_w = self._system.solution.array_r[self._start :]

    def store(self) -> None:
        """Give the system these two fields of its solution."""
        with self._system.solution as array:
            array[self._start :] = self.solution.array_r

    def multiply_assembled(self, unknowns: Array, product: Array, **others: Array) -> None:
        """The product with the assembled rows of the two fields, given the owned `others` that occur in them."""
        system = self._system
        with system.solution as array:
            array[self._start :] = unknowns
            for name, values in others.items():
                array[system.parts[name]] = values
        self._product.placeArray(product)
        self._rows.mult(system.solution, self._product)
        self._product.resetArray()
