"""Mesh any level set: contour it, remesh it coarsely, then subdivide and relax.

Subdividing adds only vertices with six neighbours, and relaxing makes the triangles' shapes vary smoothly.
Both matter, because the curvature that a mesh shows is only as smooth as its pattern.
"""

from dataclasses import replace

import numpy as np

from psurfns.expressions import Expression
from psurfns.mesh.level_set_meshing.draft import Draft, alignments
from psurfns.mesh.level_set_meshing.remesh import EDGE_PER_H, make_delaunay, polish, relax, remove_triangles, resize
from psurfns.mesh.level_set_meshing.surgery import subdivide
from psurfns.mesh.limits import check_size
from psurfns.mesh.measures import diameters
from psurfns.mesh.shapes.contour import contour
from psurfns.mesh.shapes.implicit import LevelSet, LevelSetFormula, magnitudes
from psurfns.mesh.shapes.refusals import leaves_bounds, singular, too_thin
from psurfns.mesh.shapes.sizing import Sizing, creases, wanted_vertices
from psurfns.mesh.surface import Surface
from psurfns.support.arrays import Array

TURN = 0.45  # radians that the normal may turn along an edge
COARSE_TURN = 0.75  # the same in a mesh that will be subdivided
SUBDIVISION_OVERHEAD = 1.15  # the price in vertices that a smoother pattern is worth
MOST_CURVATURE_VERTICES = 200_000
RELAXATION_STEPS = 20
FINISHING_ROUNDS = 40


@np.errstate(all="ignore")
def mesh_level_set(function: Expression, bounds: Array, h: float, key: str) -> Surface:
    """Mesh the zero set of `function` within `bounds` (2×3), with circumcircle diameters at most `h`.

    Messages blame `key`.
    """
    length = float((bounds[1] / 2 - bounds[0] / 2).max())
    level_set = LevelSet(function, bounds[0] / 2 + bounds[1] / 2, length, key)
    low, high = (bounds - level_set.origin) / length
    diameter = min(h / length, 2.0)
    rough = _first_draft(level_set, *contour(level_set, low, high, diameter))
    sizing = Sizing(EDGE_PER_H * diameter, TURN, float(np.ptp(rough.points, axis=0).max()))

    uniform = wanted_vertices(rough, np.full(len(rough.points), sizing.length))
    check_size(uniform, f"surface.h = {h:g}")
    most_vertices = 2 * uniform + MOST_CURVATURE_VERTICES

    # Should subdividing go wrong, as it may at a feature that the coarse mesh missed, do without it.
    for levels in sorted({_levels(rough, sizing), 0}, reverse=True):
        draft = replace(rough, points=rough.points.copy(), normals=rough.normals.copy())
        draft.reconnect(rough.triangles.copy())
        flaws = _remesh(draft, sizing, levels, diameter, most_vertices)
        if not len(flaws):
            break
    else:
        raise too_thin(level_set, flaws[0])

    outside = np.maximum(low - draft.points, draft.points - high).max(axis=1)
    if outside.max() > 1e-6:
        raise leaves_bounds(level_set, draft.points[np.argmax(outside)])
    surface = Surface(level_set.in_space(draft.points), draft.triangles, LevelSetFormula(level_set))
    crossing = creases(draft, level_set.bending(draft.points))
    if not crossing.any():
        return surface
    from psurfns.mesh.shapes.sharpening import with_creases  # few level sets need all that it imports

    return with_creases(draft, crossing, h) or replace(surface, repairs=(_bevelled(draft, crossing),))


def _bevelled(draft: Draft, crossing: Array) -> str:
    place = draft.level_set.place(draft.points[draft.edges.tail[crossing][0]])
    return (
        f"bevelled the level set's creases, as near {place}, since the mesh could not follow them; "
        "to be rid of the bevel, try a smaller h, or round them in the formula"
    )


