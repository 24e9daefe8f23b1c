"""Split, collapse and flip many edges at once, keeping the topology and folding no triangle over.

Candidates are indices into `draft.edges`, the most urgent first. A function changes as many of them as do
not interfere with one another, and returns their number.
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from psurfns.mesh.level_set_meshing.draft import WELL_ALIGNED, Draft, alignments
from psurfns.mesh.measures import SELECTION_ROUNDS, disjoint_rows, edge_keys, first_claims, look_up
from psurfns.support.arrays import Array


def split(draft: Draft, candidates: Array) -> int:
    """Put a new vertex in the middle of edges."""
    edges = draft.edges
    chosen = candidates[disjoint_rows(np.column_stack([edges.left[candidates], edges.right[candidates]]))]
    if not len(chosen):
        return 0
    points, normals, found = draft.midpoints(edges.tail[chosen], edges.head[chosen])
    chosen = chosen[found]
    tail, head, middle = edges.tail[chosen], edges.head[chosen], len(draft.points) + np.arange(len(chosen))
    left_tip, right_tip = edges.left_tip[chosen], edges.right_tip[chosen]

    draft.add(points[found], normals[found], (draft.sizes[tail] + draft.sizes[head]) / 2)
    draft.triangles[edges.left[chosen]] = np.column_stack([tail, middle, left_tip])
    draft.triangles[edges.right[chosen]] = np.column_stack([head, middle, right_tip])
    added = np.column_stack([middle, head, left_tip, middle, tail, right_tip]).reshape(-1, 3)
    draft.reconnect(np.concatenate([draft.triangles, added]))
    return len(chosen)


def collapse(draft: Draft, candidates: Array) -> int:
    """Merge the ends of edges in their middle."""
    if not len(candidates):
        return 0
    tail, head = _collapsible(draft, candidates)
    if not len(tail):
        return 0
    middles, middle_normals, allowed = draft.midpoints(tail, head)
    points, normals, owner = draft.points.copy(), draft.normals.copy(), np.full(len(draft.points), -1)
    for ends in (tail, head):
        points[ends], normals[ends], owner[ends] = middles, middle_normals, np.arange(len(ends))

    # Compare the worst triangle round each edge, before and after.
    owners = owner[draft.triangles]
    moved = (owners >= 0).sum(axis=1)
    round_edge, owners, remains = (
        draft.triangles[moved > 0],
        owners[moved > 0].max(axis=1),
        moved[moved > 0] == 1,
    )
    before, after = np.full(len(tail), WELL_ALIGNED), np.ones(len(tail))
    np.minimum.at(before, owners, alignments(draft.points, draft.normals, round_edge))
    np.minimum.at(after, owners[remains], alignments(points, normals, round_edge[remains]))
    allowed &= after >= before

    tail, head = tail[allowed], head[allowed]
    draft.points[tail], draft.normals[tail] = middles[allowed], middle_normals[allowed]
    draft.sizes[tail] = (draft.sizes[tail] + draft.sizes[head]) / 2
    kept = np.ones(len(points), dtype=bool)
    kept[head] = False
    numbers = np.cumsum(kept) - 1
    numbers[head] = numbers[tail]
    triangles = numbers[draft.triangles]
    draft.points, draft.normals, draft.sizes = draft.points[kept], draft.normals[kept], draft.sizes[kept]
    draft.reconnect(triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)])
    return len(tail)


def flip(draft: Draft, candidates: Array, alignment: float = WELL_ALIGNED) -> int:
    """Replace edges by the other diagonals, unless that tilts their triangles below `alignment`."""
    if not len(candidates):
        return 0
    edges = draft.edges
    quads = np.column_stack([ends[candidates] for ends in (edges.tail, edges.head, edges.left_tip, edges.right_tip)])
    left, right = quads[:, [0, 3, 2]], quads[:, [1, 2, 3]]
    before, after = (
        np.minimum(*(alignments(draft.points, draft.normals, triangles) for triangles in pair))
        for pair in ((quads[:, [0, 1, 2]], quads[:, [1, 0, 3]]), (left, right))
    )
    is_new = look_up(edges.keys, edge_keys(quads[:, 2], quads[:, 3])) < 0
    allowed = np.flatnonzero(is_new & (after >= np.minimum(before, alignment)))
    return make_flips(draft, candidates[allowed], quads[allowed])


def make_flips(draft: Any, allowed: Array, quads: Array) -> int:
    """Flip those edges of either remesher's draft that share none of their tails, heads and tips, `quads` (N×4)."""
    chosen, edges = disjoint_rows(quads), draft.edges
    if chosen.any():
        draft.triangles[edges.left[allowed[chosen]]] = quads[chosen][:, [0, 3, 2]]
        draft.triangles[edges.right[allowed[chosen]]] = quads[chosen][:, [1, 2, 3]]
        draft.reconnect(draft.triangles)
    return int(chosen.sum())


def subdivide(draft: Draft) -> Array:
    """Cut every triangle into four. Returns the new points (N×3) that did not find the surface."""
    edges = draft.edges
    points, normals, found = draft.midpoints(edges.tail, edges.head)
    sides = look_up(edges.keys, edge_keys(draft.triangles, np.roll(draft.triangles, -1, axis=1)))
    six = np.column_stack([draft.triangles, len(draft.points) + sides])
    draft.add(points, normals, (draft.sizes[edges.tail] + draft.sizes[edges.head]) / 2)
    draft.sizes /= 2
    draft.reconnect(six[:, [0, 3, 5, 1, 4, 3, 2, 5, 4, 3, 4, 5]].reshape(-1, 3))
    return points[~found]


def _collapsible(draft: Draft, candidates: Array) -> tuple[Array, Array]:
    """Tails and heads of candidates whose collapse keeps the topology, no two of them on one triangle."""
    edges, count, valences = draft.edges, len(draft.points), draft.valences()
    rows, columns = np.concatenate([edges.head, edges.tail]), np.concatenate([edges.tail, edges.head])
    neighbours = csr_matrix((np.ones(len(rows), dtype=bool), (rows, columns)), shape=(count, count))
    tail, head = edges.tail[candidates], edges.head[candidates]
    shared = np.diff(neighbours[tail].multiply(neighbours[head]).indptr)
    keeps_topology = (shared == 2) & (valences[tail] + valences[head] > 6)
    tail, head = tail[keeps_topology], head[keeps_topology]
    taken = far_apart(neighbours, tail, head)
    return tail[taken], head[taken]


def far_apart(neighbours: csr_matrix, tail: Array, head: Array) -> Array:
    """Which edges (N) to take so that none ends at or next to another's ends, earlier ones first."""
    count = neighbours.shape[0]
    open_edges, taken = np.arange(len(tail)), np.zeros(len(tail), dtype=bool)
    for _ in range(SELECTION_ROUNDS):
        ends = np.column_stack([tail[open_edges], head[open_edges]])
        first = first_claims(ends, count)
        nearby = np.minimum.reduceat(first[neighbours.indices], neighbours.indptr[:-1])
        winners = nearby[ends].min(axis=1) == np.arange(len(ends))
        taken[open_edges[winners]] = True
        claimed = np.zeros(count, dtype=bool)
        claimed[ends[winners]] = True
        open_edges = open_edges[~(neighbours @ claimed)[ends].any(axis=1)]
    return taken
