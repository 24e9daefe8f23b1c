"""The unknowns between ranks, eliminated up a binary tree of ranks.

Each node of the tree is a range of ranks. Its separator holds the unknowns of its upper half that touch its
lower half, unless a node nearer the root took them. A rank numbers the separators on its own path, root
first, so all the ranks of a node agree on the numbers of that node's front.
"""

from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from scipy import sparse

from psurfns.kernels.factoring import add_to_front
from psurfns.parallel.slabs import gather, scatter, send_to_root
from psurfns.solvers.cholesky.dense import eliminate, packed
from psurfns.support.arrays import Array

_BANDS = 8  # into which a sweep matrix's triangle is cut, so that few of the zeros above its diagonal are stored
_LEAST_BAND = 100  # rows for each rank


class Update(NamedTuple):
    """The Schur complement that a part of the tree hands to its parent."""

    unknowns: Array  # (q,)
    schur: Array  # its lower triangle, row after row


@dataclass
class _Node:
    group: MPI.Intracomm
    pivots: slice
    # This rank's share of the rows of each band of the node's sweep matrix (rows, up to p), and their unknowns (rows,).
    bands: list[tuple[Array, Array]] = field(default_factory=list)

    def deal_out(self, sweep: Array | None, unknowns: Array | None) -> None:
        """Collective. The arguments are those of the group's first rank."""
        count = self.pivots.stop - self.pivots.start
        cuts = np.linspace(0, count, 1 + np.clip(count // (_LEAST_BAND * self.group.size), 1, _BANDS), dtype=int)
        for start, stop in pairwise([*cuts[:-1], None]):
            band = None if sweep is None else sweep[start:stop, :stop]
            its_unknowns = None if unknowns is None else unknowns[start:stop]
            self.bands.append((scatter(self.group, band), scatter(self.group, its_unknowns)))


class Interface:
    """The separators on this rank's path to the root, and its share of their factors.

    Collective. `rows` holds this rank's entries in other ranks' columns, and `offsets` (ranks + 1,) each rank's first
    row. `unknowns` (m,) lists the global numbers of the separators' unknowns.
    """

    def __init__(self, rows: sparse.coo_matrix, offsets: Array, comm: MPI.Intracomm) -> None:
        self._nodes: list[_Node] = []
        self.unknowns = np.zeros(0, dtype=np.int64)
        for group in _groups(comm):
            first, half = comm.rank - group.rank, _half(group)
            crossing = (rows.col >= offsets[first]) & (rows.col < offsets[first + half]) & (group.rank >= half)
            own = np.setdiff1d(rows.row[crossing].astype(np.int64) + offsets[comm.rank], self.unknowns)
            start = self.unknowns.size
            self.unknowns = np.concatenate([self.unknowns, gather(group, own)])
            self._nodes.append(_Node(group, slice(start, self.unknowns.size)))

    @property
    def bytes(self) -> int:
        return sum(band.nbytes + unknowns.nbytes for node in self._nodes for band, unknowns in node.bands)

    def factorise(self, entries: sparse.csr_matrix, updates: list[Update]) -> bool:
        """Eliminate the separators. Collective. Returns False on a rank where a pivot was not positive.

        `entries` (m × m) holds this rank's rows of the matrix, and `updates` what its interior has left, which is
        freed on the way. A node's first rank factorises it and deals out the rows.
        """
        is_definite = True
        for node in reversed(self._nodes):
            group, sweep, unknowns = node.group, None, None
            blocks = group.gather(entries[node.pivots, : node.pivots.stop])  # sparse, and so far below 2 GiB
            # Each half's update lies with its first rank.
            own = updates[0] if updates else (None, None)
            updates.append(Update(*(send_to_root(group, array, _half(group)) for array in own)))
            del own
            if blocks is None:
                updates.clear()
            else:
                unknowns, sweep, rest, diagonal = _assemble(sum(blocks), updates)
                try:
                    eliminate(sweep, rest, diagonal)
                except np.linalg.LinAlgError:
                    is_definite = False
                updates.append(Update(unknowns[diagonal.size :], packed(rest)))
                del rest
            node.deal_out(sweep, unknowns)
        self._nodes = [node for node in self._nodes if node.pivots.stop > node.pivots.start]
        return is_definite

    def solve(self, shared: Array) -> None:
        """Turn `shared` (m,) from this rank's part of the right side into the solution. Collective."""
        for node in reversed(self._nodes):
            pivots = np.empty(node.pivots.stop - node.pivots.start)
            node.group.Allreduce(shared[node.pivots], pivots)
            shared[node.pivots] = 0
            for band, unknowns in node.bands:
                shared[unknowns] += band @ pivots[: band.shape[1]]
        for node in self._nodes:
            sums = np.zeros(node.pivots.stop - node.pivots.start)
            for band, unknowns in node.bands:
                sums[: band.shape[1]] += shared[unknowns] @ band
            node.group.Allreduce(sums, shared[node.pivots])


def _assemble(rows: sparse.csr_matrix, updates: list[Update]) -> tuple[Array, Array, Array, Array]:
    """For the separator whose p rows end in their pivots: its unknowns (p + q,), and the arguments of `eliminate`.

    It empties `updates`.
    """
    count, stop = rows.shape
    mentioned = np.unique(np.concatenate([rows.indices, *(update.unknowns for update in updates)]))
    unknowns = np.concatenate([np.arange(stop - count, stop), mentioned[mentioned < stop - count]])
    place = np.zeros(stop, dtype=np.intp)
    place[unknowns] = np.arange(unknowns.size)
    columns, rest = sparse.tril(rows[:, unknowns].T).toarray(order="C"), np.zeros((unknowns.size - count,) * 2)
    diagonal = columns.diagonal().copy()
    while updates:
        touched, schur = updates.pop()
        add_to_front(place[touched], schur, columns, rest)
    return unknowns, columns, rest, diagonal


def _half(group: MPI.Intracomm) -> int:
    """The number of ranks in a node's lower half. The partition is made for this same tree."""
    return group.size // 2


def _groups(comm: MPI.Intracomm) -> list[MPI.Intracomm]:
    """The communicators on this rank's path, root first. Collective; they are freed with `comm`."""
    if comm.size <= 2:
        return [comm] * (comm.size - 1)
    half: Any = comm.Get_attr(_half_key())
    if half is None:
        half = comm.Split(int(comm.rank >= _half(comm)))
        comm.Set_attr(_half_key(), half)
    return [comm, *_groups(half)]


@cache
def _half_key() -> int:
    return MPI.Comm.Create_keyval(delete_fn=lambda comm, key, half: half.Free())
