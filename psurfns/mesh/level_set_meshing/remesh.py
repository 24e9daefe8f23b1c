"""Turn a rough mesh into a near-equilateral one with the sizes that the surface needs."""

import numpy as np

from psurfns.mesh.level_set_meshing.draft import WELL_ALIGNED, Draft, alignments, corners_of
from psurfns.mesh.level_set_meshing.surgery import collapse, flip, split
from psurfns.mesh.measures import area_vectors, dot, norm
from psurfns.mesh.shapes.sizing import Sizing, wanted_vertices
from psurfns.support.arrays import Array

EDGE_PER_H = 0.75  # equilateral triangles would allow 0.866
LONG, SHORT = 1.4, 0.68  # edges stretched beyond these are split or collapsed
POLISHED_SHORT = 0.55  # while polishing, only edges below this stretch must go
MOST_ROUNDS = 80
POLISHING_ROUNDS = 12
MOMENTUM = 0.7  # the share of its last move that a vertex repeats, which speeds relaxation up


def resize(draft: Draft, sizing: Sizing, most_vertices: float) -> bool:
    """Split and collapse until nearly all edges have about the wanted length. False past `most_vertices`."""
    random = np.random.default_rng(0)
    for _ in range(MOST_ROUNDS):
        draft.sizes = sizing.sizes(draft)
        if len(draft.points) > most_vertices:
            return False
        changes = split(draft, above(draft.stretches(), LONG))
        shortness = 1 / draft.stretches()
        # Shuffled a little, so that an edge that cannot collapse does not block its neighbours for ever.
        jitter = random.uniform(1, 1.5, len(shortness))
        changes += collapse(draft, above(np.where(shortness > 1 / SHORT, shortness * jitter, 0), 0))
        flip(draft, above(-draft.weights(), 0))
        relax(draft, 1)
        close = draft.stretches().max() < 2 and shortness.max() < 3
        if changes <= (0.005 * len(draft.points) if close else 0):
            break
    return True


def to_split(stretches: Array, missing: int) -> Array:
    """While polishing: the longest edges, so many beyond those that are too long."""
    return above(stretches, 1)[: max(missing, 0) + (stretches > LONG).sum()]


def to_collapse(stretches: Array, surplus: int) -> Array:
    """While polishing: so many of the shortest edges, or all that are too short."""
    return above(-stretches, -1)[: max(surplus, (stretches < POLISHED_SHORT).sum())]


def polish(draft: Draft, sizing: Sizing) -> None:
    """Reach the wanted number of vertices, and give as many of them as possible six neighbours."""
    for remaining in reversed(range(POLISHING_ROUNDS)):
        draft.sizes = sizing.sizes(draft)
        if remaining > 2:
            missing = round(wanted_vertices(draft, draft.sizes)) - len(draft.points)
            added = split(draft, to_split(draft.stretches(), missing))
            collapse(draft, to_collapse(draft.stretches(), added - missing))
            flip(draft, above(_valence_gains(draft), 0))
        relax(draft, 4)
        flip(draft, above(-draft.weights(), 0))


def make_delaunay(draft: Draft) -> None:
    """Flip until every weight is positive, or no flip is left that keeps the triangles facing outward."""
    for _ in range(MOST_ROUNDS):
        if not flip(draft, above(-draft.weights(), 0), alignment=0.1):
            return


def remove_triangles(draft: Draft, flawed: Array, large: Array) -> None:
    """Collapse a short edge of the flawed triangles (F) or, with none, split a long edge of the large (F)."""
    edges, lengths = draft.edges, draft.lengths()
    if flawed.any():
        collapse(draft, above((flawed[edges.left] | flawed[edges.right]) / lengths, 0))
    else:
        split(draft, above((large[edges.left] | large[edges.right]) * lengths, 0))


def relax(draft: Draft, steps: int, free: Array | None = None) -> None:
    """Move each vertex along the surface towards the centre of its triangles, the oversized counting more.

    If `free` (V) is given, only those vertices move.
    """
    triangles, count = draft.triangles, len(draft.points)
    density = (draft.sizes[triangles] @ np.ones(3)) ** -2.0
    moves = np.zeros_like(draft.points)
    for _ in range(steps):
        corners = corners_of(draft.points, triangles)
        masses = norm(area_vectors(corners)) * density
        centres = (corners[:, 0] + corners[:, 1] + corners[:, 2]) / 3
        total, *moments = (
            np.bincount(triangles.ravel(), np.repeat(masses * factor, 3), count) for factor in (1, *centres.T)
        )
        moves = MOMENTUM * moves + np.column_stack(moments) / total[:, None] - draft.points
        moves -= dot(moves, draft.normals)[:, None] * draft.normals
        if free is not None:
            moves[~free] = 0
        moves[~_move(draft, moves)] = 0


def _move(draft: Draft, moves: Array) -> Array:
    """Make those moves (V×3) that find the surface again and fold nothing. Returns which (V) were made."""
    points, normals, made = draft.level_set.project(draft.points + moves, draft.sizes)
    made &= dot(normals, draft.normals) > -0.5
    triangles = draft.triangles
    while True:  # ends, since each pass takes back at least one move
        points[~made], normals[~made] = draft.points[~made], draft.normals[~made]
        after = alignments(points, normals, triangles)
        tilted = after < WELL_ALIGNED
        if not tilted.any():
            break
        worse = triangles[tilted][after[tilted] < alignments(draft.points, draft.normals, triangles[tilted])]
        if not made[worse].any():
            break
        made[worse] = False
        triangles = draft.triangles[~made[draft.triangles].all(axis=1)]
    draft.points, draft.normals = points, normals
    return made


def _valence_gains(draft: Draft) -> Array:
    """Positive (E) where a flip brings the valences closer to six."""
    excess, edges = draft.valences(), draft.edges
    return excess[edges.tail] + excess[edges.head] - excess[edges.left_tip] - excess[edges.right_tip] - 2


def above(scores: Array, threshold: float) -> Array:
    """The indices of the scores above the threshold, highest first."""
    indices = np.flatnonzero(scores > threshold)
    return indices[np.argsort(-scores[indices], kind="stable")]
