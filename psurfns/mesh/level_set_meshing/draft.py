"""The mesh while it is being improved: its vertices stay on the level set and its triangles face outward."""

from dataclasses import dataclass

import numpy as np

from psurfns.mesh.measures import area_vectors, cross, dot, edge_keys, norm, unit
from psurfns.mesh.shapes.implicit import LevelSet
from psurfns.support.arrays import Array

WELL_ALIGNED = 0.5  # no change may tilt a triangle further from its vertices' normals than this cosine


@dataclass(frozen=True)
class Edges:
    """Each edge once (all E), sorted by key. The left triangle is (tail, head, left_tip)."""

    keys: Array
    tail: Array
    head: Array
    left: Array
    right: Array
    left_tip: Array
    right_tip: Array

    @classmethod
    def of(cls, triangles: Array) -> "Edges":
        tails, heads, tips = (np.roll(triangles, -shift, axis=1).ravel() for shift in range(3))
        keys = edge_keys(tails, heads)
        left, right = np.argsort(2 * keys + (tails > heads)).reshape(-1, 2).T
        return cls(keys[left], tails[left], heads[left], left // 3, right // 3, tips[left], tips[right])


@dataclass
class Draft:
    level_set: LevelSet
    points: Array  # V×3
    normals: Array  # V×3
    sizes: Array  # V, the edge length wanted at each vertex
    triangles: Array  # F×3
    _edges: Edges | None = None

    @property
    def edges(self) -> Edges:
        if self._edges is None:
            self._edges = Edges.of(self.triangles)
        return self._edges

    def reconnect(self, triangles: Array) -> None:
        self.triangles, self._edges = triangles, None

    def add(self, points: Array, normals: Array, sizes: Array) -> None:
        """Append vertices, for `reconnect` to use."""
        self.points = np.concatenate([self.points, points])
        self.normals = np.concatenate([self.normals, normals])
        self.sizes = np.concatenate([self.sizes, sizes])

    def valences(self) -> Array:
        return np.bincount(self.triangles.ravel(), minlength=len(self.points))

    def lengths(self) -> Array:
        return norm(self.points.take(self.edges.head, axis=0) - self.points.take(self.edges.tail, axis=0))

    def stretches(self) -> Array:
        """Each edge's length (E) over the length wanted there."""
        return 2 * self.lengths() / (self.sizes[self.edges.tail] + self.sizes[self.edges.head])

    def weights(self) -> Array:
        """Half the sum of the cotangents (E) opposite each edge: positive where the mesh is Delaunay."""
        edges, total = self.edges, np.zeros(len(self.edges.keys))
        tails, heads, *tips = self.points.take([edges.tail, edges.head, edges.left_tip, edges.right_tip], axis=0)
        for tip in tips:
            first, second = tails - tip, heads - tip
            total += dot(first, second) / norm(cross(first, second))
        return total / 2

    def midpoints(self, tails: Array, heads: Array) -> tuple[Array, Array, Array]:
        """Points of the surface halfway between vertices (N twice), their normals, and which were found."""
        chords = self.points[heads] - self.points[tails]
        between = unit(self.normals[tails] + self.normals[heads])
        bulge = dot(chords, self.normals[heads] - self.normals[tails]) / 8
        guess = self.points[tails] + chords / 2 + bulge[:, None] * between
        points, normals, arrived = self.level_set.project(guess, norm(chords))
        return points, normals, arrived & (dot(normals, between) > 0)


def alignments(points: Array, normals: Array, triangles: Array) -> Array:
    """The cosine (F) between each triangle's normal and the mean of its vertices' normals."""
    first, second, third = normals.take(triangles.T, axis=0)
    return dot(unit(area_vectors(corners_of(points, triangles))), unit(first + second + third))


def corners_of(points: Array, triangles: Array) -> Array:
    """`points[triangles]` (F×3×3), laid out corner by corner, on which arithmetic is several times as fast."""
    return points.take(triangles.T, axis=0).swapaxes(0, 1)
