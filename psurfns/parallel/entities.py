"""One rank's vertices, edges or faces: those it owns, followed by ghosts of its neighbours'."""

from functools import cached_property

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from psurfns.parallel.handles import destroy_with
from psurfns.parallel.slabs import Selection
from psurfns.support.arrays import Array, rows_at


class Entities:
    """A local numbering, and the exchange of ghost values. Its construction and methods are collective.

    An array over entities is *owned* when it has `owned` rows, and *local* when it has `size`.
    """

    def __init__(self, comm: MPI.Comm, count: int, ids: Array, owned: int) -> None:
        self.comm = comm
        self.count = count  # in the whole mesh
        self.ids = ids.astype(np.int32)  # the numbers in the mesh, which no partition changes
        self.owned = owned
        self.size = len(ids)
        self.owned_by_rank = np.array(comm.allgather(owned))

        # Each ghost's owner, and its place there.
        self.homes = np.zeros((0, 2), dtype=PETSc.IntType)
        if comm.size > 1:
            places = np.empty((owned, 2), dtype=PETSc.IntType)
            places[:, 0], places[:, 1] = comm.rank, np.arange(owned)
            slab = Selection(comm, count, self.ids[:owned]).store(places)  # not `selection`, which faces need not keep
            self.homes = Selection(comm, count, self.ids[owned:]).fetch(slab)
        self._forest = destroy_with(self, comm, PETSc.SF().create(comm))
        self._forest.setGraph(owned, None, self.homes)
        self._forest.setUp()

    @cached_property
    def selection(self) -> Selection:
        """The owned rows, for reading and writing arrays in the mesh's numbering."""
        return Selection(self.comm, self.count, self.ids[: self.owned])

    def share(self, local: Array) -> Array:
        """Overwrite the ghost entries of a local array with their owners' values."""
        if self.comm.size > 1 and local.ndim > 1:
            for column in local.T:
                column[self.owned :] = self.share(column.copy())[self.owned :]
        elif self.comm.size > 1:
            exchange = (MPI.DOUBLE, local[: self.owned], local[self.owned :], MPI.REPLACE)
            self._forest.bcastBegin(*exchange)
            self._forest.bcastEnd(*exchange)
        return local

    def with_ghosts(self, values: Array) -> Array:
        """The local array of an owned one. On one rank, or if it has room for the ghosts, that is the same array."""
        if self.comm.size > 1 and len(values) == self.owned:
            values = self.with_room_for_ghosts(values)
        return self.share(values)

    def with_room_for_ghosts(self, owned: Array) -> Array:
        """Not collective. A copy of the local size, whose ghosts are zero."""
        local = np.empty((self.size, *owned.shape[1:]))
        local[: self.owned], local[self.owned :] = owned, 0
        return local

    def numbers(self, starts: Array) -> Array:
        """Not collective. Global numbers of the local entities, if rank r's begin at `starts[r]`."""
        ghosts = starts[self.homes[:, 0]] + self.homes[:, 1]
        return np.concatenate([starts[self.comm.rank] + np.arange(self.owned), ghosts]).astype(PETSc.IntType)

    def global_columns(self, rows: sparse.csr_matrix) -> sparse.csr_matrix:
        """Not collective. A matrix (owned × local) with its columns numbered rank after rank, and unsorted."""
        numbers = self.numbers(np.cumsum(self.owned_by_rank) - self.owned_by_rank)
        return sparse.csr_matrix((rows.data, rows_at(numbers, rows.indices), rows.indptr), (self.owned, self.count))
