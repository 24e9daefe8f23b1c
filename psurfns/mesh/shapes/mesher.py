"""Mesh any level set: contour it, remesh it coarsely, then subdivide and relax.

Subdividing adds only vertices with six neighbours, and relaxing makes the triangles' shapes vary smoothly.
Both matter, because the curvature that a mesh shows is only as smooth as its pattern.
"""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from psurfns.expressions import Expression
from psurfns.mesh.limits import check_size
from psurfns.mesh.remeshing.measuring import measured
from psurfns.mesh.remeshing.on_level_set import DraftOnLevelSet
from psurfns.mesh.remeshing.relaxing import relax
from psurfns.mesh.remeshing.stages import (
    EDGE_PER_H,
    SUBDIVISION_OVERHEAD,
    finish,
    flawed_triangles,
    polish,
    resize,
    subdivide_evenly,
)
from psurfns.mesh.shapes.contour import contour
from psurfns.mesh.shapes.implicit import LevelSet, LevelSetFormula, magnitudes
from psurfns.mesh.shapes.refusals import leaves_bounds, singular, too_thin
from psurfns.mesh.surface import Surface
from psurfns.support.arrays import Array

MOST_CURVATURE_VERTICES = 200_000
FINISHING_ATTEMPTS = 3


@np.errstate(all="ignore")
def mesh_level_set(function: Expression, bounds: Array, h: float, key: str) -> Surface:
    """Mesh the zero set of `function` within `bounds` (2×3), with circumcircle diameters at most `h`.

    Messages blame `key`.
    """
    length = float((bounds[1] / 2 - bounds[0] / 2).max())
    level_set = LevelSet(function, bounds[0] / 2 + bounds[1] / 2, length, key)
    low, high = (bounds - level_set.origin) / length
    diameter = min(h / length, 2.0)
    rough = _first_draft(level_set, *contour(level_set, low, high, diameter), EDGE_PER_H * diameter)

    uniform = rough.wanted_vertices(np.full(len(rough.points), rough.length))
    check_size(uniform, f"surface.h = {h:g}")
    most_vertices = 2 * uniform + MOST_CURVATURE_VERTICES

    # Should subdividing go wrong, as it may at a feature that the coarse mesh missed, do without it.
    for levels in sorted({_levels(rough), 0}, reverse=True):
        draft = deepcopy(rough, {id(level_set): level_set})
        flaws = _remesh(draft, levels, diameter, most_vertices)
        if not len(flaws):
            break
    else:
        raise too_thin(level_set, flaws[0])

    outside = np.maximum(low - draft.points, draft.points - high).max(axis=1)
    if outside.max() > 1e-6:
        raise leaves_bounds(level_set, draft.points[np.argmax(outside)])
    surface = Surface(level_set.in_space(draft.points), draft.triangles, LevelSetFormula(level_set))
    if (crossing := draft.creases()).any():
        from psurfns.mesh.shapes.sharpening import with_creases  # few level sets need all that it imports

        if creased := with_creases(draft, crossing, h):
            return creased
        surface = replace(surface, repairs=(_bevelled(draft, crossing),))
    return measured(surface, Surface(level_set.in_space(rough.points), rough.triangles), h)


def _bevelled(draft: DraftOnLevelSet, crossing: Array) -> str:
    place = draft.level_set.place(draft.points[draft.edges.tail[crossing][0]])
    return (
        f"bevelled the level set's creases, as near {place}, since the mesh could not follow them; "
        "to be rid of the bevel, try a smaller h, or round them in the formula"
    )


def _first_draft(level_set: LevelSet, points: Array, triangles: Array, length: float) -> DraftOnLevelSet:
    distances, normals = level_set.linearise(points)
    lost = ~(np.abs(distances) < 1e-6) | ~np.isfinite(normals).all(axis=1)
    # At a multiple root the slope is far smaller on the surface than just beside it.
    slopes, beside = (magnitudes(level_set.gradients(points + step * normals)) for step in (0, 1e-6))
    lost |= slopes < beside / 100
    if lost.any():
        raise singular(level_set, points[lost][0])
    draft = DraftOnLevelSet(level_set, points, normals, triangles.astype(np.int64), length)
    draft.keep_sizes()
    relax(draft, 2)
    return draft


def _levels(draft: DraftOnLevelSet) -> int:
    """How often to subdivide: as often as the curvature allows a mesh coarse enough to start from."""
    if draft.creases().any():
        return 0
    levels, budget = 0, SUBDIVISION_OVERHEAD * draft.wanted_vertices(draft.wanted_sizes())
    while draft.length * 2**levels < draft.extent:
        if 4 ** (levels + 1) * draft.wanted_vertices(draft.wanted_sizes(2 ** (levels + 1))) > budget:
            break
        levels += 1
    return levels


def _remesh(draft: DraftOnLevelSet, levels: int, diameter: float, most_vertices: float) -> Array:
    """Make the draft the final mesh. Returns the places (N×3) where that failed."""
    random = np.random.default_rng(0)
    if not resize(draft, 2**levels, 2 * len(draft.points) + most_vertices / 4**levels, random):
        return draft.points[[np.argmin(draft.sizes)]]
    polish(draft, 2**levels, random)
    if len(lost := subdivide_evenly(draft, levels, diameter, random)):
        return lost
    for _ in range(FINISHING_ATTEMPTS):
        finish(draft, diameter, random)
        _settle(draft)
        flawed = flawed_triangles(draft) | ~(draft.areas_and_diameters()[1] <= diameter)
        if not flawed.any():
            break
    return draft.points[draft.triangles[flawed, 0]]


def _settle(draft: DraftOnLevelSet) -> None:
    """Put the vertices on the surface to round-off. Newton's method does so at once where it is regular."""
    start = draft.points
    for _ in range(3):
        distances, draft.anchors = draft.level_set.linearise(draft.points)
        draft.points = draft.points - distances[:, None] * draft.anchors
    lost = ~(np.abs(distances) < 1e-6 * draft.sizes)
    if lost.any():
        raise singular(draft.level_set, start[lost][0])
