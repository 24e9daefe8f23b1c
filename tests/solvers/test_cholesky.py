"""The Cholesky solver against known solutions, on one rank and on all the ranks of the run."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import ConvexHull

from psurfns.errors import ComputationError
from psurfns.support.environment import start_mpi

start_mpi()

from mpi4py import MPI  # noqa: E402

from psurfns.solvers.cholesky import Cholesky  # noqa: E402
from psurfns.solvers.cholesky.pattern import PatternCache  # noqa: E402


@pytest.fixture(params=["serial", pytest.param("parallel", marks=pytest.mark.mpi)])
def comm(request):
    return MPI.COMM_SELF if request.param == "serial" else MPI.COMM_WORLD


def laplacian(edges, size, weights=1.0, shift=0.0):
    half = sparse.csr_matrix((np.broadcast_to(weights, len(edges)), tuple(edges.T)), shape=(size, size))
    adjacency = half + half.T
    return (sparse.diags(adjacency @ np.ones(size) + shift) - adjacency).tocsr()


def pinned(matrix):
    """The first row and column become the identity's, with their zeros still stored."""
    entries = matrix.tocoo()
    touched = (entries.row == 0) | (entries.col == 0)
    entries.data[touched] = entries.row[touched] == entries.col[touched]
    return entries.tocsr()


def sphere(size):
    points = np.random.default_rng(1).normal(size=(size, 3))
    points = points[np.argsort(points[:, 2] / np.linalg.norm(points, axis=1))]
    points /= np.linalg.norm(points, axis=1)[:, None]
    return points, ConvexHull(points)


def vertices(size=1500):
    points, hull = sphere(size)
    edges = np.stack([hull.simplices, np.roll(hull.simplices, 1, axis=1)], axis=2).reshape(-1, 2)
    return pinned(laplacian(edges, size)), points


