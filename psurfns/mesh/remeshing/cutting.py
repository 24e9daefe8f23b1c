"""Keep the part of a surface where a condition holds, cut along the condition's smooth curves."""

from dataclasses import replace

import numpy as np

from psurfns.errors import InputError
from psurfns.expressions import Expression
from psurfns.kernels import drafting
from psurfns.mesh.boundary import boundary_edges, component_labels, membership
from psurfns.mesh.measures import area_vectors, dot, norm, sum_rows, unit
from psurfns.mesh.remeshing.draft import FREE, above
from psurfns.mesh.remeshing.guide import Guide
from psurfns.mesh.remeshing.on_mesh import DraftOnMesh
from psurfns.mesh.remeshing.relaxing import move_without_folding
from psurfns.mesh.remeshing.remesher import remesh
from psurfns.mesh.remeshing.surgery import flip, make_delaunay, on_distinct_triangles, split
from psurfns.mesh.surface import Surface
from psurfns.support.arrays import Array

CUT = "cut"  # the name of the new boundary
CURVE_TURN = 0.15  # radians that a cutting curve may turn within an edge that it crosses
SHORTEST_EDGE = 1 / 64  # in units of h; edges near a curve are not split further
ON_CURVE = 1e-4  # a vertex that is nearer to a curve, in edge lengths, lies on it
NEAR_SHARE = 0.3  # of an edge; a vertex that is nearer to a curve is moved onto it
NEWTON_STEPS = 3
MOST_ROUNDS = 60
BISECTIONS = 30


@np.errstate(all="ignore")
def keep_part(surface: Surface, condition: Expression, h: float) -> Surface:
    """The part where `condition` holds, remeshed to the size `h`.

    The surface is cut along each comparison in turn, so that `and` and `or` give true corners.
    """
    draft, levels = DraftOnMesh(Guide(surface, h, fitted=surface.formula is None), h), condition.comparisons()
    for level in levels:
        _resolve(draft, level, h)
    on_curves = np.zeros((len(draft.points), 0), dtype=bool)
    for level in levels:
        on_curves = _cut(draft, level, on_curves)
    crossings = np.flatnonzero(on_curves.sum(axis=1) > 1)
    whole = _onto_curves(draft.surface(), levels, crossings, CURVE_TURN * h / 4)
    kept = _kept_triangles(draft, condition, on_curves)
    if not kept.any():
        raise _refusal(condition, f"holds nowhere on the surface, or only in places far smaller than h = {h:.3g}")
    part = remesh(_part(whole, kept, condition), h)
    return _onto_curves(part, levels, np.unique(part.boundaries[CUT]), 1e-3 * h) if CUT in part.boundaries else part


def _resolve(draft: DraftOnMesh, level: Expression, h: float) -> None:
    """Split the edges near the curve on which `level` is zero, until it is nearly straight across them."""
    for _ in range(MOST_ROUNDS):
        edges, lengths = draft.edges, draft.lengths()
        values, gradients = level(draft.points, check=False), level.gradient(draft.points, check=False)
        slopes = np.fmax(norm(gradients[edges.tail]), norm(gradients[edges.head]))
        near = np.fmin(np.abs(values[edges.tail]), np.abs(values[edges.head])) < slopes * lengths
        bends = norm(gradients[edges.tail] - gradients[edges.head]) > CURVE_TURN * slopes
        # The surface's own bending counts too, since a plane near a pole cuts out a small circle.
        normals = unit(draft.normals[edges.left] + draft.normals[edges.right])
        tangential = norm(np.cross(normals, gradients[edges.tail] + gradients[edges.head])) / 2
        tilt = norm(draft.normals[edges.left] - draft.normals[edges.right]) * (edges.sharp_row < 0)
        crossed = values[edges.tail] * values[edges.head] <= 0
        bends |= crossed & (2 * tilt * slopes > CURVE_TURN * tangential)
        if not split(draft, above(near * (bends | (lengths > h)) * lengths, SHORTEST_EDGE * h)):
            return
        make_delaunay(draft, 2)
        draft.find_normals()


def _on_surface(draft: DraftOnMesh, points: Array) -> Array:
    formula = draft.guide.surface.formula
    return points if formula is None else formula.nearest(points)


