"""How long the edges should be at each place of a level set."""

import math
from dataclasses import dataclass

import numpy as np

from psurfns.mesh.level_set_meshing.draft import Draft
from psurfns.mesh.level_set_meshing.grading import graded
from psurfns.mesh.measures import area_vectors, dot, norm
from psurfns.mesh.shapes.structured import ROW_HEIGHT
from psurfns.support.arrays import Array

LEAST_LENGTH = 1e-5  # this and the next two in units of the surface's extent
CREASE_LENGTH = 1 / 32
LEAST_FOLD_LENGTH = 1 / 512
CREASE_ANGLE = 0.5  # radians between the normals at an edge's ends, beyond what the curvature explains
FOLD_ANGLE = math.radians(150)  # such an edge reaches round a thin sheet


@dataclass(frozen=True)
class Sizing:
    """Edges are `length` long, or shorter where the normal would turn by more than `turn` along them."""

    length: float
    turn: float
    extent: float

    def sizes(self, draft: Draft) -> Array:
        """The wanted edge length (V) at each vertex, changing slowly from one to the next."""
        bending, edges, lengths = draft.level_set.bending(draft.points), draft.edges, draft.lengths()
        sizes = np.minimum(np.maximum(self.turn / bending, LEAST_LENGTH * self.extent), self.length)

        # No length resolves a crease: it is bevelled at a fixed one, unless the surface is thinner than that.
        across = np.flatnonzero(creases(draft, bending))
        folded = np.maximum(lengths[across] / 2, LEAST_FOLD_LENGTH * self.extent)
        limits = np.minimum(np.where(_angles(draft)[across] > FOLD_ANGLE, folded, np.inf), CREASE_LENGTH * self.extent)
        for ends in (edges.tail, edges.head):
            np.minimum.at(sizes, ends[across], limits)
        return graded(sizes, edges.tail, edges.head, lengths)


def creases(draft: Draft, bending: Array) -> Array:
    """Which edges (E) cross a crease, given the larger principal curvature (V)."""
    explained = 2 * draft.lengths() * np.maximum(bending[draft.edges.tail], bending[draft.edges.head])
    return _angles(draft) > explained + CREASE_ANGLE


def wanted_vertices(draft: Draft, sizes: Array) -> float:
    """How many vertices an equilateral mesh with these sizes (V) has."""
    # A flat triangle is smaller than the cap above it, by a share that the spread of its normals shows.
    flatness = np.maximum(norm(draft.normals[draft.triangles].mean(axis=1)), 0.8)
    areas = norm(area_vectors(draft.points[draft.triangles])) / flatness**1.3
    return float((areas * (sizes**-2.0)[draft.triangles].mean(axis=1)).sum() / ROW_HEIGHT)


def _angles(draft: Draft) -> Array:
    return np.arccos(np.clip(dot(draft.normals[draft.edges.tail], draft.normals[draft.edges.head]), -1, 1))
