"""Split, collapse and flip many edges at once, keeping the topology and the curves, and folding no triangle.

Candidates are indices into `draft.edges`, the most urgent first. A function changes as many of them as do
not interfere with one another, and returns their number.
"""

import numpy as np
from scipy.sparse import csr_matrix

from psurfns.mesh.level_set_meshing.draft import WELL_ALIGNED
from psurfns.mesh.level_set_meshing.remesh import above
from psurfns.mesh.level_set_meshing.surgery import far_apart, make_flips
from psurfns.mesh.measures import disjoint_rows, edge_keys, look_up, unit
from psurfns.mesh.refinement import CHILDREN
from psurfns.mesh.remeshing.draft import FREE, ON_CURVE, PINNED, Draft, alignments
from psurfns.support.arrays import Array

NEGLIGIBLE_CURVE = 0.02  # two corners of a curve merge when they are this close, in wanted edge lengths


def split(draft: Draft, candidates: Array, fractions: Array | None = None) -> int:
    """Put a new vertex on edges: in the middle, or at these fractions from their tails."""
    edges = draft.edges
    taken = disjoint_rows(np.column_stack([edges.left[candidates], edges.right[candidates]]))
    chosen = candidates[taken]
    if not len(chosen):
        return 0
    middle = _add_vertices(draft, chosen, np.full(len(chosen), 0.5) if fractions is None else fractions[taken])
    tail, head, left, right = edges.tail[chosen], edges.head[chosen], edges.left[chosen], edges.right[chosen]
    left_tip, right_tip, inner = edges.left_tip[chosen], edges.right_tip[chosen], left != right
    draft.triangles[right] = np.column_stack([head, middle, right_tip])
    draft.triangles[left] = np.column_stack([tail, middle, left_tip])
    added = np.column_stack([middle, head, left_tip]), np.column_stack([middle, tail, right_tip])[inner]
    draft.reconnect(np.concatenate([draft.triangles, *added]), np.r_[: len(draft.triangles), left, right[inner]])
    return len(chosen)


