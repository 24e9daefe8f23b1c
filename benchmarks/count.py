"""Count, under mpirun, what a step of the benchmark case sends. Arguments are settings; the result is JSON."""

import json
import sys
from typing import Any

import numpy as np
from launcher import CASE

import psurfns

Simulation = psurfns.Simulation  # starts MPI and PETSc

from mpi4py import MPI  # noqa: E402
from petsc4py import PETSc  # noqa: E402


class Counting(MPI.Intracomm):
    """Counts the reductions that psurfns makes itself, here and on the parts that it splits off."""

    reductions = 0

    def Allreduce(self, *arguments: Any, **options: Any) -> None:
        Counting.reductions += 1
        super().Allreduce(*arguments, **options)

    def Split(self, color: int = 0, key: int = 0) -> "Counting":
        return Counting(super().Split(color, key))


def main() -> None:
    PETSc.Log.begin()
    comm = Counting(MPI.COMM_WORLD)
    simulation = Simulation(psurfns.load_case(CASE, sys.argv[1:]), comm=comm)
    Counting.reductions = 0
    with PETSc.Log.Event("steps") as event:
        simulation.advance()
    iterations, logged = simulation.diagnostics()["iterations"][1:], event.getPerfInfo(0)
    totals = [logged["numMessages"], logged["messageLength"], logged["numReductions"] + Counting.reductions]
    busiest = np.max(comm.allgather(totals), axis=0) / len(iterations)
    if comm.rank == 0:
        print(json.dumps(dict(zip(("messages", "bytes", "reductions"), busiest.tolist(), strict=True))))


if __name__ == "__main__":
    main()
