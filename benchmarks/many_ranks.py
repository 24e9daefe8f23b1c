"""Counts for 64 to 1,024 ranks, and a model of their time. It starts two ranks at most, and takes about a minute.

The partitions are real ones, made for that many ranks. The times are a model, and no measurement.
"""

import argparse
import cProfile
import json
import math
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np
from launcher import CASE, python, run
from tables import print_table

import psurfns
from psurfns.support.environment import start_mpi

start_mpi()

from mpi4py import MPI  # noqa: E402
from petsc4py import PETSc  # noqa: E402
from scipy.spatial import cKDTree  # noqa: E402

from psurfns.io.surfaces import load_mesh  # noqa: E402
from psurfns.parallel import partition as partitioning  # noqa: E402
from psurfns.parallel.collective import total  # noqa: E402
from psurfns.parallel.graph import Graph  # noqa: E402
from psurfns.parallel.ordering import order_parts  # noqa: E402
from psurfns.parallel.tree import Fronts, RankTree, count_fronts  # noqa: E402
from psurfns.solvers.cholesky import Cholesky  # noqa: E402
from psurfns.solvers.cholesky.dense import eliminate  # noqa: E402
from psurfns.solvers.inner_method import FACTORISATIONS, cholesky_pays  # noqa: E402
from psurfns.support.arrays import Array  # noqa: E402

Rows = Iterator[Sequence[object]]
COMM = MPI.COMM_SELF
# Assumed of the cluster: seconds a message, bytes a second between nodes and from memory to a core, bytes a rank.
LATENCY, BANDWIDTH, MEMORY_BANDWIDTH, RANK_MEMORY = 2e-6, 5e9, 5e9, 4e9
RANKS_PER_NODE = 64
RANKS, VERTICES = (64, 256, 1024), (10**6, 10**7, 10**8)
GHOST_RINGS = 2


def shuffled(*settings: str) -> tuple[Graph, Array]:
    """The edges and points of the benchmark case's mesh, with its vertices in a random order."""
    arrays = load_mesh(COMM, psurfns.load_case(CASE, settings)).arrays
    order = np.random.default_rng(0).permutation(len(arrays["points"]))
    return Graph(COMM, len(order), np.argsort(order).astype(np.int32)[arrays["edges"]]), arrays["points"][order]


def k_way_parts(points: Array, count: int) -> Array:
    """Compact parts in no order, as a k-way partitioner such as ParMETIS makes them: the cells of Lloyd's method."""
    centres = points[:count]
    for _ in range(15):
        parts = cKDTree(centres).query(points)[1]
        centres = np.column_stack([np.bincount(parts, axis, count) for axis in points.T])
        centres /= np.maximum(np.bincount(parts, minlength=count), 1)[:, None]
    return parts.astype(np.int32)


def widest_fronts(meshes: dict[str, tuple[Graph, Array]]) -> None:
    tree, partitioner = RankTree(64), partitioning.graph_partitioner()

    def rows() -> Rows:
        for name, (graph, points) in meshes.items():
            arguments = (COMM, graph.vertices, graph.edges, points, tree.ranks)
            found = [partitioning.partition(*arguments).owners]
            with mock.patch.object(partitioning, "graph_partitioner", lambda: None):
                found.append(partitioning.partition(*arguments).owners)
            k_way = k_way_parts(points, tree.ranks)
            found += [k_way, order_parts(graph, points, k_way, tree.ranks)]
            if partitioner:
                parts = partitioning.graph_parts(graph, partitioner, tree.ranks)
                found.append(order_parts(graph, points, parts, tree.ranks))
            widths = (count_fronts(graph, parts, tree).widest / math.sqrt(graph.vertices) for parts in found)
            yield name, f"{graph.vertices:,}", *widths

    header = ["shuffled mesh", "V", "default", "no partitioner", "k-way parts as they come", "k-way, ordered"]
    print_table(
        "The widest front on 64 ranks, over √V", header + [f"{partitioner}, ordered"] * bool(partitioner), rows()
    )


@dataclass(frozen=True)
class Machine:
    """What the model takes from real runs."""

    vertex_seconds: float  # of a step on one rank
    exchanges: float  # of ghosts, in a step
    sums: float  # over all ranks, in a step
    solves: float  # with the Cholesky factors, in a step
    operations: float  # of dense elimination, in a second


