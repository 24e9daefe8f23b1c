"""One solve with the pressure Laplacian of a refined icosphere, on one rank: ours against PETSc's solvers.

The geometric multigrid is PCMG on the nested meshes that `refine` makes. The fastest of five solves counts.
"""

import argparse
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from launcher import CASE
from scipy import sparse
from tables import print_table

import psurfns
from psurfns.support.environment import start_mpi

start_mpi()

from mpi4py import MPI  # noqa: E402
from petsc4py import PETSc  # noqa: E402

from psurfns.io.surfaces import load_mesh  # noqa: E402
from psurfns.solvers.cholesky import Cholesky  # noqa: E402
from psurfns.solvers.scalar import PetscSolver, multigrid_options  # noqa: E402
from psurfns.support.arrays import Array, Operator  # noqa: E402

COMM = MPI.COMM_SELF
COARSEST = 20  # subdivisions
TOLERANCE = 1e-4  # that of the multigrid inside a step


def mesh(level: int) -> dict[str, Array]:
    settings = [f"surface.subdivisions={COARSEST}", f"surface.refine={level}"]
    return load_mesh(COMM, psurfns.load_case(CASE, settings)).arrays


def laplacian(points: Array, triangles: Array) -> sparse.csr_matrix:
    """With cotangent weights. Its first diagonal entry is raised, which fixes the constant."""
    apex, tail, head = (np.roll(triangles, -shift, axis=1).ravel() for shift in range(3))
    first, second = points[tail] - points[apex], points[head] - points[apex]
    weights = (first * second).sum(axis=1) / np.linalg.norm(np.cross(first, second), axis=1) / 2
    links = sparse.csr_matrix((np.r_[weights, weights], (np.r_[tail, head], np.r_[head, tail])))
    diagonal = links @ np.ones(len(points))
    diagonal[0] += 1
    return (sparse.diags(diagonal) - links).tocsr()


def interpolation(edges: Array, coarse: int, fine: int) -> sparse.csr_matrix:
    """The old vertices keep their values, and each new one takes the mean of the two that it lies between."""
    old, new = np.sort(edges[edges.min(axis=1) < coarse], axis=1).T
    halves = sparse.csr_matrix((np.full(len(old), 0.5), (new, old)), (fine, coarse))
    return (sparse.eye(fine, coarse) + halves).tocsr()


def from_petsc(
    rows: sparse.csr_matrix, options: dict[str, str], transfers: Sequence[sparse.csr_matrix] = ()
) -> Operator:
    solver = PetscSolver(COMM, rows, "pressure", options)
    if transfers:
        solver.ksp.pc.setType("mg")
        solver.ksp.pc.setMGLevels(len(transfers) + 1)
        for level, transfer in enumerate(transfers, 1):
            arrays = (transfer.indptr, transfer.indices, transfer.data)
            solver.ksp.pc.setMGInterpolation(level, PETSc.Mat().createAIJ(transfer.shape, csr=arrays, comm=COMM))
    return solver.set_up()


def compare(levels: int) -> Iterator[Sequence[object]]:
    transfers, finest = [], mesh(0)
    for level in range(1, levels + 1):
        coarse, finest = len(finest["points"]), mesh(level)
        transfers.append(interpolation(finest["edges"], coarse, len(finest["points"])))
    points = finest["points"]
    order = np.argsort(points[:, 2].round(2) * 1000 + np.arctan2(points[:, 1], points[:, 0]))  # neighbours together
    rows = laplacian(points, finest["triangles"])[order][:, order].sorted_indices()
    transfers[-1], points = transfers[-1][order], points[order]
    nested = {"ksp_type": "cg", "ksp_rtol": str(TOLERANCE), "pc_mg_galerkin": "both"}
    sweeps = nested | {"mg_levels_ksp_type": "richardson", "mg_levels_ksp_max_it": "1", "mg_levels_pc_type": "sor"}
    solvers: dict[str, Callable[[], Operator]] = {
        "our Cholesky": partial(Cholesky, rows, points, COMM),
        "our multigrid: BoomerAMG": partial(from_petsc, rows, multigrid_options(TOLERANCE)),
        "PCMG, Chebyshev and Jacobi": partial(from_petsc, rows, nested | {"mg_levels_pc_type": "jacobi"}, transfers),
        "PCMG, Gauss-Seidel": partial(from_petsc, rows, sweeps, transfers),
    }
    for name, package, needs in (("CHOLMOD", "cholmod", "suitesparse"), ("MUMPS", "mumps", "mumps")):
        if PETSc.Sys.hasExternalPackage(needs):
            direct = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": package}
            solvers[name] = partial(from_petsc, rows, direct)
    exact = np.sin(5 * points[:, 0]) * points[:, 2] + 0.01 * np.random.default_rng(0).normal(size=len(points))
    right_side = rows @ exact
    for name, set_up in solvers.items():
        clock = [time.perf_counter()]
        solve = set_up()
        for _ in range(6):
            clock.append(time.perf_counter())
            found = solve(right_side)
        seconds = np.diff(clock)
        error = np.linalg.norm(found - exact) / np.linalg.norm(exact)
        yield f"{len(points):,}", name, seconds[0], seconds[1:].min(), f"{error:.0e}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--levels", type=int, default=4, help=f"refinements of an icosphere of {COARSEST} subdivisions")
    header = ["V", "solver", "set-up, s", "a solve, s", "error"]
    print_table("A solve with the pressure Laplacian", header, compare(parser.parse_args().levels))
