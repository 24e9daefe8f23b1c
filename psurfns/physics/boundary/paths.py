"""The edges of the boundary in the order in which one walks along it, with the surface on the left.

The boundary has about √V edges, so every rank holds the whole walk.
"""

from collections.abc import Iterator

import numpy as np

from psurfns.dec.rim import Rim
from psurfns.mesh.measures import norm
from psurfns.parallel.slabs import gather
from psurfns.support.arrays import Array

_ON_SEAM = 1e-3  # of the period: a loop whose centre is this near to a seam counts as lying on the near side


class Paths:
    """Collective to build. The edges are numbered as `gather` gives the owned edges of the rim.

    On the flat torus each loop is moved into one piece, with its centre in the square. So a body on a seam has a
    torque.
    """

    def __init__(self, rim: Rim, part: Array) -> None:
        patch, own = rim.geometry.patch, slice(rim.owned)
        comm, period = patch.comm, patch.facts.period
        tails, heads = (gather(comm, patch.vertices.ids[ends[own]]) for ends in (rim.tails, rim.heads))
        self._part, self._chords = gather(comm, part[own]), gather(comm, rim.chords[own])
        self._starts, middles = gather(comm, patch.points[rim.tails[own]]), gather(comm, rim.points_at(0.5)[own])
        self._loops = list(_loops(tails, heads))
        if period:
            self._loops = [self._unwrapped(loop, middles[loop], period) for loop in self._loops]
        first = sum(comm.allgather(rim.owned)[: comm.rank])
        self.own_middles = (self._starts + self._chords / 2)[first : first + rim.owned]

    def _unwrapped(self, loop: Array, middles: Array, period: float) -> Array:
        """Move the loop's edges together, and return it as it begins after a seam."""
        loop = np.roll(loop, -np.argmax(norm(middles - np.roll(middles, 1, axis=0)) > period / 2))
        chords = self._chords[loop]
        starts = self._starts[loop[0]] + np.cumsum(chords, axis=0) - chords
        centre = np.average(starts + chords / 2, axis=0, weights=norm(chords))
        self._starts[loop] = starts - period * np.floor(centre / period + _ON_SEAM)
        return loop

    def _pieces(self, part: int) -> Iterator[Array]:
        """The unbroken runs of edges that make up a part."""
        for loop in self._loops:
            loop = np.roll(loop, -np.argmax(self._part[loop] != part))
            runs = np.split(loop, np.flatnonzero(np.diff(self._part[loop] == part)) + 1)
            yield from (run for run in runs if self._part[run[0]] == part)

    def profile(self, part: int, at_ends: Array, on_edges: Array) -> Array:
        """A row for each vertex along a part: the length so far, the point, and a value of each kind.

        `at_ends` (n×2) holds values at the edges' tails and heads. Those `on_edges` are averaged in such a way that the
        trapezoidal rule gives their integral. The length does not grow from one piece to the next.
        """
        tables, done = [np.zeros((0, 6))], 0.0
        for edges in self._pieces(part):
            chords, lengths = self._chords[edges], norm(self._chords[edges])
            sums, widths = (np.append(each, 0) + np.append(0, each) for each in (lengths * on_edges[edges], lengths))
            if any(len(loop) == len(edges) and edges[0] in loop for loop in self._loops):  # it ends where it began
                sums[[0, -1]], widths[[0, -1]] = sums[0] + sums[-1], widths[0] + widths[-1]
            points = np.vstack([self._starts[edges], self._starts[edges[-1]] + chords[-1]])
            values = np.append(at_ends[edges, 0], at_ends[edges[-1], 1])
            tables.append(np.column_stack([done + np.append(0, np.cumsum(lengths)), points, values, sums / widths]))
            done = tables[-1][-1, 0]
        return np.concatenate(tables)


def _loops(tails: Array, heads: Array) -> Iterator[Array]:
    """The edges of each loop, from its lowest vertex on."""
    order = np.argsort(tails)
    following, is_walked = order[np.searchsorted(tails[order], heads)].tolist(), [False] * len(tails)
    for edge in order.tolist():
        loop = []
        while not is_walked[edge]:
            loop.append(edge)
            is_walked[edge], edge = True, following[edge]
        if loop:
            yield np.array(loop)
