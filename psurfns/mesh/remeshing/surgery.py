"""Split, collapse and flip many edges at once, keeping the topology and the curves, and folding no triangle.

Candidates are indices into `draft.edges`, the most urgent first. A function changes as many of them as do
not interfere with one another, and returns their number.
"""

import numpy as np

from psurfns.kernels import drafting
from psurfns.mesh.measures import unit
from psurfns.mesh.refinement import CHILDREN
from psurfns.mesh.remeshing.draft import FREE, ON_CURVE, PINNED, WELL_ALIGNED, Draft, Places, above
from psurfns.support.arrays import Array
from psurfns.support.long_work import still_working

NEGLIGIBLE_CURVE = 0.02  # two corners of a curve merge when they are this close, in wanted edge lengths
COCIRCULAR = 1e-6  # the obtuseness up to which a weight counts as zero


def on_distinct_triangles(draft: Draft, candidates: Array) -> Array:
    """Which edges (N) to take so that no two share a triangle."""
    edges = draft.edges
    return drafting.disjoint_rows(np.c_[edges.left[candidates], edges.right[candidates]], len(draft.triangles))


def split(draft: Draft, candidates: Array, fractions: Array | None = None) -> int:
    """Put a new vertex on edges: in the middle, or at these fractions from their tails."""
    edges, taken = draft.edges, on_distinct_triangles(draft, candidates)
    if not taken.any():
        return 0
    chosen, fractions = candidates[taken], np.full(taken.sum(), 0.5) if fractions is None else fractions[taken]
    places = draft.between(chosen, fractions)
    usable = places.found | draft.may_leave_surface
    chosen = chosen[usable]
    middle = _add_vertices(draft, chosen, fractions[usable], Places(*(each[usable] for each in places)))
    tail, head, left, right = edges.tail[chosen], edges.head[chosen], edges.left[chosen], edges.right[chosen]
    left_tip, right_tip, inner = edges.left_tip[chosen], edges.right_tip[chosen], left != right
    draft.triangles[right] = np.column_stack([head, middle, right_tip])
    draft.triangles[left] = np.column_stack([tail, middle, left_tip])
    added = np.column_stack([middle, head, left_tip]), np.column_stack([middle, tail, right_tip])[inner]
    draft.reconnect(np.concatenate([draft.triangles, *added]), np.r_[: len(draft.triangles), left, right[inner]])
    return len(chosen)


