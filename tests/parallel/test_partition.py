"""Slabs, ownership and ghosts."""

import numpy as np
import pytest
from known_flows import icosphere
from mpi4py import MPI
from solids import crumpled, geometry_of

from psurfns.errors import InputError
from psurfns.parallel.collective import collective_errors
from psurfns.parallel.slabs import Lists, Selection, gather, scatter, slab_of
from psurfns.support.checksum import MODULUS, checksum

pytestmark = pytest.mark.mpi
COMM = MPI.COMM_WORLD


@pytest.mark.parametrize("count", [1, 2, 7, 100])
def test_any_rows_can_be_fetched_from_slabs(count):
    whole = np.random.default_rng(count).normal(size=(count, 3))
    slab = scatter(COMM, whole if COMM.rank == 0 else None)
    rows = np.random.default_rng(COMM.rank).integers(count, size=5 * COMM.rank)
    np.testing.assert_array_equal(Selection(COMM, count, rows).fetch(slab), whole[rows])
    np.testing.assert_array_equal(gather(COMM, slab), whole)


def test_lists_collect_what_all_ranks_filed_under_a_key():
    lists = Lists(COMM, 10, np.array([3, 9, 3]), np.array([100, 200, 300]) + COMM.rank)
    expected = sorted(value + rank for value in (100, 300) for rank in range(COMM.size))
    assert lists.union(np.array([3, 5])).tolist() == expected


def test_checksums_of_slabs_add_up_and_notice_swapped_rows():
    whole = np.random.default_rng(0).normal(size=(50, 2))
    rows = slab_of(50, COMM)
    assert sum(COMM.allgather(checksum(whole[rows], rows.start))) % MODULUS == checksum(whole)
    assert checksum(whole[::-1]) != checksum(whole)


@pytest.mark.parametrize("surface", [icosphere(1), icosphere(6), crumpled(80, 1)])
def test_everything_has_one_owner_whose_value_its_ghosts_get(surface):
    patch = geometry_of(surface).patch
    for entities in (patch.vertices, patch.edges, patch.faces):
        owned = entities.ids[: entities.owned]
        np.testing.assert_array_equal(np.sort(gather(COMM, owned)), np.arange(entities.count))
        np.testing.assert_array_equal(entities.with_ghosts(owned.astype(float)), entities.ids)
        roomy = entities.with_room_for_ghosts(owned)
        np.testing.assert_array_equal(entities.with_ghosts(roomy), entities.ids)
        np.testing.assert_array_equal(roomy, entities.ids)


def test_the_partition_is_balanced_and_has_few_ghosts():
    patch = geometry_of(icosphere(30)).patch
    for entities in (patch.vertices, patch.edges, patch.faces):
        assert entities.owned < 1.1 * entities.count / COMM.size
        assert entities.size < 1.25 * entities.owned


def test_a_failure_on_one_rank_is_raised_on_all():
    with pytest.raises(InputError, match="the last rank"), collective_errors(COMM):
        if COMM.rank == COMM.size - 1:
            raise InputError("the last rank")