def _cut(draft: DraftOnMesh, level: Expression, on_curves: Array) -> Array:
    """Make the curve on which `level` is zero run along edges.

    `on_curves` (V×C) tells the vertices of the earlier curves. It is returned with this curve and the new vertices.
    """
    edges, values = draft.edges, level(_on_surface(draft, draft.points), check=False)
    signs, rises = np.nan_to_num(np.sign(values)), np.abs(values[edges.head] - values[edges.tail])
    for ends in (edges.tail, edges.head):
        signs[ends[np.abs(values[ends]) < ON_CURVE * np.where(np.isfinite(rises), rises, 0)]] = 0

    signs[_move_onto_curve(draft, level, signs, (draft.freedom == FREE) & ~on_curves.any(axis=1))] = 0
    for _ in range(MOST_ROUNDS):
        edges, (crossed, fractions) = draft.edges, _crossings(draft, level, signs)
        if not len(crossed):
            break
        taken = on_distinct_triangles(draft, crossed)
        crossed = crossed[taken]
        signs = np.r_[signs, np.zeros(split(draft, crossed, fractions[taken]))]
        on_curves = np.r_[on_curves, on_curves[edges.tail[crossed]] & on_curves[edges.head[crossed]]]
    on_curves = np.column_stack([on_curves, signs == 0])
    _flip_chords(draft, on_curves)
    return on_curves


def _move_onto_curve(draft: DraftOnMesh, level: Expression, signs: Array, free: Array) -> Array:
    """Move free vertices that are near the curve onto it, which spares a cut its slivers. Returns which (V) moved."""
    edges, (crossed, fractions) = draft.edges, _crossings(draft, level, signs)
    nearer, share = np.where(fractions < 0.5, edges.tail[crossed], edges.head[crossed]), 0.5 - np.abs(fractions - 0.5)
    points, feet, found = draft.between(crossed, fractions)
    moving = above(found * free[nearer] * (NEAR_SHARE - share), 0)
    moving = moving[np.unique(nearer[moving], return_index=True)[1]]
    moved, shares = draft.points.copy(), np.where(signs == 0, 0.0, np.inf)
    moved[nearer[moving]], shares[nearer[moving]] = points[moving], share[moving]

    # Of vertices that would meet, or flatten a triangle, the farthest from the curve stays.
    made, ends = np.isfinite(shares) & (signs != 0), np.column_stack([edges.tail, edges.head])
    meeting = ends[norm(moved[edges.head] - moved[edges.tail]) < NEAR_SHARE * draft.lengths()]
    for groups in (meeting, draft.triangles[np.isfinite(shares)[draft.triangles].all(axis=1)]):
        made[groups[np.arange(len(groups)), np.nan_to_num(shares[groups], posinf=-1).argmax(axis=1)]] = False
    anchors = draft.anchors.copy()
    anchors[nearer[moving]] = feet[moving]
    move_without_folding(draft, moved, anchors, made)
    draft.find_normals()
    return made


def _flip_chords(draft: DraftOnMesh, on_curves: Array) -> None:
    """Flip away each edge that passes by a vertex of its own curve, with a sliver between them."""
    for _ in range(MOST_ROUNDS):
        edges = draft.edges
        shared, passes = on_curves[edges.tail] & on_curves[edges.head], np.zeros(len(edges), dtype=bool)
        for tips in (edges.left_tip, edges.right_tip):
            is_wide = drafting.cosines(draft.points, tips, edges.tail, edges.head) < -np.cos(4 * CURVE_TURN)
            passes |= (shared & on_curves[tips]).any(axis=1) & is_wide
        if not flip(draft, np.flatnonzero(passes)):
            return


def _crossings(draft: DraftOnMesh, level: Expression, signs: Array) -> tuple[Array, Array]:
    """The edges whose ends have opposite `signs` (V), and at what fractions of them `level` changes its sign."""
    tail_signs = signs[draft.edges.tail]
    crossed = np.flatnonzero(tail_signs * signs[draft.edges.head] < 0)
    fractions = np.full(len(crossed), 0.5)
    for halving in range(2, BISECTIONS if len(crossed) else 0):
        values = level(_on_surface(draft, draft.between(crossed, fractions)[0]), check=False)
        fractions += np.nan_to_num(np.sign(values)) * tail_signs[crossed] / 2**halving
    return crossed, np.clip(fractions, ON_CURVE / 2, 1 - ON_CURVE / 2)