def subdivide(draft: Draft) -> Array:
    """Cut every triangle into four. Returns the new points (N×3) that did not find the surface."""
    chosen, halves = np.arange(len(draft.edges)), np.full(len(draft.edges), 0.5)
    places = draft.between(chosen, halves)
    middles = _add_vertices(draft, chosen, halves, places)
    children = np.column_stack([draft.triangles, middles[draft.edges.of_sides]]).take(CHILDREN.ravel(), axis=1)
    draft.sizes /= 2
    draft.reconnect(children.reshape(-1, 3), np.arange(4 * len(children)) // 4)
    return places.points[~places.found]


def _add_vertices(draft: Draft, chosen: Array, fractions: Array, places: Places) -> Array:
    """New vertices on these edges, with the sharp edges split at them. Returns their numbers."""
    edges = draft.edges
    numbers, sharp = len(draft.points) + np.arange(len(chosen)), edges.sharp_row[chosen] >= 0
    rows, arcs = edges.sharp_row[chosen[sharp]], draft.arcs_between(chosen[sharp], fractions[sharp])
    draft.points, draft.anchors = np.r_[draft.points, places.points], np.r_[draft.anchors, places.anchors]
    draft.sizes = np.r_[draft.sizes, (draft.sizes[edges.tail[chosen]] + draft.sizes[edges.head[chosen]]) / 2]
    draft.freedom = np.r_[draft.freedom, np.where(sharp, ON_CURVE, FREE)]
    draft.sharp_edges = np.r_[draft.sharp_edges, np.column_stack([numbers[sharp], draft.sharp_edges[rows, 1]])]
    draft.spans = np.r_[draft.spans, np.column_stack([arcs, draft.spans[rows, 1]])]
    draft.sharp_edges[rows, 1], draft.spans[rows, 1] = numbers[sharp], arcs
    return numbers


def collapse(draft: Draft, candidates: Array, random: np.random.Generator, at_ends: bool = False) -> int:
    """Merge the ends of edges: at the one that is less free, or else mostly in the middle, unless `at_ends`."""
    chosen = _collapsible(draft, candidates) if len(candidates) else candidates
    if not len(chosen):
        return 0
    edges = draft.edges
    tail, head = edges.tail[chosen], edges.head[chosen]
    # Where the middle would fold a triangle, an end may not.
    fractions = random.choice([0.5, 0.5, 0.5, 0.5, 0.05, 0.95], len(chosen))
    merged, anchors, allowed = draft.between(chosen, fractions)
    kept, gone = np.where(draft.freedom[tail] - draft.freedom[head] > fractions - 0.6, [tail, head], [head, tail])
    stays = (draft.freedom[kept] > draft.freedom[gone]) | (draft.freedom[kept] == PINNED) | at_ends
    merged[stays], anchors[stays], allowed[stays] = draft.points[kept[stays]], draft.anchors[kept[stays]], True

    points, all_anchors, pair = draft.points.copy(), draft.anchors.copy(), np.full(len(draft.points), -1)
    for ends in (kept, gone):
        points[ends], all_anchors[ends], pair[ends] = merged, anchors, np.arange(len(ends))
    normals = draft.normals_for(all_anchors, draft.triangles, draft.normals)
    allowed &= drafting.merging_folds_nothing(
        draft.points, draft.normals, points, normals, draft.triangles, pair, len(chosen), WELL_ALIGNED
    )
    if not allowed.any():
        return 0
    chosen, kept, gone, stays, fractions = (each[allowed] for each in (chosen, kept, gone, stays, fractions))
    draft.points[kept], draft.anchors[kept] = merged[allowed], anchors[allowed]
    draft.sizes[kept] = (draft.sizes[kept] + draft.sizes[gone]) / 2
    sharp = edges.sharp_row[chosen] >= 0
    _shorten_curves(draft, chosen[sharp], np.where(stays, kept == edges.head[chosen], fractions)[sharp])
    _merge(draft, chosen, kept, gone)
    return len(kept)


def _shorten_curves(draft: Draft, sharp: Array, fractions: Array) -> None:
    """Take sharp edges (N) out of their curves, whose next edges then meet at these fractions of them."""
    rows, arcs = draft.edges.sharp_row[sharp], np.full(len(draft.points), np.nan)
    arcs[draft.sharp_edges[rows]] = draft.arcs_between(sharp, fractions)[:, None]
    moved = (draft.freedom[draft.sharp_edges] == ON_CURVE) & ~np.isnan(arcs[draft.sharp_edges])
    draft.spans[moved] = arcs[draft.sharp_edges[moved]]
    draft.sharp_edges, draft.spans = np.delete(draft.sharp_edges, rows, axis=0), np.delete(draft.spans, rows, axis=0)


def _merge(draft: Draft, chosen: Array, kept: Array, gone: Array) -> None:
    """Drop the triangles of the edges (N), and put their `kept` ends in the place of the others."""
    stays, remains = np.ones(len(draft.points), dtype=bool), np.ones(len(draft.triangles), dtype=bool)
    stays[gone] = remains[draft.edges.left[chosen]] = remains[draft.edges.right[chosen]] = False
    numbers, vertices, triangles = np.cumsum(stays) - 1, np.flatnonzero(stays), np.flatnonzero(remains)
    numbers[gone] = numbers[kept]
    draft.points, draft.anchors = draft.points.take(vertices, axis=0), draft.anchors.take(vertices, axis=0)
    draft.sizes, draft.freedom = draft.sizes[vertices], draft.freedom[vertices]
    draft.sharp_edges = numbers[draft.sharp_edges]
    draft.reconnect(numbers[draft.triangles.take(triangles, axis=0)], triangles)


def _collapsible(draft: Draft, candidates: Array) -> Array:
    """The candidates whose collapse keeps the topology of the surface and of its curves, well apart."""
    edges = draft.edges
    if len(draft.sharp_edges) or draft.freedom.any():
        candidates = candidates[_keeps_curves(draft, candidates)]
    faces = 1 + (edges.left[candidates] != edges.right[candidates])
    return candidates[drafting.collapsible(edges.tail, edges.head, len(draft.points), candidates, faces)]


def _keeps_curves(draft: Draft, candidates: Array) -> Array:
    edges = draft.edges
    tail, head, rows = edges.tail[candidates], edges.head[candidates], edges.sharp_row[candidates]
    least, sharp = np.minimum(draft.freedom[tail], draft.freedom[head]), rows >= 0
    negligible = sharp & (draft.stretches()[candidates] < NEGLIGIBLE_CURVE)
    negligible[negligible] = draft.may_vanish(rows[negligible])
    allowed = np.where(sharp, (least < PINNED) | negligible, least == FREE)
    for faces in (edges.left[candidates], edges.right[candidates]):  # two curves must not fall onto each other
        allowed &= (edges.sharp_row[edges.of_sides[faces]] >= 0).sum(axis=1) - sharp < 2
    on_boundary = np.zeros(len(draft.points), dtype=bool)
    on_boundary[edges.tail[edges.left == edges.right]] = True
    inner = edges.left[candidates] != edges.right[candidates]
    return allowed & ~(inner & (least == PINNED) & (on_boundary[tail] | on_boundary[head]))


def flip(draft: Draft, candidates: Array, alignment: float = WELL_ALIGNED) -> int:
    """Replace edges that are not sharp by the other diagonals, unless that tilts their triangles below `alignment`."""
    edges = draft.edges
    candidates = candidates[edges.sharp_row[candidates] < 0]
    if not len(candidates):
        return 0
    quads = np.column_stack([ends[candidates] for ends in (edges.tail, edges.head, edges.left_tip, edges.right_tip)])
    left, right = quads[:, [0, 3, 2]], quads[:, [1, 2, 3]]
    normals = unit(draft.normals[edges.left[candidates]] + draft.normals[edges.right[candidates]])
    before, after = np.reshape(
        [
            drafting.alignments(draft.points, triangles, draft.normals_for(draft.anchors, triangles, normals))
            for triangles in (quads[:, [0, 1, 2]], quads[:, [1, 0, 3]], left, right)
        ],
        (2, 2, -1),
    ).min(axis=1)
    is_new = (edges.joining(quads[:, 2], quads[:, 3]) < 0) & (quads[:, 2] != quads[:, 3])
    allowed = np.flatnonzero(is_new & (after >= np.minimum(before, alignment)))
    allowed = allowed[drafting.disjoint_rows(quads[allowed], len(draft.points))]
    if len(allowed):
        draft.triangles[edges.left[candidates[allowed]]] = left[allowed]
        draft.triangles[edges.right[candidates[allowed]]] = right[allowed]
        draft.reconnect(draft.triangles)
    return len(allowed)


def make_delaunay(draft: Draft, rounds: int, alignment: float = WELL_ALIGNED) -> None:
    """Flip the edges of negative weight, in at most so many rounds."""
    for _ in range(rounds):
        still_working(f"remeshing: flipping edges between {len(draft.points):,} vertices")
        if not flip(draft, above(draft.obtuseness(), COCIRCULAR), alignment):
            return