def _first_draft(level_set: LevelSet, points: Array, triangles: Array) -> Draft:
    distances, normals = level_set.linearise(points)
    lost = ~(np.abs(distances) < 1e-6) | ~np.isfinite(normals).all(axis=1)
    # At a multiple root the slope is far smaller on the surface than just beside it.
    slopes, beside = (magnitudes(level_set.gradients(points + step * normals)) for step in (0, 1e-6))
    lost |= slopes < beside / 100
    if lost.any():
        raise singular(level_set, points[lost][0])
    draft = Draft(level_set, points, normals, np.ones(len(points)), triangles)
    ends = np.concatenate([draft.edges.tail, draft.edges.head])
    draft.sizes = np.bincount(ends, np.tile(draft.lengths(), 2)) / draft.valences()
    relax(draft, 2)
    return draft


def _levels(draft: Draft, sizing: Sizing) -> int:
    """How often to subdivide: as often as the curvature allows a mesh coarse enough to start from."""
    if creases(draft, draft.level_set.bending(draft.points)).any():
        return 0
    levels, budget = 0, SUBDIVISION_OVERHEAD * wanted_vertices(draft, sizing.sizes(draft))
    while sizing.length * 2**levels < sizing.extent:
        if 4 ** (levels + 1) * wanted_vertices(draft, _coarsened(sizing, levels + 1).sizes(draft)) > budget:
            break
        levels += 1
    return levels


def _coarsened(sizing: Sizing, levels: int) -> Sizing:
    return replace(sizing, length=sizing.length * 2**levels, turn=COARSE_TURN) if levels else sizing


def _remesh(draft: Draft, sizing: Sizing, levels: int, diameter: float, most_vertices: float) -> Array:
    """Make the draft the final mesh. Returns the places (N×3) where that failed."""
    coarse = _coarsened(sizing, levels)
    if not resize(draft, coarse, 2 * len(draft.points) + most_vertices / 4**levels):
        return draft.points[[np.argmin(draft.sizes)]]
    polish(draft, coarse)
    for _ in range(levels):
        if len(lost := subdivide(draft)):
            return lost
        relax(draft, RELAXATION_STEPS)
    return _finish(draft, diameter)


def _finish(draft: Draft, diameter: float) -> Array:
    """Mend the few triangles that are too large, folded or not Delaunay. Returns where (N×3) any remain."""
    for attempt in range(FINISHING_ROUNDS):
        _settle(draft)
        make_delaunay(draft)
        large = diameters(draft.points[draft.triangles]) > diameter * (1 - 1e-9)
        flawed = ~(alignments(draft.points, draft.normals, draft.triangles) > 0)
        flawed[draft.edges.left[~(draft.weights() > 0)]] = True
        places = draft.points[draft.triangles[large | flawed, 0]]
        if not len(places):
            break

        if flawed.any() or attempt > FINISHING_ROUNDS // 2:
            remove_triangles(draft, flawed, large)
            make_delaunay(draft)
        _shrink(draft, diameter)
    return places


def _shrink(draft: Draft, diameter: float) -> None:
    """Ask for smaller triangles where they are too large or folded, and relax only round those."""
    ratios = diameters(draft.points[draft.triangles]) / diameter
    draft.sizes[draft.triangles[ratios > 0.995]] *= 0.96
    folded = ~(alignments(draft.points, draft.normals, draft.triangles) > 0)
    free = np.zeros(len(draft.points), dtype=bool)
    free[draft.triangles[(ratios > 0.995) | folded]] = True
    for _ in range(2):
        free[draft.triangles[free[draft.triangles].any(axis=1)]] = True
    relax(draft, 3, free)


def _settle(draft: Draft) -> None:
    """Put the vertices on the surface to round-off. Newton's method does so at once where it is regular."""
    start = draft.points
    for _ in range(3):
        distances, draft.normals = draft.level_set.linearise(draft.points)
        draft.points = draft.points - distances[:, None] * draft.normals
    lost = ~(np.abs(distances) < 1e-6 * draft.sizes)
    if lost.any():
        raise singular(draft.level_set, start[lost][0])