def subdivide(draft: Draft) -> None:
    """Cut every triangle into four."""
    edges = draft.edges
    middles = _add_vertices(draft, np.arange(len(edges.keys)), np.full(len(edges.keys), 0.5))
    sides = look_up(edges.keys, edge_keys(draft.triangles, np.roll(draft.triangles, -1, axis=1)))
    children = np.column_stack([draft.triangles, middles[sides]])[:, CHILDREN].reshape(-1, 3)
    draft.sizes /= 2
    draft.reconnect(children, np.arange(len(children)) // 4)
    draft.rehome()


def _add_vertices(draft: Draft, chosen: Array, fractions: Array) -> Array:
    """New vertices on these edges, with the sharp edges split at them. Returns their numbers."""
    edges = draft.edges
    points, feet, found, arcs = draft.between(chosen, fractions)
    tail, head, sharp_rows = edges.tail[chosen], edges.head[chosen], edges.sharp_row[chosen]
    # An edge may cut across a hole that the mesh is still too coarse for. Relaxing brings such a vertex back.
    for new, old in ((points, draft.points), (feet, draft.feet)):
        new[~found] = old[tail[~found]] + fractions[~found, None] * (old[head[~found]] - old[tail[~found]])
    numbers, sharp = len(draft.points) + np.arange(len(chosen)), sharp_rows >= 0
    draft.points, draft.feet = np.concatenate([draft.points, points]), np.concatenate([draft.feet, feet])
    draft.sizes = np.r_[draft.sizes, (draft.sizes[tail] + draft.sizes[head]) / 2]
    draft.freedom = np.r_[draft.freedom, np.where(sharp, ON_CURVE, FREE)]
    draft.sharp_edges = np.r_[
        draft.sharp_edges, np.column_stack([numbers[sharp], draft.sharp_edges[sharp_rows[sharp], 1]])
    ]
    draft.spans = np.r_[draft.spans, np.column_stack([arcs[sharp], draft.spans[sharp_rows[sharp], 1]])]
    draft.sharp_edges[sharp_rows[sharp], 1], draft.spans[sharp_rows[sharp], 1] = numbers[sharp], arcs[sharp]
    return numbers


def collapse(draft: Draft, candidates: Array, random: np.random.Generator, at_ends: bool = False) -> int:
    """Merge the ends of edges: at the one that is less free, or else mostly in the middle, unless `at_ends`."""
    chosen = _collapsible(draft, candidates) if len(candidates) else candidates
    if not len(chosen):
        return 0
    edges = draft.edges
    tail, head, sharp_rows = edges.tail[chosen], edges.head[chosen], edges.sharp_row[chosen]
    # Where the middle would fold a triangle, an end may not.
    fractions = random.choice([0.5, 0.5, 0.5, 0.5, 0.05, 0.95], len(chosen))
    merged, feet, allowed, arcs = draft.between(chosen, fractions)
    kept, gone = np.where(draft.freedom[tail] - draft.freedom[head] > fractions - 0.6, [tail, head], [head, tail])
    stays = (draft.freedom[kept] > draft.freedom[gone]) | (draft.freedom[kept] == PINNED) | at_ends
    merged[stays], feet[stays], allowed[stays] = draft.points[kept[stays]], draft.feet[kept[stays]], True
    allowed &= _folds_nothing(draft, kept, gone, merged)
    kept, gone, sharp_rows, arcs, stays = (each[allowed] for each in (kept, gone, sharp_rows, arcs, stays))
    if not len(kept):
        return 0
    draft.points[kept], draft.feet[kept] = merged[allowed], feet[allowed]
    draft.sizes[kept] = (draft.sizes[kept] + draft.sizes[gone]) / 2

    sharp = sharp_rows >= 0
    at_kept = draft.spans[sharp_rows[sharp], (draft.sharp_edges[sharp_rows[sharp], 1] == kept[sharp]).astype(int)]
    new_arcs = np.full(len(draft.points), np.nan)
    new_arcs[kept[sharp]] = new_arcs[gone[sharp]] = np.where(stays[sharp], at_kept, arcs[sharp])
    moved = (draft.freedom == ON_CURVE)[draft.sharp_edges] & ~np.isnan(new_arcs[draft.sharp_edges])
    draft.spans[moved] = new_arcs[draft.sharp_edges[moved]]

    numbers = np.arange(len(draft.points))
    numbers[gone] = kept
    draft.sharp_edges, draft.spans = (
        np.delete(rows, sharp_rows[sharp], axis=0) for rows in (numbers[draft.sharp_edges], draft.spans)
    )
    triangles = numbers[draft.triangles]
    remaining = np.flatnonzero((triangles != np.roll(triangles, 1, axis=1)).all(axis=1))
    draft.reconnect(triangles[remaining], remaining)
    draft.drop_unused_vertices()
    return len(kept)


def _collapsible(draft: Draft, candidates: Array) -> Array:
    """The candidates whose collapse keeps the topology of the surface and of its curves, well apart."""
    edges, count = draft.edges, len(draft.points)
    rows, columns = np.r_[edges.head, edges.tail], np.r_[edges.tail, edges.head]
    neighbours = csr_matrix((np.ones(len(rows), dtype=bool), (rows, columns)), shape=(count, count))
    tail, head, valences = edges.tail[candidates], edges.head[candidates], np.diff(neighbours.indptr)
    inner, sharp = edges.left[candidates] != edges.right[candidates], edges.sharp_row[candidates] >= 0
    least = np.minimum(draft.freedom[tail], draft.freedom[head])
    negligible = sharp & (draft.stretches()[candidates] < NEGLIGIBLE_CURVE)
    # A named part must not vanish, however short it is.
    curves, spans = draft.guide.curves, draft.spans[edges.sharp_row[candidates[negligible]]]
    is_all = np.diff(curves.spans).T @ curves.parts < 10 * np.diff(spans)
    negligible[negligible] = ~(curves.parts[curves.edge_at(spans.mean(axis=1))] & is_all).any(axis=1)
    allowed = np.where(sharp, (least < PINNED) | negligible, least == FREE)
    allowed &= np.diff(neighbours[tail].multiply(neighbours[head]).indptr) == 1 + inner
    allowed &= ~inner | (valences[tail] + valences[head] > 6)
    for tips in (edges.left_tip[candidates], edges.right_tip[candidates]):
        first, second = (edges.sharp_row[look_up(edges.keys, edge_keys(ends, tips))] >= 0 for ends in (tail, head))
        allowed &= ~(first & second)
    on_boundary = np.zeros(count, dtype=bool)
    on_boundary[edges.tail[edges.left == edges.right]] = True
    allowed &= ~(inner & (least == PINNED) & (on_boundary[tail] | on_boundary[head]))
    return candidates[allowed][far_apart(neighbours, tail[allowed], head[allowed])]


def _folds_nothing(draft: Draft, kept: Array, gone: Array, merged: Array) -> Array:
    """Whether the worst triangle round each pair of vertices is good or no worse, once they are `merged`."""
    points, owner = draft.points.copy(), np.full(len(draft.points), -1)
    for ends in (kept, gone):
        points[ends], owner[ends] = merged, np.arange(len(ends))
    moved = (owner >= 0)[draft.triangles] @ np.ones(3, dtype=np.int8)
    triangles, normals, remains = draft.triangles[moved > 0], draft.normals[moved > 0], moved[moved > 0] == 1
    owners, before, after = owner[triangles].max(axis=1), np.full(len(kept), WELL_ALIGNED), np.ones(len(kept))
    np.minimum.at(before, owners, alignments(draft.points, triangles, normals))
    np.minimum.at(after, owners[remains], alignments(points, triangles[remains], normals[remains]))
    return after >= before


def flip(draft: Draft, candidates: Array) -> int:
    """Replace edges that are not sharp by the other diagonals, unless that tilts their triangles too far."""
    edges = draft.edges
    candidates = candidates[edges.sharp_row[candidates] < 0]
    if not len(candidates):
        return 0
    quads = np.column_stack([ends[candidates] for ends in (edges.tail, edges.head, edges.left_tip, edges.right_tip)])
    left, right = quads[:, [0, 3, 2]], quads[:, [1, 2, 3]]
    normals = unit(draft.normals[edges.left[candidates]] + draft.normals[edges.right[candidates]])
    before, after = (
        np.minimum(*(alignments(draft.points, triangles, normals) for triangles in pair))
        for pair in ((quads[:, [0, 1, 2]], quads[:, [1, 0, 3]]), (left, right))
    )
    is_new = (look_up(edges.keys, edge_keys(quads[:, 2], quads[:, 3])) < 0) & (quads[:, 2] != quads[:, 3])
    allowed = np.flatnonzero(is_new & (after >= np.minimum(before, WELL_ALIGNED)))
    return make_flips(draft, candidates[allowed], quads[allowed])


def make_delaunay(draft: Draft, rounds: int) -> None:
    """Flip the edges of negative weight, in at most so many rounds."""
    for _ in range(rounds):
        if not flip(draft, above(draft.angle_excesses(), 1e-6)):
            return
