"""Mesh any level set: contour it, remesh it coarsely, then subdivide and relax.

Subdividing adds only vertices with six neighbours, and relaxing makes the triangles' shapes vary smoothly.
Both matter, because the curvature that a mesh shows is only as smooth as its pattern.
"""

import numpy as np

from psurfns.arrays import Array
from psurfns.expressions import Expression
from psurfns.mesh.limits import check_size
from psurfns.mesh.meshing.contour import contour, leaves_bounds, singular, too_thin
from psurfns.mesh.meshing.draft import Draft, alignments
from psurfns.mesh.meshing.implicit import LevelSet, LevelSetFormula
from psurfns.mesh.meshing.measures import diameters, dot, norm
from psurfns.mesh.meshing.remesh import Sizing, make_delaunay, polish, relax, resize, wanted_vertices
from psurfns.mesh.meshing.surgery import split
from psurfns.mesh.surface import Surface

EDGE_PER_H = 0.76  # equilateral triangles would allow 0.866
TURN = 0.45  # radians that the normal may turn along an edge
COARSE_TURN = 0.7  # the same in a mesh that will be subdivided
SUBDIVISION_OVERHEAD = 1.08
MOST_CURVATURE_VERTICES = 300_000
RELAXATION_STEPS = 20
FINISHING_ROUNDS = 40
RESOLUTION = 12


@np.errstate(all="ignore")
def mesh_level_set(function: Expression, bounds: Array, h: float, key: str) -> Surface:
    """Mesh the zero set of `function` within `bounds` (2×3), with circumcircle diameters at most `h`."""
    length = float((bounds[1] / 2 - bounds[0] / 2).max())
    level_set = LevelSet(function, bounds[0] / 2 + bounds[1] / 2, length, key)
    low, high = (bounds - level_set.origin) / length
    diameter = min(h / length, 2.0)
    draft = _first_draft(level_set, *contour(level_set, low, high, RESOLUTION))
    extent = float(np.ptp(draft.points, axis=0).max())
    sizing = Sizing(EDGE_PER_H * diameter, TURN, 1e-5 * extent)

    uniform = wanted_vertices(draft, np.full(len(draft.points), sizing.length))
    check_size(uniform, f"surface.h = {h:g}")
    most = 2 * uniform + MOST_CURVATURE_VERTICES
    levels = _levels(draft, sizing)
    coarse = _coarsened(sizing, levels)
    resize(draft, coarse, most)
    if len(draft.points) > most:
        raise too_thin(level_set, draft.points[np.argmin(draft.sizes)])
    polish(draft, coarse)
    for _ in range(levels):
        _subdivide(draft)
        relax(draft, RELAXATION_STEPS)
    _finish(draft, diameter)

    outside = np.maximum(low - draft.points, draft.points - high).max(axis=1)
    if outside.max() > 1e-6:
        raise leaves_bounds(level_set, draft.points[np.argmax(outside)])
    return Surface(level_set.in_space(draft.points), draft.triangles, LevelSetFormula(level_set))


def _first_draft(level_set: LevelSet, points: Array, triangles: Array) -> Draft:
    distances, normals = level_set.linearise(points)
    lost = ~(np.abs(distances) < 1e-6) | ~np.isfinite(normals).all(axis=1)
    if lost.any():
        raise singular(level_set, points[lost][0])
    draft = Draft(level_set, points, normals, np.ones(len(points)), triangles)
    ends = np.concatenate([draft.edges.tail, draft.edges.head])
    draft.sizes = np.bincount(ends, np.tile(draft.lengths(), 2)) / draft.valences()
    relax(draft, 2)
    return draft


def _coarsened(sizing: Sizing, levels: int) -> Sizing:
    return Sizing(sizing.length * 2**levels, COARSE_TURN, sizing.least) if levels else sizing


def _levels(draft: Draft, sizing: Sizing) -> int:
    """How often to subdivide: as often as the curvature allows a mesh coarse enough to start from."""
    levels, budget = 0, SUBDIVISION_OVERHEAD * wanted_vertices(draft, sizing.sizes(draft))
    while 4 ** (levels + 1) * wanted_vertices(draft, _coarsened(sizing, levels + 1).sizes(draft)) <= budget:
        levels += 1
    return levels


def _subdivide(draft: Draft) -> None:
    """Cut every triangle into four."""
    edges, count = draft.edges, len(draft.points)
    points, normals, _ = draft.midpoints(edges.tail, edges.head)
    middles = np.empty_like(draft.triangles)
    for faces, start in ((edges.left, edges.tail), (edges.right, edges.head)):
        middles[faces, np.argmax(draft.triangles[faces] == start[:, None], axis=1)] = count + np.arange(
            len(faces)
        )
    six = np.column_stack([draft.triangles, middles])
    draft.points, draft.normals = (
        np.concatenate([draft.points, points]),
        np.concatenate([draft.normals, normals]),
    )
    draft.sizes = np.concatenate([draft.sizes, (draft.sizes[edges.tail] + draft.sizes[edges.head]) / 2]) / 2
    draft.reconnect(six[:, [0, 3, 5, 1, 4, 3, 2, 5, 4, 3, 4, 5]].reshape(-1, 3))


def _finish(draft: Draft, diameter: float) -> None:
    for attempt in range(FINISHING_ROUNDS):
        for _ in range(3):
            distances, draft.normals = draft.level_set.linearise(draft.points)
            draft.points = draft.points - distances[:, None] * draft.normals
        lost = ~(np.abs(distances) < 1e-7 * draft.sizes)
        if lost.any():
            raise singular(draft.level_set, draft.points[lost][0])
        make_delaunay(draft)
        large = diameters(draft.points[draft.triangles]) > diameter * (1 - 1e-9)
        bad = ~(alignments(draft.points, draft.normals, draft.triangles) > 0)
        bad[draft.edges.left[~(draft.weights() > 0)]] = True
        if not (large | bad).any():
            return
        draft.sizes[draft.triangles[large]] *= 0.96
        relax(draft, 3)
    raise too_thin(draft.level_set, draft.points[draft.triangles[large | bad][0, 0]])