def triangle_graph(size):
    points, hull = sphere(size)
    centres = points[hull.simplices].mean(axis=1)
    order = np.argsort(centres[:, 2])
    edges = np.argsort(order)[np.stack([np.arange(3 * order.size) // 3, hull.neighbors.ravel()], axis=1)]
    return edges[edges[:, 0] < edges[:, 1]], centres[order]


def triangles():
    edges, points = triangle_graph(800)
    return laplacian(edges, len(points), shift=0.01), points


def periodic_grid(rows=40, columns=30):
    index = np.arange(rows * columns).reshape(rows, columns)
    heads = [np.roll(index, step, axis=(0, 1)) for step in ((1, 0), (0, 1), (1, 1))]
    edges = np.concatenate([np.stack([index.ravel(), head.ravel()], axis=1) for head in heads])
    points = np.stack([*np.divmod(index.ravel(), columns), np.zeros(index.size)], axis=1)
    return pinned(laplacian(edges, index.size)), points


def fans(size=900):
    ring = np.arange(1, size - 1)
    heads = (np.roll(ring, 1), np.full_like(ring, 0), np.full_like(ring, size - 1))
    edges = np.concatenate([np.stack([ring, head], axis=1) for head in heads])
    angle = np.linspace(0, 2 * np.pi, size)
    return laplacian(edges, size, shift=0.1), np.stack([np.cos(angle), np.sin(angle), 0 * angle], axis=1)


def components():
    parts = [vertices(size) for size in (4, 200, 5, 30, 90) * 4]
    return sparse.block_diag([part[0] for part in parts], "csr"), np.concatenate([part[1] for part in parts])


def random_graph(size=300):
    generator = np.random.default_rng(2)
    edges = generator.integers(size, size=(2 * size, 2))
    return laplacian(edges, size, generator.random(2 * size), 0.01), generator.random((size, 3))


def chain(size=500):
    edges = np.stack([np.arange(size - 1), np.arange(1, size)], axis=1)
    return laplacian(edges, size, shift=0.01), np.zeros((size, 3))


def clique(size=40):
    return laplacian(np.transpose(np.triu_indices(size, 1)), size, shift=1.0), np.zeros((size, 3))


def diagonal():
    return sparse.diags(np.arange(1.0, 51.0), format="csr"), np.zeros((50, 3))


def one_unknown():
    return chain(1)


def factorised(matrix, points, comm, offsets=None):
    if offsets is None:
        offsets = np.arange(comm.size + 1) * len(points) // comm.size
    mine = slice(offsets[comm.rank], offsets[comm.rank + 1])
    return Cholesky(matrix[mine], points[mine], comm), mine


def solution(matrix, points, right_side, comm, offsets=None):
    solver, mine = factorised(matrix, points, comm, offsets)
    return np.concatenate(comm.allgather(solver(right_side[mine])))


def backward_error(matrix, x, right_side):
    return np.max(abs(matrix @ x - right_side) / (abs(matrix) @ abs(x) + abs(right_side)))


@pytest.mark.parametrize(
    "problem",
    [
        vertices,
        triangles,
        periodic_grid,
        fans,
        components,
        random_graph,
        chain,
        clique,
        diagonal,
        one_unknown,
    ],
)
def test_solution_matches_a_general_sparse_solver(problem, comm):
    matrix, points = problem()
    right_side = np.random.default_rng(3).normal(size=len(points))
    x = solution(matrix, points, right_side, comm)
    assert abs(x - spsolve(matrix.tocsc(), right_side)).max() < 1e-11 * abs(x).max()
    assert backward_error(matrix, x, right_side) < 1e-14


@pytest.mark.parametrize("seed", range(6))
def test_ranks_may_own_any_number_of_rows_or_none(seed, comm):
    matrix, points = (components, triangles, random_graph)[seed % 3]()
    generator = np.random.default_rng(seed)
    cuts = generator.choice([0, 1, 2, 100, 101, 250, len(points)], comm.size - 1)
    exact = generator.normal(size=len(points))
    x = solution(matrix, points, matrix @ exact, comm, [0, *np.sort(cuts), len(points)])
    assert abs(x - exact).max() < 1e-11


def test_residual_is_round_off_with_weights_across_sixteen_decades(comm):
    edges, points = triangle_graph(800)
    generator = np.random.default_rng(4)
    matrix = laplacian(edges, len(points), generator.choice([1e-8, 1.0, 1e8], len(edges)), 0.01)
    right_side = matrix @ generator.normal(size=len(points))
    x = solution(matrix, points, right_side, comm)
    assert np.linalg.norm(matrix @ x - right_side) < 1e-14 * np.linalg.norm(right_side)


@pytest.mark.parametrize("strongest", [1, 1e8])
def test_factors_are_rounded_only_where_that_keeps_five_digits(strongest, comm):
    edges, points = triangle_graph(800)
    generator = np.random.default_rng(4)
    matrix = laplacian(edges, len(points), generator.choice([1.0, strongest], len(edges), p=[0.9, 0.1]), 0.01)
    solver, mine = factorised(matrix, points, comm)
    right_side = generator.normal(size=len(points))
    assert solver.round() == (strongest == 1)
    x = np.concatenate(comm.allgather(solver(right_side[mine])))
    assert np.linalg.norm(matrix @ x - right_side) < 1e-5 * np.linalg.norm(right_side)


def test_a_solve_leaves_its_right_side_alone_and_nothing_behind(comm):
    matrix, points = triangles()
    solver, mine = factorised(matrix, points, comm)
    right_side = points[mine, 0].copy()
    first = solver(right_side)
    solver(np.full_like(right_side, np.nan))
    second = solver(right_side)
    assert np.array_equal(right_side, points[mine, 0])
    assert np.array_equal(first, second)


@pytest.mark.parametrize("row", [0, 700, 800, -1])
@pytest.mark.parametrize("value", [-1.0, 0.0, 0.3, np.nan, np.inf])
def test_a_bad_diagonal_entry_fails_on_every_rank(row, value, comm):
    matrix, points = triangles()
    matrix[row, row] = value
    with pytest.raises(ComputationError, match="not positive definite"):
        factorised(matrix, points, comm)


@pytest.mark.parametrize("size", [4, 10, 50])
def test_a_laplacian_without_a_pin_fails_on_every_rank(size, comm):
    edges, points = triangle_graph(size)
    with pytest.raises(ComputationError, match="not positive definite"):
        factorised(laplacian(edges, len(points)), points, comm)


def test_a_grid_whose_products_of_indices_pass_32_bits_is_solved():
    matrix, points = periodic_grid(450, 400)
    right_side = np.random.default_rng(0).normal(size=len(points))
    assert backward_error(matrix, solution(matrix, points, right_side, MPI.COMM_SELF), right_side) < 1e-14


def test_a_shared_cache_follows_a_change_of_pattern():
    patterns = PatternCache()
    for matrix, points in (periodic_grid(40, 30), periodic_grid(40, 30), periodic_grid(30, 40)):
        right_side = np.random.default_rng(0).normal(size=len(points))
        x = Cholesky(matrix, points, MPI.COMM_SELF, patterns)(right_side)
        assert backward_error(matrix, x, right_side) < 1e-14


def test_misleading_points_add_little_fill():
    matrix, points = periodic_grid(80, 80)
    honest = Cholesky(matrix, points, MPI.COMM_SELF).bytes
    for misleading in (0 * points, points * [1e6, 1, 1], np.random.default_rng(5).random(points.shape)):
        assert Cholesky(matrix, misleading, MPI.COMM_SELF).bytes < 1.25 * honest


def test_fans_need_memory_in_proportion_to_their_size():
    matrix, points = fans(5000)
    assert Cholesky(matrix, points, MPI.COMM_SELF).bytes < 400 * len(points)


def test_the_interface_of_a_chain_is_one_unknown_for_each_cut(comm):
    assert factorised(*chain(), comm)[0].interface_size == comm.size - 1
