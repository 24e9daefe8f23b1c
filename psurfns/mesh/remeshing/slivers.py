"""Remove the slivers that remeshing leaves where creases run together or the given mesh is crumpled.

There the guide cannot be followed by good triangles, so it is let go: creases are released, and the triangles
are judged against their own normals. The shape changes by no more than the slivers' width.
"""

import numpy as np

from psurfns.mesh.measures import area_vectors, dot, edge_keys, norm, unit
from psurfns.mesh.remeshing.draft import FREE, PINNED, Draft
from psurfns.mesh.remeshing.surgery import collapse, flip, make_delaunay
from psurfns.mesh.triangles import opposite_angles
from psurfns.support.arrays import Array

SLIVER_ANGLE = np.radians(12)
CAP_ANGLE = np.radians(140)  # a sliver with such an angle is flipped, and any other loses its shortest side
MOST_ROUNDS = 25
LEAST_HEIGHT = 0.01  # of any triangle in the end, over its longest side
NEGLIGIBLE = 1e-6  # a length, over h or over a longer one


def remove_slivers(draft: Draft, random: np.random.Generator) -> None:
    for _ in range(MOST_ROUNDS):
        corners, following = draft.points[draft.triangles], np.roll(draft.triangles, -1, axis=1)
        angles = opposite_angles(norm(draft.points[following] - corners))
        is_sliver = angles.min(axis=1) < SLIVER_ANGLE
        if not is_sliver.any():
            return
        draft.normals = unit(area_vectors(corners)) * ~is_sliver[:, None]
        slivers = random.permutation(np.flatnonzero(is_sliver))
        is_cap = (angles[slivers].max(axis=1) > CAP_ANGLE) & (random.random(len(slivers)) < 0.7)
        sides = np.where(is_cap, angles[slivers].argmax(axis=1), angles[slivers].argmin(axis=1))
        ends = np.column_stack([draft.triangles[slivers, sides], following[slivers, sides]])
        # The less important end of a short side gives way, and a cap's long side stops being a crease.
        giving = np.where(draft.freedom[ends[:, 0]] < draft.freedom[ends[:, 1]], *ends.T)[~is_cap]
        keys = edge_keys(*ends.T)
        _release(
            draft,
            np.isin(draft.sharp_edges, giving).any(axis=1) | np.isin(edge_keys(*draft.sharp_edges.T), keys[is_cap]),
        )
        flip(draft, draft.edges.joining(*ends[is_cap].T))
        short = draft.edges.joining(*ends[~is_cap].T)
        collapse(draft, short[short >= 0], random, at_ends=True)
        make_delaunay(draft, 3)


def widen_slivers(draft: Draft, h: float, random: np.random.Generator) -> None:
    """The last resort for triangles of next to no area, or so flat that their circumcircles are wider than `h`.

    The longest side and the corner that faces it move apart, off the surface if need be. The boundary stays, unless
    a triangle has nothing else and no area.
    """
    inner = np.ones(len(draft.points), dtype=bool)
    inner[draft.edges.tail[draft.edges.left == draft.edges.right]] = False
    is_ear = ~inner[draft.triangles].any(axis=1)
    for _ in range(MOST_ROUNDS):
        corners = draft.points[draft.triangles]
        sides = norm(np.roll(corners, -1, axis=1) - corners)
        longest = np.maximum(sides.max(axis=1), NEGLIGIBLE * h)
        # The circumcircle's diameter is the product of the other two sides over the height.
        needed = np.maximum(sides.prod(axis=1) / longest / h * (longest < h), LEAST_HEIGHT * longest)
        needed[is_ear] = NEGLIGIBLE * longest[is_ear]
        flat = np.flatnonzero(2 * norm(area_vectors(corners)) / longest < needed)
        if not len(flat):
            return
        turned = (sides[flat].argmax(axis=1) + np.arange(3)[:, None]) % 3
        tails, heads, tips = corners[flat, turned]
        along = unit(heads - tails)
        heights = tips - tails - dot(tips - tails, along)[:, None] * along
        missing = random.uniform(1.1, 1.5, len(flat)) * needed[flat] - norm(heights)
        is_line = norm(heights) < 1e-9 * longest[flat]
        heights[is_line] = random.normal(size=(is_line.sum(), 3))
        moves, (*ends, tip) = np.minimum(missing, h / 10)[:, None] * unit(heights), draft.triangles[flat, turned]
        by_tip = inner[tip] | is_ear[flat]
        draft.points[tip[by_tip]] += moves[by_tip]
        for end in ends:
            draft.points[end[inner[end] & ~by_tip]] -= moves[inner[end] & ~by_tip]


def _release(draft: Draft, chosen: Array) -> None:
    """Let the chosen sharp edges (N) be sharp no more, unless they are on the boundary."""
    edges = draft.edges
    chosen[edges.sharp_row[edges.left == edges.right]] = False
    loosened = draft.sharp_edges[chosen].ravel()
    draft.sharp_edges, draft.spans = draft.sharp_edges[~chosen], draft.spans[~chosen]
    draft.freedom[loosened] = np.where(np.isin(loosened, draft.sharp_edges), PINNED, FREE)
    draft.reconnect(draft.triangles)
