"""Even out the triangles by moving their vertices along the surface and along the curves."""

import numpy as np

from psurfns.mesh.level_set_meshing.draft import WELL_ALIGNED
from psurfns.mesh.measures import area_vectors, dot, norm, sum_rows, unit
from psurfns.mesh.remeshing.draft import FREE, ON_CURVE, Draft, alignments, centroids
from psurfns.support.arrays import Array

MOMENTUM = 0.6
CURVE_STEP = 0.8  # of the way to the balanced place; a whole step would swing to and fro


def relax(draft: Draft, steps: int) -> None:
    """Move each free vertex towards the centre of its triangles, the oversized counting more."""
    triangles, count = draft.triangles, len(draft.points)
    density = (draft.sizes[triangles] @ np.ones(3)) ** -2.0
    free, moves = np.flatnonzero(draft.freedom == FREE), np.zeros_like(draft.points)
    a_triangle = np.empty(count, dtype=np.int64)
    a_triangle[triangles] = np.arange(len(triangles))[:, None]
    draft.rehome()
    normals = unit(sum_rows(triangles, np.repeat(draft.normals[:, None], 3, axis=1), count))
    for _ in range(steps):
        masses = norm(area_vectors(draft.points[triangles])) * density + np.finfo(float).tiny
        total, *moments = (
            np.bincount(triangles.ravel(), np.repeat(masses * factor, 3), count)
            for factor in (1, *centroids(draft.points, triangles).T)
        )
        moves = MOMENTUM * moves + np.column_stack(moments) / total[:, None] - draft.points
        moves -= dot(moves, normals)[:, None] * normals

        points, feet, made = draft.points.copy(), draft.feet.copy(), np.zeros(count, dtype=bool)
        points[free], feet[free], made[free] = draft.reach(a_triangle[free], feet[free] + moves[free])
        sliding, before, after, arcs = _balanced_arcs(draft)
        (points[sliding], feet[sliding]), made[sliding] = draft.on_curves(arcs), True
        take_back_folds(draft, points, made)
        draft.points, draft.feet[made], moves[~made] = points, feet[made], 0
        slid = made[sliding]
        draft.spans[before[slid], 1] = draft.spans[after[slid], 0] = arcs[slid]


def _balanced_arcs(draft: Draft) -> tuple[Array, Array, Array, Array]:
    """The vertices on curves, the sharp edges before and after them, and arc lengths that stretch those alike."""
    sliding = np.flatnonzero(draft.freedom == ON_CURVE)
    starting, ending = np.empty((2, len(draft.points)), dtype=np.int64)
    starting[draft.sharp_edges[:, 0]] = ending[draft.sharp_edges[:, 1]] = np.arange(len(draft.sharp_edges))
    before, after, wanted = ending[sliding], starting[sliding], draft.sizes[draft.sharp_edges].sum(axis=1)
    start, now, end = draft.spans[before, 0], draft.spans[before, 1], draft.spans[after, 1]
    balanced = start + (end - start) * wanted[before] / (wanted[before] + wanted[after])
    # Two neighbours that each go less than halfway to the other cannot change places.
    arcs = np.clip(now + CURVE_STEP * (balanced - now), now - 0.45 * (now - start), now + 0.45 * (end - now))
    return sliding, before, after, arcs


def take_back_folds(draft: Draft, points: Array, made: Array) -> None:
    """Undo, in `points` and `made`, the moves that tilt a triangle too far."""
    suspects = np.arange(len(draft.triangles))
    while len(suspects):  # ends, since each pass takes back at least one move
        points[~made] = draft.points[~made]
        after = alignments(points, draft.triangles[suspects], draft.normals[suspects])
        suspects, after = suspects[after < WELL_ALIGNED], after[after < WELL_ALIGNED]
        triangles = draft.triangles[suspects]
        undone = np.zeros(len(made), dtype=bool)
        undone[triangles[after < alignments(draft.points, triangles, draft.normals[suspects])]] = True
        undone &= made
        made &= ~undone
        suspects = np.flatnonzero(undone[draft.triangles] @ np.ones(3, dtype=bool))
