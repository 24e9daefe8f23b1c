"""Count, under mpirun, what a step of the benchmark case sends. Arguments are settings; the result is JSON."""

import cProfile
import json
import math
import sys

import numpy as np
from launcher import CASE

import psurfns


def main() -> None:
    simulation = psurfns.Simulation(psurfns.load_case(CASE, sys.argv[1:]))
    from mpi4py import MPI
    from petsc4py import PETSc

    from psurfns.parallel.collective import total
    from psurfns.solvers.cholesky import Cholesky

    PETSc.Log.begin()
    with PETSc.Log.Event("steps") as event, cProfile.Profile() as profile:
        simulation.advance()

    # PETSc counts its own traffic, ghost exchanges included. Ours are the sums, and the tree of ranks.
    comm, logged = MPI.COMM_WORLD, event.getPerfInfo(0)
    calls = {entry.code: entry.callcount for entry in profile.getstats()}
    ours = calls[total.__code__] + calls[Cholesky.__call__.__code__] * 2 * math.ceil(math.log2(comm.size))
    counts = [logged["numMessages"], logged["messageLength"], (logged["numReductions"] + ours) * (comm.size > 1)]
    busiest = total(comm, counts, MPI.MAX) / np.max(simulation.diagnostics()["step"])
    if comm.rank == 0:
        print(json.dumps(dict(zip(("messages", "bytes", "reductions"), busiest.tolist(), strict=True))))


if __name__ == "__main__":
    main()
