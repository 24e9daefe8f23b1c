"""A draft whose vertices stay on a level set. Its anchors are the surface's normals at them."""

import math

import numpy as np

from psurfns.kernels import drafting
from psurfns.mesh.measures import dot, norm, unit
from psurfns.mesh.remeshing.draft import Draft, Places
from psurfns.mesh.shapes.implicit import LevelSet
from psurfns.support.arrays import Array

TURN = 0.45  # radians that the normal may turn along an edge
COARSE_TURN = 0.75  # the same in a mesh that will be subdivided
LEAST_LENGTH = 1e-5  # this and the next two in units of the surface's extent
CREASE_LENGTH = 1 / 32
LEAST_FOLD_LENGTH = 1 / 512
CREASE_ANGLE = 0.5  # radians between the normals at an edge's ends, beyond what the curvature explains
FOLD_ANGLE = math.radians(150)  # such an edge reaches round a thin sheet


class DraftOnLevelSet(Draft):
    """It aims at edges of that `length`, in the level set's own units."""

    may_leave_surface = False

    def __init__(self, level_set: LevelSet, points: Array, normals: Array, triangles: Array, length: float) -> None:
        super().__init__(points, normals, triangles, length)
        self.level_set, self.length, self.extent = level_set, length, float(np.ptp(points, axis=0).max())
        self.find_normals()

    def find_normals(self) -> None:
        self.normals = self.normals_for(self.anchors, self.triangles, self.normals)

    def normals_for(self, anchors: Array, triangles: Array, inherited: Array) -> Array:
        """They jump when a corner crosses a crease, which no edge follows here."""
        return unit(drafting.corner_means(anchors, triangles))

    def vertex_normals(self) -> Array:
        return self.anchors

    def reconnect(self, triangles: Array, parents: Array | None = None) -> None:
        super().reconnect(triangles)
        self.find_normals()

    def moved(self, vertices: Array, moves: Array, triangles: Array) -> Places:
        points, normals, arrived = self.level_set.project(
            self.points.take(vertices, axis=0) + moves, self.sizes[vertices]
        )
        return Places(points, normals, arrived & (dot(normals, self.anchors.take(vertices, axis=0)) > -0.5))

    def between(self, chosen: Array, fractions: Array) -> Places:
        ends, share = [self.edges.tail[chosen], self.edges.head[chosen]], fractions[:, None]
        (tails, heads), (of_tails, of_heads) = self.points.take(ends, axis=0), self.anchors.take(ends, axis=0)
        chords, turns = heads - tails, of_heads - of_tails
        outward, bulges = unit(of_tails + share * turns), dot(chords, turns)[:, None] * share * (1 - share) / 2
        points, normals, arrived = self.level_set.project(tails + share * chords + bulges * outward, norm(chords))
        return Places(points, normals, arrived & (dot(normals, outward) > 0))

    def wanted_sizes(self, coarseness: int = 1) -> Array:
        """As asked, but shorter where the normal would turn too far along an edge."""
        bending, edges = self.level_set.bending(self.points), self.edges
        turn = TURN if coarseness == 1 else COARSE_TURN
        sizes = np.minimum(np.maximum(turn / bending, LEAST_LENGTH * self.extent), coarseness * self.length)

        # No length resolves a crease: it is bevelled at a fixed one, unless the surface is thinner than that.
        across = np.flatnonzero(self.creases(bending))
        folded = np.maximum(self.lengths()[across] / 2, LEAST_FOLD_LENGTH * self.extent)
        limits = np.minimum(np.where(self._angles()[across] > FOLD_ANGLE, folded, np.inf), CREASE_LENGTH * self.extent)
        for ends in (edges.tail, edges.head):
            np.minimum.at(sizes, ends[across], limits)
        return self.graded(sizes)

    def creases(self, bending: Array | None = None) -> Array:
        """Which edges (E) cross a crease. `bending` (V) is the larger principal curvature, if it is at hand."""
        bending = self.level_set.bending(self.points) if bending is None else bending
        explained = 2 * self.lengths() * np.maximum(bending[self.edges.tail], bending[self.edges.head])
        return self._angles() > explained + CREASE_ANGLE

    def _angles(self) -> Array:
        return 2 * np.arcsin(np.minimum(drafting.lengths(self.anchors, self.edges.tail, self.edges.head) / 2, 1))

    def curved_areas(self) -> Array:
        """A flat triangle is smaller than the cap above it, by a share that the spread of its normals shows."""
        flatness = np.maximum(norm(drafting.corner_means(self.anchors, self.triangles)), 0.8)
        return super().curved_areas() / flatness**1.3
