"""A draft on the curved surface that a given mesh stands for. Its anchors are the vertices' feet on that mesh."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from psurfns.kernels import drafting
from psurfns.mesh.measures import norm, unit
from psurfns.mesh.remeshing.curve_sizes import sizes_along_curves
from psurfns.mesh.remeshing.draft import ON_CURVE, PINNED, Draft, Places
from psurfns.mesh.remeshing.guide import Guide
from psurfns.mesh.surface import Surface
from psurfns.support.arrays import Array

TURN = 0.7  # radians that the normal may turn along an edge
LEAST_BENT_SHARE = 1 / 3  # of the length asked for, to which the bending of the surface may shorten edges
FURTHEST_FROM_CHORD = 0.5  # in lengths of the edge. A point that is further off would not make it shorter


class DraftOnMesh(Draft):
    """It starts as the guide's own mesh, and aims at edges of that `length`."""

    may_leave_surface = True  # an edge may cut across a hole that the mesh is still too coarse for

    def __init__(self, guide: Guide, length: float) -> None:
        surface, curves = guide.surface, guide.curves
        super().__init__(surface.points, surface.points, surface.triangles, length)
        self.guide, self._length = guide, length
        self.freedom[curves.ends] = ON_CURVE
        self.freedom[curves.pinned] = PINNED
        self.sharp_edges, self.spans = curves.ends.copy(), curves.spans.copy()
        self._settle_homes(np.arange(len(self.triangles)), np.full(self.triangles.shape, 1 / 3))

    def _settle_homes(self, faces: Array, weights: Array) -> None:
        """Each triangle has a *home* near its centre, which tells on what side of any crease it lies."""
        self._home_faces, self._homes = faces, self.guide.feet(faces, weights)
        self.normals = self.guide.normals(faces, weights)
        self._vertex_normals: Array | None = None

    def reconnect(self, triangles: Array, parents: Array | None = None) -> None:
        super().reconnect(triangles, parents)
        if parents is not None:
            self._home_faces, self._homes = self._home_faces[parents], self._homes.take(parents, axis=0)

    def find_normals(self) -> None:
        centres = drafting.corner_means(self.anchors, self.triangles)
        found = self.guide.walk(self._home_faces, self._homes, centres)
        if found.blocked.any():
            # A home that is caught behind a hole sets out again from a neighbour's.
            edges = self.edges
            rim = np.flatnonzero((found.blocked[edges.left] != found.blocked[edges.right]) & (edges.sharp_row < 0))
            pairs = np.array([edges.left[rim], edges.right[rim]])
            here, there = np.where(found.blocked[pairs[0]], pairs, pairs[::-1])
            faces = found.faces[there]
            again = self.guide.walk(faces, self.guide.feet(faces, found.weights[there]), centres[here])
            for old, new in zip(found, again, strict=True):
                old[here[~again.blocked]] = new[~again.blocked]
        self._settle_homes(found.faces, found.weights)

    def vertex_normals(self) -> Array:
        if self._vertex_normals is None:
            self._vertex_normals = unit(drafting.sums_round_vertices(self.normals, self.triangles, len(self.points)))
        return self._vertex_normals

    def _reach(self, triangles: Array, goals: Array) -> Places:
        faces, weights, blocked = self.guide.walk(
            self._home_faces[triangles], self._homes.take(triangles, axis=0), goals
        )
        return Places(*self.guide.points_and_feet(faces, weights), ~blocked)

    def moved(self, vertices: Array, moves: Array, triangles: Array) -> Places:
        return self._reach(triangles, self.anchors.take(vertices, axis=0) + moves)

    def on_curves(self, arcs: Array) -> Places:
        return Places(*self.guide.points_and_feet(*self.guide.curves.locate(arcs)), np.ones(len(arcs), dtype=bool))

    def between(self, chosen: Array, fractions: Array) -> Places:
        edges = self.edges
        tails, heads, sharp = edges.tail[chosen], edges.head[chosen], edges.sharp_row[chosen] >= 0
        on_chords, goals = (
            each.take(tails, axis=0) + fractions[:, None] * (each.take(heads, axis=0) - each.take(tails, axis=0))
            for each in (self.points, self.anchors)
        )
        points, feet, found = self._reach(edges.left[chosen], goals)
        found &= norm(points - on_chords) <= FURTHEST_FROM_CHORD * drafting.lengths(self.points, tails, heads)
        points[~found], feet[~found] = on_chords[~found], goals[~found]
        points[sharp], feet[sharp], found[sharp] = self.on_curves(self.arcs_between(chosen[sharp], fractions[sharp]))
        return Places(points, feet, found)

    @cached_property
    def _along_curves(self) -> tuple[Array, Array]:
        return sizes_along_curves(self.guide, self._length)

    def wanted_sizes(self, coarseness: int = 1) -> Array:
        """As asked, but shorter on narrow walls and where the surface bends sharply."""
        edges = self.edges
        # Normals are compared between the homes of neighbouring triangles, which sees nothing finer than those.
        angles, apart = (drafting.lengths(each, edges.left, edges.right) for each in (self.normals, self._homes))
        turns, spans = self.sum_round_vertices(angles**2 * (edges.sharp_row < 0)), self.sum_round_vertices(apart**2)
        bending = np.sqrt(2 * turns / np.maximum(spans, 1e-12 * self._length**2))
        longest = coarseness * self._length
        sizes = np.maximum(TURN / np.maximum(bending, TURN / longest), LEAST_BENT_SHARE * self._length)
        if len(self.sharp_edges):
            inside = self.spans + 0.01 * (self.spans[:, ::-1] - self.spans)
            np.minimum.at(sizes, self.sharp_edges.ravel(), np.interp(inside.ravel(), *self._along_curves))
        return self.graded(sizes)

    def may_vanish(self, sharp_rows: Array) -> Array:
        curves, spans = self.guide.curves, self.spans[sharp_rows]
        is_all = np.diff(curves.spans).T @ curves.parts < 10 * np.diff(spans)
        return ~(curves.parts[curves.edge_at(spans.mean(axis=1))] & is_all).any(axis=1)

    def surface(self) -> Surface:
        given, curves = self.guide.surface, self.guide.curves
        inside = curves.parts[curves.edge_at(self.spans.mean(axis=1))]
        parts = {name: self.sharp_edges[inside[:, column]] for column, name in enumerate(given.boundaries)}
        parts = {name: edges for name, edges in parts.items() if len(edges)}
        points = self.points if given.formula is None else given.formula.nearest(self.points)
        return replace(given, points=points, triangles=self.triangles, boundaries=parts)
