"""Give the mesh of a level set the creases and corners that `min`, `max` and `abs` make.

A mesh whose vertices lie on the surface bevels them. Each edge that crosses a crease gains a vertex where the
tangent planes of its two sides meet, and each triangle with three sides a corner (after Kobbelt and others, 2001).
"""

import numpy as np

from psurfns.errors import InputError
from psurfns.mesh.measures import area_vectors, dot, norm, unit
from psurfns.mesh.remeshing.on_level_set import DraftOnLevelSet
from psurfns.mesh.remeshing.remesher import remesh
from psurfns.mesh.repair import repair
from psurfns.mesh.shapes.implicit import LevelSet, LevelSetFormula
from psurfns.mesh.surface import Surface
from psurfns.support.arrays import Array

NEWTON_STEPS = 4
PROBE_SHARE = 0.02  # of the way from a crease to a vertex, where that side's tangent plane is taken
OFF_SURFACE = 1e-3  # in edge lengths
MOST_ASTRAY = 0.005  # the share of the area that may face the wrong way before the bevelled mesh is preferred

# Corners 0 to 2, new vertices 3 to 5 on the sides and 6 inside, for one, two and three crossing sides.
_PIECES = {
    1: [[0, 3, 2], [3, 1, 2]],
    2: [[3, 1, 4], [0, 3, 4], [0, 4, 2]],
    3: [[0, 3, 6], [3, 1, 6], [1, 4, 6], [4, 2, 6], [2, 5, 6], [5, 0, 6]],
}


def with_creases(draft: DraftOnLevelSet, crossing: Array, h: float) -> Surface | None:
    """A mesh that follows the creases which the edges `crossing` (E) cross, or None if they defy it."""
    level_set = draft.level_set
    points, triangles = _split_at_creases(draft, crossing)
    try:
        sharp = repair(level_set.in_space(points), triangles)
    except InputError:
        return None
    if 2 * len(sharp.points) - len(sharp.triangles) != 2 * len(draft.points) - len(draft.triangles):
        return None
    formula = LevelSetFormula(level_set)
    result = remesh(Surface(sharp.points, sharp.triangles, formula, creased=True), h)
    corners = result.points[result.triangles]
    vectors = area_vectors(corners)
    astray = ~(dot(vectors, level_set.linearise((corners.mean(axis=1) - level_set.origin) / level_set.length)[1]) > 0)
    return result if norm(vectors[astray]).sum() < MOST_ASTRAY * norm(vectors).sum() else None


def _split_at_creases(draft: DraftOnLevelSet, crossing: Array) -> tuple[Array, Array]:
    edges, count = draft.edges, len(draft.points)
    crossed = crossing[edges.of_sides]
    ends = np.column_stack([edges.tail[crossing], edges.head[crossing]])
    with_corner = crossed.all(axis=1)

    # Start where the edge would cross the crease if both sides were unfolded into one plane.
    (tails, heads), (of_tails, of_heads) = draft.points[ends.T], draft.anchors[ends.T]
    near, far = np.abs(dot(heads - tails, of_heads)), np.abs(dot(heads - tails, of_tails))
    starts = tails + np.clip(np.nan_to_num(near / (near + far)), 0.02, 0.98)[:, None] * (heads - tails)
    on_creases, found = _meeting_points(draft.level_set, draft.points[ends], starts)
    anchors = draft.points[draft.triangles[with_corner]]
    corners = _meeting_points(draft.level_set, anchors, anchors.mean(axis=1))[0]

    # Several triangles may find one corner, and an edge that passes a corner finds a crease's continuation.
    added, sizes = (
        np.r_[on_creases, corners],
        np.r_[draft.sizes[ends[:, 0]], draft.sizes[draft.triangles[with_corner, 0]]],
    )
    reach = sizes * np.r_[np.where(found, 0.1, 1.5), np.full(len(corners), 0.3)]
    for corner in range(len(on_creases), len(added)):
        added[norm(added - added[corner]) < reach] = added[corner]

    centres = count + len(on_creases) + np.cumsum(with_corner) - 1
    middles, pieces = (count + np.cumsum(crossing) - 1)[edges.of_sides], [draft.triangles[~crossed.any(axis=1)]]
    first = (crossed & ~np.roll(crossed, 1, axis=1)).argmax(axis=1)
    order = (first[:, None] + np.arange(3)) % 3
    seven = np.column_stack([*(np.take_along_axis(each, order, 1) for each in (draft.triangles, middles)), centres])
    pieces += [seven[crossed.sum(axis=1) == number][:, rows].reshape(-1, 3) for number, rows in _PIECES.items()]
    return np.r_[draft.points, added], np.concatenate(pieces)


def _meeting_points(level_set: LevelSet, anchors: Array, starts: Array) -> tuple[Array, Array]:
    """Where the smooth sheets through `anchors` (N×K×3) meet, near `starts` (N×3), and which are on the surface."""
    points, probes, sizes = starts, anchors, norm(anchors[:, 0] - anchors[:, 1])
    own = level_set.linearise(anchors.reshape(-1, 3))[1].reshape(anchors.shape)
    normals = own
    for _ in range(NEWTON_STEPS):
        gaps = dot(normals, probes - points[:, None])
        points = points + (np.linalg.pinv(normals, rcond=0.05) @ gaps[..., None])[..., 0]
        nearer = (points[:, None] + PROBE_SHARE * (anchors - points[:, None])).reshape(-1, 3)
        distances, directions = level_set.linearise(nearer)
        nearer, directions = (
            each.reshape(anchors.shape) for each in (nearer - distances[:, None] * directions, directions)
        )
        same_sheet = (dot(directions, unit(own)) > 0.9)[..., None]
        probes, normals = np.where(same_sheet, nearer, probes), np.where(same_sheet, directions, normals)
    points = np.where((norm(points - starts) < 3 * sizes)[:, None], points, starts)
    return points, np.abs(level_set.linearise(points)[0]) < OFF_SURFACE * sizes
