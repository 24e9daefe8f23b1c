"""The new mesh while it is being improved."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from psurfns.mesh.measures import area_vectors, dot, edge_keys, look_up, norm, unit
from psurfns.mesh.remeshing.guide import Guide
from psurfns.mesh.surface import Surface
from psurfns.support.arrays import Array

FREE, ON_CURVE, PINNED = range(3)


@dataclass(frozen=True)
class Edges:
    """Each edge once (all E), sorted by key. On the boundary, the right triangle and tip repeat the left."""

    keys: Array
    tail: Array
    head: Array
    left: Array  # the triangle (tail, head, left_tip)
    right: Array
    left_tip: Array
    right_tip: Array
    sharp_row: Array  # its row of `Draft.sharp_edges`, or −1 if it is not sharp


class Draft:
    """It starts as the guide's own mesh."""

    def __init__(self, guide: Guide, size: float) -> None:
        surface, curves = guide.surface, guide.curves
        self.guide = guide
        self.points, self.feet = surface.points.copy(), surface.points.copy()  # V×3 each
        self.sizes = np.full(len(self.points), size)  # the edge length wanted at each vertex
        self.freedom = np.full(len(self.points), FREE)
        self.freedom[curves.ends] = ON_CURVE
        self.freedom[curves.pinned] = PINNED

        # Each triangle has a *home* near its centre, which tells on what side of any crease it lies.
        self.triangles = surface.triangles.copy()
        self.home_faces = np.arange(len(self.triangles))
        centres = np.full(self.triangles.shape, 1 / 3)
        self.homes, self.normals = guide.flat_points(self.home_faces, centres), guide.normals(self.home_faces, centres)

        # The sharp edges, in the direction of their curves: vertices and arc lengths (N×2 each).
        self.sharp_edges, self.spans = curves.ends.copy(), curves.spans.copy()

    @cached_property
    def edges(self) -> Edges:
        tails, heads, tips = (np.roll(self.triangles, -shift, axis=1).ravel() for shift in range(3))
        keys = edge_keys(tails, heads)
        order = np.argsort(2 * keys + (tails > heads))
        starts = np.flatnonzero(np.r_[True, np.diff(keys[order]) > 0, True])
        left, right = order[starts[:-1]], order[starts[1:] - 1]
        sharp_row = np.full(len(left), -1)
        sharp_row[look_up(keys[left], edge_keys(*self.sharp_edges.T))] = np.arange(len(self.sharp_edges))
        return Edges(keys[left], tails[left], heads[left], left // 3, right // 3, tips[left], tips[right], sharp_row)

    def reconnect(self, triangles: Array, parents: Array | slice = slice(None)) -> None:
        """Take new triangles, which inherit their homes from the old ones `parents`."""
        self.triangles = triangles
        self.home_faces, self.homes, self.normals = self.home_faces[parents], self.homes[parents], self.normals[parents]
        self.__dict__.pop("edges", None)

    def drop_unused_vertices(self) -> None:
        used = np.zeros(len(self.points), dtype=bool)
        used[self.triangles] = True
        numbers = np.cumsum(used) - 1
        self.points, self.feet, self.sizes = self.points[used], self.feet[used], self.sizes[used]
        self.freedom, self.sharp_edges = self.freedom[used], numbers[self.sharp_edges]
        self.reconnect(numbers[self.triangles])

    def rehome(self) -> None:
        """Move the homes to the triangles' centres."""
        centres = centroids(self.feet, self.triangles)
        found = self.guide.walk(self.home_faces, self.homes, centres)
        if found.blocked.any():
            # A home that is caught behind a hole sets out again from a neighbour's.
            smooth = self.edges.sharp_row < 0
            here = np.r_[self.edges.left[smooth], self.edges.right[smooth]]
            there = np.roll(here, smooth.sum())
            helped = found.blocked[here] & ~found.blocked[there]
            here, faces, weights = here[helped], found.faces[there[helped]], found.weights[there[helped]]
            again = self.guide.walk(faces, self.guide.flat_points(faces, weights), centres[here])
            for old, new in zip(found, again, strict=True):
                old[here[~again.blocked]] = new[~again.blocked]
        self.home_faces = found.faces
        self.homes, self.normals = self.guide.flat_points(*found[:2]), self.guide.normals(*found[:2])

    def reach(self, triangles: Array, goals: Array) -> tuple[Array, Array, Array]:
        """Points and feet (N×3) for goals (N×3) near these triangles (N), and which no crease cut off."""
        faces, weights, blocked = self.guide.walk(self.home_faces[triangles], self.homes[triangles], goals)
        return self.guide.points(faces, weights), self.guide.flat_points(faces, weights), ~blocked

    def on_curves(self, arcs: Array) -> tuple[Array, Array]:
        """Points and feet (N×3) at arc lengths (N)."""
        located = self.guide.curves.locate(arcs)
        return self.guide.points(*located), self.guide.flat_points(*located)

    def between(self, chosen: Array, fractions: Array) -> tuple[Array, Array, Array, Array]:
        """So far from the tails of edges (N) to their heads: points, feet, which were found, and arc lengths."""
        edges = self.edges
        tails, heads, sharp_rows = edges.tail[chosen], edges.head[chosen], edges.sharp_row[chosen]
        goals = self.feet[tails] + fractions[:, None] * (self.feet[heads] - self.feet[tails])
        points, feet, found = self.reach(edges.left[chosen], goals)
        sharp, arcs = sharp_rows >= 0, np.zeros(len(chosen))
        start, end = self.spans[sharp_rows[sharp]].T
        backwards = self.sharp_edges[sharp_rows[sharp], 0] != tails[sharp]
        arcs[sharp] = start + np.abs(backwards - fractions[sharp]) * (end - start)
        points[sharp], feet[sharp] = self.on_curves(arcs[sharp])
        return points, feet, found | sharp, arcs

    def lengths(self) -> Array:
        return norm(self.points[self.edges.head] - self.points[self.edges.tail])

    def stretches(self) -> Array:
        """Each edge's length (E) over the length wanted there."""
        return 2 * self.lengths() / (self.sizes[self.edges.tail] + self.sizes[self.edges.head])

    def angle_excesses(self) -> Array:
        """By how much the two angles opposite each edge (E) exceed 180°. If they do, the edge's weight is negative."""
        edges = self.edges
        left, right = (
            angles_at(self.points, tips, edges.tail, edges.head) for tips in (edges.left_tip, edges.right_tip)
        )
        return left + right - np.pi

    def surface(self) -> Surface:
        given, curves = self.guide.surface, self.guide.curves
        inside = curves.parts[curves.edge_at(self.spans.mean(axis=1))]
        parts = {name: self.sharp_edges[inside[:, column]] for column, name in enumerate(given.boundaries)}
        parts = {name: edges for name, edges in parts.items() if len(edges)}
        points = self.points if given.formula is None else given.formula.nearest(self.points)
        return replace(given, points=points, triangles=self.triangles, boundaries=parts)


def centroids(points: Array, triangles: Array) -> Array:
    return (points[triangles[:, 0]] + points[triangles[:, 1]] + points[triangles[:, 2]]) / 3


def alignments(points: Array, triangles: Array, normals: Array) -> Array:
    """The cosine (F) between each triangle and the surface's normal (F×3). It fades to zero with the area."""
    corners = points[triangles]
    vectors, side = area_vectors(corners), corners[:, 1] - corners[:, 0]
    return dot(vectors, normals) / (norm(vectors) + 1e-6 * dot(side, side) + np.finfo(float).tiny)


def angles_at(points: Array, tips: Array, first: Array, second: Array) -> Array:
    """The angles (N) at the vertices `tips` between the vertices `first` and `second`."""
    here = points[tips]
    return np.arccos(np.clip(dot(unit(points[first] - here), unit(points[second] - here)), -1, 1))
