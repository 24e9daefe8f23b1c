"""The new mesh while it is being improved. A subclass knows the surface that its vertices stay on."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from psurfns.kernels import drafting
from psurfns.mesh.measures import edge_keys, look_up
from psurfns.mesh.shapes.structured import ROW_HEIGHT
from psurfns.support.arrays import Array

FREE, ON_CURVE, PINNED = range(3)
WELL_ALIGNED = 0.5  # no change may tilt a triangle further from the surface's normal than this cosine
GRADING = 0.25  # the most that the wanted length may grow per unit of distance


@dataclass(frozen=True)
class Edges:
    """Each edge once (all E), sorted by key. On the boundary, the right triangle and tip repeat the left."""

    tail: Array
    head: Array
    left: Array  # the triangle (tail, head, left_tip)
    right: Array
    left_tip: Array
    right_tip: Array
    of_sides: Array  # F×3: the edge that leaves each corner
    sharp_row: Array  # its row of `Draft.sharp_edges`, or −1 if it is not sharp

    def __len__(self) -> int:
        return len(self.tail)

    @cached_property
    def _keys(self) -> Array:
        return edge_keys(self.tail, self.head)

    def joining(self, first: Array, second: Array) -> Array:
        """The edges (N) between these vertices, and −1 where there is none."""
        return look_up(self._keys, edge_keys(first, second))

    def beside(self, marked: Array) -> Array:
        """Which edges (E) belong to a marked triangle (F)."""
        return marked[self.left] | marked[self.right]


class Places(NamedTuple):
    """Where vertices could go."""

    points: Array  # N×3
    anchors: Array  # N×3
    found: Array  # N: whether the point is on the surface, and near to where it was sought


class Draft(ABC):
    """Each vertex has an *anchor*, from which the subclass finds the surface round it."""

    may_leave_surface: bool  # whether an edge is split on its chord where the surface is not found

    def __init__(self, points: Array, anchors: Array, triangles: Array, size: float) -> None:
        self.points, self.anchors, self.triangles = points.copy(), anchors.copy(), triangles.copy()
        self.sizes = np.full(len(points), size)  # the edge length wanted at each vertex
        self.freedom = np.full(len(points), FREE)
        self.normals = np.zeros((len(triangles), 3))  # the surface's, at each triangle

        # The sharp edges, in the direction of their curves: vertices and arc lengths (N×2 each).
        self.sharp_edges, self.spans = np.zeros((0, 2), dtype=np.int64), np.zeros((0, 2))

    @abstractmethod
    def find_normals(self) -> None:
        """Bring `normals` up to date with where the triangles now lie."""

    @abstractmethod
    def vertex_normals(self) -> Array:
        """The surface's unit normals (V×3). Call `find_normals` first, if the triangles have changed."""

    @abstractmethod
    def moved(self, vertices: Array, moves: Array, triangles: Array) -> Places:
        """The surface at the ends of the vertices' (N) moves (N×3). Each is a corner of its one of `triangles` (N)."""

    @abstractmethod
    def between(self, chosen: Array, fractions: Array) -> Places:
        """The surface so far from the tails of edges (N) to their heads."""

    @abstractmethod
    def wanted_sizes(self, coarseness: int = 1) -> Array:
        """The edge length (V) that each vertex needs, in a mesh whose edges will yet be cut into so many."""

    def normals_for(self, anchors: Array, triangles: Array, inherited: Array) -> Array:
        """The surface's normals (N×3) at triangles (N×3) that a change would give. It may keep the `inherited`."""
        return inherited

    def on_curves(self, arcs: Array) -> Places:
        """The places at these arc lengths (N). Only a draft with sharp edges is asked."""
        raise NotImplementedError

    def may_vanish(self, sharp_rows: Array) -> Array:
        """Which of these sharp edges (N) no named part of the boundary depends on."""
        return np.ones(len(sharp_rows), dtype=bool)

    def curved_areas(self) -> Array:
        """The area of the surface (F) that each triangle stands for."""
        return self.areas_and_diameters()[0]

    @cached_property
    def edges(self) -> Edges:
        (tail, head, left, right, left_tip, right_tip), of_sides = drafting.edge_table(self.triangles, len(self.points))
        edges = Edges(tail, head, left, right, left_tip, right_tip, of_sides, np.full(len(tail), -1))
        if len(self.sharp_edges):
            edges.sharp_row[edges.joining(*self.sharp_edges.T)] = np.arange(len(self.sharp_edges))
        return edges

    def reconnect(self, triangles: Array, parents: Array | None = None) -> None:
        """Take new triangles. Each lies about where its parent did, which by default has the same number."""
        self.triangles = triangles
        if parents is not None:
            self.normals = self.normals.take(parents, axis=0)
        self.__dict__.pop("edges", None)

    def arcs_between(self, sharp: Array, fractions: Array) -> Array:
        """The arc lengths (N) so far from the tails of sharp edges (N) to their heads."""
        rows = self.edges.sharp_row[sharp]
        (start, end), backwards = self.spans[rows].T, self.sharp_edges[rows, 0] != self.edges.tail[sharp]
        return start + np.abs(backwards - fractions) * (end - start)

    def lengths(self) -> Array:
        return drafting.lengths(self.points, self.edges.tail, self.edges.head)

    def stretches(self) -> Array:
        """Each edge's length (E) over the length wanted there."""
        return 2 * self.lengths() / (self.sizes[self.edges.tail] + self.sizes[self.edges.head])

    def areas_and_diameters(self) -> tuple[Array, Array]:
        return drafting.areas_and_diameters(self.points, self.triangles)

    def alignments(self) -> Array:
        """The cosine (F) between each triangle and the surface."""
        return drafting.alignments(self.points, self.triangles, self.normals)

    def obtuseness(self) -> Array:
        """Positive (E) where the two angles opposite an edge exceed 180°, so that its weight is negative."""
        edges = self.edges
        left, right = (
            drafting.cosines(self.points, tips, edges.tail, edges.head) for tips in (edges.left_tip, edges.right_tip)
        )
        return -(left + right)

    def sum_round_vertices(self, values: Array) -> Array:
        """The sum (V) of values (E) on each vertex's edges."""
        at_tails, at_heads = (
            np.bincount(ends, values, len(self.points)) for ends in (self.edges.tail, self.edges.head)
        )
        return at_tails + at_heads

    def keep_sizes(self) -> None:
        """Ask for the lengths that the edges have."""
        self.sizes = self.sum_round_vertices(self.lengths()) / self.sum_round_vertices(np.ones(len(self.edges)))

    def graded(self, sizes: Array) -> Array:
        """The sizes (V), lowered in place until they change slowly from one vertex to the next."""
        drafting.grade(sizes, self.edges.tail, self.edges.head, GRADING * self.lengths())
        return sizes

    def densities(self, sizes: Array) -> Array:
        """One over the square of the size (V) that is wanted on each triangle (F)."""
        return (sizes[self.triangles] @ np.full(3, 1 / 3)) ** -2.0

    def wanted_vertices(self, sizes: Array) -> float:
        """How many vertices an equilateral mesh with these sizes (V) has."""
        on_boundary = (self.edges.left == self.edges.right).sum()
        return float(self.curved_areas() @ self.densities(sizes) / ROW_HEIGHT + on_boundary / 2)


def above(scores: Array, threshold: float) -> Array:
    """The indices of the scores above the threshold, highest first."""
    indices = np.flatnonzero(scores > threshold)
    return indices[np.argsort(-scores[indices], kind="stable")]
