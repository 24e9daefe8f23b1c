"""No rank holds an array the size of the whole mesh."""

from support import cli, finish, launch, write_case

SCRIPT = """
import sys, tracemalloc
import psurfns
Simulation = psurfns.Simulation
from mpi4py import MPI
tracemalloc.start()
simulation = Simulation(sys.argv[1])
simulation.step()
held = MPI.COMM_WORLD.allgather(tracemalloc.get_traced_memory())
if MPI.COMM_WORLD.rank == 0:
    print(*map(max, zip(*held)))
"""


def test_from_a_prepared_mesh_every_rank_needs_only_its_share_of_memory(tmp_path):
    cli("mesh", write_case(tmp_path, surface={"subdivisions": 40}), "-o", tmp_path / "prepared.h5")
    case = write_case(tmp_path, surface={"file": "prepared.h5"})
    alone, shared = (map(int, finish(launch("-c", SCRIPT, case, ranks=n)).stdout.split()) for n in (1, 4))
    for whole, share in zip(alone, shared, strict=True):  # now, and at the peak
        assert share < 1.3 * whole / 4
