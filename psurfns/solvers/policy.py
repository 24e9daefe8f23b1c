"""What the default solver chooses, from the size of the problem and the iterations that it observes.

Choices rest on counts and never on clocks, so that all ranks, and all runs, choose alike.
"""

import math

from mpi4py import MPI

from psurfns.mesh.limits import memory_limit
from psurfns.parallel.together import total


def _memory(comm: MPI.Comm) -> float:
    """Collective. The bytes that all ranks' machines offer, going by the rank that has least."""
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = memory_limit() / machine.size
    machine.Free()
    return float(total(comm, share, MPI.MIN)) * comm.size


def inner_method(comm: MPI.Comm, vertices: int, asked: str) -> str:
    """Collective. Cholesky is faster wherever we could measure; multigrid is for what it cannot hold."""
    if asked != "auto":
        return asked
    factors = 100 * vertices * math.log2(vertices)
    return "cholesky" if factors < _memory(comm) / 3 and comm.size <= 256 else "multigrid"


class Policy:
    """Chooses between fieldsplit and LU factors of the whole operator. Costs count fieldsplit iterations."""

    MOST_WITH_FACTORS = 30
    _FACTORED_ITERATION = 6.0

    def __init__(self, comm: MPI.Comm, unknowns: int) -> None:
        """Collective."""
        self._factoring = min(10 * unknowns**0.3, 400.0)
        self._fits = 300 * unknowns * math.log2(unknowns) < _memory(comm)
        self._prefer_factors, self._stale = False, True
        self._spent, self._steps = 0.0, 0  # since the last factorisation, which they include
        self._factored_cost = self._factoring / 2  # of a step, as far as is known
        self._wait, self._next_wait = 0, 16  # steps until fieldsplit is tried again
        self._slow_steps = 0

    def patience(self, most: int) -> int:
        """The iterations after which fieldsplit gives up."""
        if not self._fits:
            return most
        return math.ceil(self._factored_cost if self._prefer_factors else self._factoring)

    def attempts(self) -> list[str]:
        """The methods to try for this step, until one succeeds."""
        if not self._fits:
            return ["fieldsplit"]
        factors = ["factor"] if self._stale else ["reuse", "factor"]
        return factors if self._prefer_factors and self._wait > 0 else ["fieldsplit", *factors]

    def observe(self, method: str, iterations: int, converged: bool) -> None:
        """Learn from one attempt."""
        if method == "fieldsplit":
            self._slow_steps = self._slow_steps + 1 if iterations > self._factored_cost else 0
            self._prefer_factors = not converged or self._slow_steps >= 4
            if self._prefer_factors:
                self._wait, self._next_wait = self._next_wait, min(2 * self._next_wait, 256)
            self._stale |= converged
            return
        cost = self._FACTORED_ITERATION * iterations
        if method == "factor":
            if self._steps > 1:
                self._factored_cost = min(self._spent / self._steps, self._factoring)
            self._spent, self._steps = self._factoring, 0
        self._spent, self._steps, self._wait = self._spent + cost, self._steps + 1, self._wait - converged
        # The mean cost of a step is least if the factors are renewed once a step costs more than that mean.
        self._stale = not converged or cost > self._spent / self._steps
        self._factored_cost = min(self._factored_cost, self._spent / self._steps)
