"""The partition keeps the dense fronts between ranks narrow, and their count is that of the Cholesky solver."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse
from scipy.spatial import ConvexHull, cKDTree

from psurfns.errors import InputError
from psurfns.parallel import partition as partitioning
from psurfns.parallel.bisection import bisect
from psurfns.parallel.graph import Graph
from psurfns.parallel.ordering import order_parts
from psurfns.parallel.partition import graph_partitioner, partition
from psurfns.parallel.patch import check_index_range
from psurfns.parallel.slabs import gather, slab_of
from psurfns.parallel.tree import Fronts, RankTree, count_fronts
from psurfns.solvers.cholesky import Cholesky, interface
from psurfns.solvers.inner_method import cholesky_pays

COMM = MPI.COMM_WORLD
V = 8000


def spiral(count):
    turn = np.arange(count) + 0.5
    height, angle = 1 - 2 * turn / count, np.pi * (1 + math.sqrt(5)) * turn
    return np.column_stack([np.sqrt(1 - height**2) * np.cos(angle), np.sqrt(1 - height**2) * np.sin(angle), height])


def shuffled_sphere(count):
    points = np.random.default_rng(0).permutation(spiral(count))
    faces = ConvexHull(points).simplices
    return points, np.unique(np.sort(np.stack([faces, np.roll(faces, 1, axis=1)], axis=2).reshape(-1, 2)), axis=0)


@pytest.fixture(scope="module")
def sphere():
    return shuffled_sphere(V)


def mine(array):
    return array[slab_of(len(array), COMM)]


def honeycomb(points, count):
    """Compact parts in no order, as from a k-way partitioner."""
    return cKDTree(np.random.default_rng(1).permutation(spiral(count))).query(points)[1].astype(np.int32)


@pytest.mark.mpi
@pytest.mark.parametrize(("ranks", "limit"), [(2, 2.0), (7, 3.0), (64, 3.0)])
def test_without_a_partitioner_a_shuffled_mesh_is_cut_evenly_and_narrowly(sphere, monkeypatch, ranks, limit):
    monkeypatch.setattr(partitioning, "graph_partitioner", lambda: None)
    found = partition(COMM, V, mine(sphere[1]), mine(sphere[0]), ranks)
    assert found.fronts.widest < limit * math.sqrt(V)
    assert np.ptp(np.bincount(gather(COMM, found.owners), minlength=ranks)) <= 1


@pytest.mark.mpi
def test_parts_in_no_order_are_ordered_by_where_they_lie(sphere):
    points, edges = map(mine, sphere)
    graph, tree, parts = Graph(COMM, V, edges), RankTree(64), honeycomb(points, 64)
    ordered = order_parts(graph, points, parts, 64)
    assert len(set(zip(gather(COMM, parts), gather(COMM, ordered), strict=True))) == 64
    assert count_fronts(graph, ordered, tree).widest < 3.5 * math.sqrt(V) < count_fronts(graph, parts, tree).widest / 2


@pytest.mark.mpi
@pytest.mark.parametrize(("name", "used"), [("honeycomb", "honeycomb"), ("average", "bisection")])
def test_a_named_partitioner_is_used_unless_its_fronts_are_too_wide(sphere, monkeypatch, name, used):
    points, edges = map(mine, sphere)
    if name == "honeycomb":
        monkeypatch.setattr(partitioning, "graph_parts", lambda graph, method, count: honeycomb(points, count))
    PETSc.Options()["mat_partitioning_type"] = name
    try:
        found = partition(COMM, V, edges, points, 64)
    finally:
        del PETSc.Options()["mat_partitioning_type"]
    assert found.method == used and found.fronts.widest < 3.5 * math.sqrt(V)


@pytest.mark.mpi
@pytest.mark.skipif(not graph_partitioner(), reason="this PETSc has no graph partitioner")
def test_a_surface_that_is_crumpled_up_in_space_goes_to_the_graph_partitioner(sphere):
    points, edges = map(mine, sphere)
    found = partition(COMM, V, edges, np.sin(9 * points), 16)
    assert found.method == graph_partitioner() and found.fronts.widest < 3.5 * math.sqrt(V)


@pytest.mark.mpi
@pytest.mark.parametrize("copies", [1, 2])
def test_without_one_it_is_bisected_by_the_distances_along_its_edges(monkeypatch, copies):
    monkeypatch.setattr(partitioning, "graph_partitioner", lambda: None)
    points, edges = shuffled_sphere(2000)
    points, edges = np.tile(points, (copies, 1)), np.concatenate([edges + 2000 * copy for copy in range(copies)])
    found = partition(COMM, len(points), mine(edges), np.sin(9 * mine(points)), 64)
    assert found.method == "hops" and found.fronts.widest < 3.5 * math.sqrt(len(points))


@pytest.mark.mpi
@pytest.mark.parametrize("side", [-1, 1])
def test_the_centre_of_a_fan_is_in_the_separator_in_place_of_its_rim(side):
    rim = np.arange(1, 400)
    edges = np.concatenate([np.column_stack([rim[:-1], rim[1:]]), np.column_stack([0 * rim, rim])])
    points = np.outer(np.arange(400.0), [side, 0, 0])
    assert partition(COMM, 400, mine(edges), mine(points), 2).fronts.widest == 2


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(2, 40), st.integers(0, 60), st.sampled_from([0, 1e-100, 1, 1e100]), st.integers(0, 99))
def test_bisection_gives_every_rank_its_share_even_where_points_coincide(ranks, more, scale, seed):
    chance, count = np.random.default_rng(seed), ranks + more
    graph = Graph(MPI.COMM_SELF, count, chance.integers(count, size=(3 * count, 2)))
    shares = np.bincount(bisect(graph, scale * chance.integers(2, size=(count, 3)).astype(float), RankTree(ranks)))
    assert len(shares) == ranks and shares.min() >= 1 and np.ptp(shares) <= 1


@pytest.mark.mpi
def test_the_counted_fronts_are_those_that_the_solver_assembles(monkeypatch):
    points, edges = shuffled_sphere(600)
    found = partition(COMM, 600, mine(edges), mine(points))
    owners, widths = gather(COMM, found.owners), []
    order = np.argsort(owners, kind="stable")
    half = sparse.csr_matrix((np.ones(len(edges)), edges.T), (600, 600))
    matrix = (10 * sparse.identity(600) - half - half.T).tocsr()[order][:, order]

    def eliminate(columns, rest, diagonal, original=interface.eliminate):
        widths.append(len(columns))
        return original(columns, rest, diagonal)

    monkeypatch.setattr(interface, "eliminate", eliminate)
    rows = owners[order] == COMM.rank
    Cholesky(matrix[rows], points[order][rows], COMM)
    tree = RankTree(COMM.size)
    leads = (tree.first[:-1, COMM.rank] == COMM.rank) & (tree.size[:-1, COMM.rank] > 1)
    assert widths[::-1] == found.fronts.widths[leads, COMM.rank].tolist()


def test_a_chain_has_the_fronts_that_one_counts_by_hand():
    chain = Graph(MPI.COMM_SELF, 80, np.column_stack([np.arange(79), np.arange(1, 80)]))
    fronts = count_fronts(chain, np.arange(80, dtype=np.int32) // 10, RankTree(8))
    assert (fronts.separators == 1).all()
    assert fronts.widths.tolist() == [[1] * 8, [2] * 8, [2, 2, 3, 3, 3, 3, 2, 2]]


def test_auto_takes_multigrid_when_the_interface_is_too_wide_for_memory_or_too_slow():
    def one_cut(width, ranks):
        widths = np.zeros((RankTree(ranks).depth, ranks))
        widths[:1] = width
        return Fronts(widths, widths)

    assert cholesky_pays(10**5, one_cut(0, 1), 1, 12e9) and cholesky_pays(10**5, one_cut(520, 2), 2, 12e9)
    assert not cholesky_pays(10**5, one_cut(50_000, 2), 2, 12e9)
    assert cholesky_pays(10**8, one_cut(16_500, 512), 64, 4e9)
    assert not cholesky_pays(10**8, one_cut(16_500, 512), 1, 4e9)  # the root cannot borrow its neighbours' memory
    assert not cholesky_pays(10**8, one_cut(16_500, 4096), 64, 4e9)


def test_only_32_bit_indices_limit_the_mesh(monkeypatch):
    monkeypatch.setattr("psurfns.parallel.patch.PETSc", type("PETSc", (), {"IntType": np.int64}))
    check_index_range(700_000_000)
    monkeypatch.setattr("psurfns.parallel.patch.PETSc", type("PETSc", (), {"IntType": np.int32}))
    check_index_range(268_000_000)
    with pytest.raises(InputError, match="64-bit"):
        check_index_range(269_000_000)
