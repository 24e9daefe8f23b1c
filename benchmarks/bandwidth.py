"""How near a stage of `explicit` is to the limit of the memory. Each rank that it is started on works by itself.

A stage's bytes are those of every array that each of its loops reads or writes, once for each loop. The bandwidth is
that of a scalar product over 400 MB, measured in turn with the stages.
"""

import time
from collections.abc import Callable

import numpy as np
from launcher import CASE
from steps import FINE_SHEAR_LAYER
from tables import print_table

import psurfns

_ROUNDS = 15
_INDEX, _NUMBER = 4, 8


def stage_bytes(vertices: int, factor_bytes: int) -> int:
    """On a closed mesh, with 3 edges, 2 faces and 6 spokes to a vertex. What is added to is both read and written."""
    on_vertices, on_faces, on_edges = _NUMBER, 2 * _NUMBER, 3 * _NUMBER
    table, numbers = 6 * _INDEX, 6 * _NUMBER  # of the spokes, the edges' ends or faces, or the faces' corners or sides
    loops = {
        "vorticity": table + on_edges + 2 * on_faces,
        "its mean round the vertices": table + numbers + on_faces + on_vertices,
        "S0": table + numbers + 3 * on_vertices,
        "T": table + 2 * numbers + on_vertices + 4 * on_edges,
        "onto the spokes": table + 2 * numbers + on_edges + 2 * on_vertices,
        "the wedge": table + 2 * numbers + _INDEX + 5 * on_vertices,
        "the adjoint of T": 2 * table + 3 * numbers + 2 * on_vertices + 3 * on_edges,
        "the projection's inflow and gradient": 2 * table + numbers + 3 * on_edges + 2 * on_vertices,
        "viscosity and curvature": table + on_faces + 7 * on_edges,
        "the sums of Runge and Kutta": 5 * on_edges,
        "the right side and the solution": 2 * _INDEX + 10 * on_vertices,
    }
    return vertices * sum(loops.values()) + 2 * factor_bytes


def _seconds(action: Callable[[], object]) -> float:
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def _row(subdivisions: int) -> tuple[object, ...]:
    from mpi4py import MPI

    settings = [*FINE_SHEAR_LAYER, "solver.scheme=explicit", f"surface.subdivisions={subdivisions}"]
    simulation, stream = psurfns.Simulation(psurfns.load_case(CASE, settings), comm=MPI.COMM_SELF), np.ones(50_000_000)
    evolution, measured = simulation._evolution, []

    def in_stages() -> float:
        simulation.step()
        return evolution.timings.seconds["assembly"] + evolution.timings.seconds["solve"]

    for _ in range(_ROUNDS):
        MPI.COMM_WORLD.Barrier()
        bandwidth, before = stream.nbytes / _seconds(lambda: stream @ stream), in_stages()
        measured.append((bandwidth, (in_stages() - before) / evolution.latest["iterations"]))
    bandwidth, seconds = np.transpose(measured)
    vertices = evolution.patch.facts.vertices
    moved = stage_bytes(vertices, getattr(evolution.poisson.factorise(), "bytes", 0))
    medians = (float(np.median(values)) for values in (bandwidth / 1e9, 1e3 * moved / bandwidth, 1e3 * seconds))
    return f"{vertices:,}", round(moved / 1e6), *medians, f"{np.median(moved / bandwidth / seconds):.0%}"


if __name__ == "__main__":
    psurfns.Simulation  # noqa: B018, which starts MPI
    from mpi4py import MPI

    rows = [_row(subdivisions) for subdivisions in (64, 128)]
    if MPI.COMM_WORLD.rank == 0:
        header = ["vertices", "MB a stage", "GB/s", "bytes over bandwidth, ms", "a stage, ms", "share of the limit"]
        print_table(f"A stage of `explicit`, in each of {MPI.COMM_WORLD.size} processes at once", header, rows)
