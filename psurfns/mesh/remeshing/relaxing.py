"""Even out the triangles by moving their vertices along the surface and along the curves."""

import numpy as np

from psurfns.kernels import drafting
from psurfns.mesh.remeshing.draft import FREE, ON_CURVE, WELL_ALIGNED, Draft
from psurfns.support.arrays import Array
from psurfns.support.long_work import still_working

MOMENTUM = 0.7  # the share of its last move that a vertex repeats, which speeds relaxation up
CURVE_STEP = 0.8  # of the way to the balanced place; a whole step would swing to and fro


def relax(draft: Draft, steps: int, among: Array | bool = True) -> None:
    """Move each vertex towards the centre of its triangles, the oversized counting more; only those `among` (V)."""
    triangles, count, density = draft.triangles, len(draft.points), draft.densities(draft.sizes)
    free, sliding = (np.flatnonzero((draft.freedom == kind) & among) for kind in (FREE, ON_CURVE))
    a_triangle = np.empty(count, dtype=np.int64)
    a_triangle[triangles] = np.arange(len(triangles))[:, None]
    draft.find_normals()
    moves = np.zeros((count, 3))
    for _ in range(steps):
        still_working(f"remeshing: evening out {count:,} vertices")
        drafting.add_moves_to_centres(draft.points, triangles, density, draft.vertex_normals(), moves)
        if len(free) == count:
            points, anchors, made = draft.moved(free, moves, a_triangle)
        else:
            points, anchors, made = draft.points.copy(), draft.anchors.copy(), np.zeros(count, dtype=bool)
            points[free], anchors[free], made[free] = draft.moved(free, moves.take(free, axis=0), a_triangle[free])
        if len(sliding):
            before, after, arcs = _balanced_arcs(draft, sliding)
            points[sliding], anchors[sliding], made[sliding] = draft.on_curves(arcs)
        move_without_folding(draft, points, anchors, made)
        moves[np.flatnonzero(~made)] = 0
        moves *= MOMENTUM
        if len(sliding):
            slid = made[sliding]
            draft.spans[before[slid], 1] = draft.spans[after[slid], 0] = arcs[slid]


def _balanced_arcs(draft: Draft, sliding: Array) -> tuple[Array, Array, Array]:
    """The sharp edges before and after vertices on curves (N), and the arc lengths that stretch those alike."""
    starting, ending = np.empty((2, len(draft.points)), dtype=np.int64)
    starting[draft.sharp_edges[:, 0]] = ending[draft.sharp_edges[:, 1]] = np.arange(len(draft.sharp_edges))
    before, after, wanted = ending[sliding], starting[sliding], draft.sizes[draft.sharp_edges].sum(axis=1)
    start, now, end = draft.spans[before, 0], draft.spans[before, 1], draft.spans[after, 1]
    balanced = start + (end - start) * wanted[before] / (wanted[before] + wanted[after])
    # Two neighbours that each go less than halfway to the other cannot change places.
    arcs = np.clip(now + CURVE_STEP * (balanced - now), now - 0.45 * (now - start), now + 0.45 * (end - now))
    return before, after, arcs


def move_without_folding(draft: Draft, points: Array, anchors: Array, made: Array) -> None:
    """Give the vertices that are `made` (V) these places, but for those, struck from `made`, that tilt a triangle."""
    while True:  # ends, since each pass but the last takes back a move
        stayed = np.flatnonzero(~made)
        anchors[stayed] = draft.anchors[stayed]
        normals = draft.normals_for(anchors, draft.triangles, draft.normals)
        if not drafting.take_back_folds(
            draft.points, draft.normals, points, normals, draft.triangles, made, WELL_ALIGNED
        ):
            break
    draft.points, draft.anchors, draft.normals = points, anchors, normals