def count_calls(subdivisions: int) -> None:
    """Under mpirun: print how often a step communicates, which does not depend on the number of ranks."""
    simulation = psurfns.Simulation(psurfns.load_case(CASE, [f"surface.subdivisions={subdivisions}"]))
    PETSc.Log.begin()
    with PETSc.Log.Event("steps") as event, cProfile.Profile() as profile:
        simulation.advance()
    calls, steps = {entry.code: entry.callcount for entry in profile.getstats()}, simulation.diagnostics()["step"][-1]
    logged = event.getPerfInfo(0)  # between two ranks, PETSc counts one message for an exchange
    sums, solves = logged["numReductions"] + calls.get(total.__code__, 0), calls[Cholesky.__call__.__code__]
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps({"exchanges": logged["numMessages"] / steps, "sums": sums / steps, "solves": solves / steps}))


def measure(subdivisions: int) -> Machine:
    with tempfile.TemporaryDirectory() as scratch:
        alone = run(Path(scratch), f"surface.subdivisions={subdivisions}")
    output, _ = python(__file__, "--count", "--subdivisions", subdivisions, ranks=2)
    counts, pivots = json.loads(output), 1000
    front = np.eye(3 * pivots) + 1 / pivots
    columns, rest = np.tril(front[:, :pivots]), front[pivots:, pivots:].copy()
    started = time.perf_counter()
    eliminate(columns, rest, front.diagonal()[:pivots])
    rate = Fronts(np.array([[pivots]]), np.array([[3 * pivots]])).serial_operations / (time.perf_counter() - started)
    seconds = alone.step_seconds / alone.summary["vertices"]
    return Machine(seconds, counts["exchanges"], counts["sums"], counts["solves"], rate)


def model(graph: Graph, points: Array, machine: Machine) -> None:
    """Borders and fronts grow as √V, so the counts on one icosphere serve for all."""

    def rows() -> Rows:
        for ranks in RANKS:
            found, tree = partitioning.partition(COMM, graph.vertices, graph.edges, points, ranks), RankTree(ranks)
            parts = graph.at_ends(found.owners).astype(np.int64)
            cut = parts[0] != parts[1]
            viewer, seen = parts[:, cut].ravel(), graph.edges[cut][:, ::-1].T.ravel()
            ring = np.bincount(np.unique(viewer * graph.vertices + seen) // graph.vertices).max()
            neighbours = np.bincount(np.unique(viewer * ranks + found.owners[seen]) // ranks).max()
            for vertices in VERTICES:
                growth = math.sqrt(vertices / graph.vertices)
                fronts = Fronts(growth * found.fronts.separators, growth * found.fronts.widths)
                ghosts = GHOST_RINGS * ring * growth
                work = machine.vertex_seconds * (vertices / ranks + ghosts)
                waits = machine.exchanges * (neighbours * LATENCY + 8 * 3 * ghosts / BANDWIDTH)  # of edges, at most
                waits += machine.sums * 2 * LATENCY * tree.depth
                # A solve sweeps up and down the tree: at each node a share of a dense product, and a sum.
                sizes = tree.size[:-1]
                products = 8 * fronts.widths * fronts.separators / sizes / MEMORY_BANDWIDTH
                sums = 2 * (LATENCY * np.log2(sizes) + 8 * fronts.separators / BANDWIDTH)
                step = work + waits + machine.solves * 2 * (products + sums).sum(axis=0).max()
                serial = FACTORISATIONS * fronts.serial_operations / machine.operations
                inner = "cholesky" if cholesky_pays(vertices, fronts, RANKS_PER_NODE, RANK_MEMORY) else "multigrid"
                counted = f"{ghosts * ranks / vertices:.1%}", neighbours, f"{fronts.widest:,}"
                efficiency = f"{machine.vertex_seconds * vertices / ranks / step:.0%}"
                yield ranks, f"{vertices:,}", *counted, step, efficiency, serial, round(serial / step), inner

    counts = ["ranks", "V", "most ghosts / owned", "most neighbours", "widest front"]
    times = ["step, s", "efficiency", "serial part of the factors, s", "the same in steps", "`auto` at 4 GB a rank"]
    print_table("A model, not a measurement: steps with Cholesky on an icosphere", counts + times, rows())
    print(
        f"\nMeasured for it: {machine.vertex_seconds * 1e6:.2f} µs a vertex and step, {machine.exchanges:.0f} ghost "
        f"exchanges, {machine.sums:.0f} sums and {machine.solves:.0f} solves a step, and "
        f"{machine.operations / 1e9:.0f} Gflop/s in dense elimination."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subdivisions", type=int, default=100, help="of the icosphere on which the counts are made")
    parser.add_argument("--count", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    size = options.subdivisions
    if options.count:
        count_calls(size)
        return
    sphere = shuffled(f"surface.subdivisions={size}")
    others = {shape: shuffled(f"surface.shape={shape}", f"surface.h={4 / size}") for shape in ("biconcave", "torus")}
    widest_fronts({"icosphere": sphere, **others})
    model(*sphere, measure(size))


if __name__ == "__main__":
    main()