def _kept_triangles(draft: DraftOnMesh, condition: Expression, on_curves: Array) -> Array:
    """Each region between the curves is judged as a whole, since a sliver's centre may lie across a curve."""
    edges = draft.edges
    holds = condition(_on_surface(draft, drafting.corner_means(draft.points, draft.triangles))) != 0
    joined = ~(on_curves[edges.tail] & on_curves[edges.head]).any(axis=1)
    region = component_labels(len(holds), np.column_stack([edges.left[joined], edges.right[joined]]))
    corners = draft.points[draft.triangles]
    areas, longest = norm(area_vectors(corners)), norm(corners - np.roll(corners, 1, axis=1)).max(axis=1)
    shares = np.bincount(region, holds * areas) / np.bincount(region, areas)
    if (np.abs(shares - 0.5) < 0.4)[np.bincount(region) > 20].any():
        raise _refusal(condition, "changes where none of its comparisons does; write it with < and >")
    kept = (shares > 0.5)[region]

    # A triangle with all its corners on one curve goes if any neighbour does.
    is_sliver = on_curves[draft.triangles].all(axis=1).any(axis=1) & (areas < CURVE_TURN * longest**2)
    kept |= is_sliver
    pairs = np.column_stack([np.r_[edges.left, edges.right], np.r_[edges.right, edges.left]])
    pairs = pairs[is_sliver[pairs[:, 0]]]
    while (going := kept[pairs[:, 0]] & ~kept[pairs[:, 1]]).any():
        kept[pairs[going, 0]] = False
    return kept


def _refusal(condition: Expression, fault: str) -> InputError:
    return InputError(f'{condition.key} = "{condition}" {fault}')


def require_no_pinch(points: Array, rim: Array, condition: Expression) -> None:
    """Refuse a boundary (B×2) that passes twice through a vertex."""
    tails, counts = np.unique(rim[:, 0], return_counts=True)
    if (counts > 1).any():
        place = ", ".join(f"{x:.4g}" for x in points[tails[counts > 1][0]])
        raise _refusal(condition, f"leaves parts that touch in a point, at ({place}); part them or let them overlap")


def _part(whole: Surface, kept: Array, condition: Expression) -> Surface:
    """The kept triangles (F) as a surface, with the new boundary named."""
    edges = boundary_edges(whole.triangles[kept])
    require_no_pinch(whole.points, edges, condition)
    inside = membership(whole.boundaries, edges)
    parts = {name: edges[inside[:, column]] for column, name in enumerate(whole.boundaries)}
    is_new = ~membership({"": boundary_edges(whole.triangles)}, edges)[:, 0]
    parts[CUT] = np.concatenate([parts.get(CUT, edges[:0]), edges[is_new]])
    used = np.unique(whole.triangles[kept])
    parts = {name: np.searchsorted(used, part) for name, part in parts.items() if len(part)}
    triangles = np.searchsorted(used, whole.triangles[kept])
    return replace(whole, points=whole.points[used], triangles=triangles, boundaries=parts)


def _onto_curves(surface: Surface, levels: list[Expression], vertices: Array, reach: float) -> Surface:
    """Slide the vertices along the surface onto the curves within `reach`, which interpolation has missed."""
    if not len(vertices) or not levels:
        return surface
    points = surface.points.copy()
    vectors = np.repeat(area_vectors(points[surface.triangles])[:, None], 3, axis=1)
    normals = unit(sum_rows(surface.triangles, vectors, len(points)))[vertices, None]
    for _ in range(NEWTON_STEPS):
        here = points[vertices]
        slopes = np.stack([level.gradient(here, check=False) for level in levels], axis=1)
        slopes -= dot(slopes, normals)[..., None] * normals
        distances = np.column_stack([level(here, check=False) for level in levels]) / norm(slopes)
        close = np.abs(distances) < reach
        directions = np.linalg.pinv(np.where(close[..., None], unit(slopes), 0), rcond=0.05)
        moved = here - dot(directions, np.where(close, distances, 0)[:, None])
        points[vertices] = moved if surface.formula is None else surface.formula.nearest(moved)
    return replace(surface, points=points)
