"""How long the new edges should be: as asked, but shorter on narrow walls and where the surface bends sharply."""

import numpy as np

from psurfns.mesh.level_set_meshing.grading import graded
from psurfns.mesh.measures import area_vectors, dot, norm, unit
from psurfns.mesh.remeshing.draft import Draft
from psurfns.mesh.remeshing.guide import Guide
from psurfns.mesh.shapes.structured import ROW_HEIGHT
from psurfns.support.arrays import Array

TURN = 0.7  # radians that the normal may turn along an edge
CURVE_TURN = 0.3  # the same for a curve's direction, well below what would be taken for a corner
WALL_SHARE = 0.6  # of a wall's width; two rows of triangles then fit across it
LEAST_SHARE = 1 / 6  # of the length asked for, to which walls and curves may shorten edges
LEAST_BENT_SHARE = 1 / 3  # the same for the bending of the surface
NEIGHBOURS = 48  # of a point on a curve, among which the nearest other curve is sought
MOST_CURVE_SAMPLES = 300_000


class Sizing:
    def __init__(self, guide: Guide, length: float) -> None:
        self._length = length
        self._arcs, self._along_curves = _sizes_along_curves(guide, length)

    def sizes(self, draft: Draft, coarseness: int = 1) -> Array:
        """The wanted edge length (V) at each vertex, were so many times longer edges allowed elsewhere."""
        edges, lengths = draft.edges, draft.lengths()
        # Normals are compared between the homes of neighbouring triangles, which sees nothing finer than those.
        angles = norm(draft.normals[edges.left] - draft.normals[edges.right]) * (edges.sharp_row < 0)
        apart = norm(draft.homes[edges.left] - draft.homes[edges.right])
        ends, count = np.r_[edges.tail, edges.head], len(draft.points)
        turns, spans = (np.bincount(ends, np.tile(each**2, 2), count) for each in (angles, apart))
        bending = np.sqrt(2 * turns / np.maximum(spans, np.finfo(float).tiny))
        longest = coarseness * self._length
        sizes = np.maximum(TURN / np.maximum(bending, TURN / longest), LEAST_BENT_SHARE * self._length)

        if len(draft.sharp_edges):
            inside = draft.spans + 0.01 * (draft.spans[:, ::-1] - draft.spans)
            np.minimum.at(sizes, draft.sharp_edges.ravel(), np.interp(inside.ravel(), self._arcs, self._along_curves))
        return graded(sizes, edges.tail, edges.head, lengths)


def wanted_vertices(draft: Draft, sizes: Array) -> float:
    """How many vertices an equilateral mesh with these sizes (V) has."""
    areas, edges = norm(area_vectors(draft.points[draft.triangles])), draft.edges
    on_boundary = (edges.left == edges.right).sum()
    return float(areas @ (sizes[draft.triangles] @ np.ones(3) / 3) ** -2.0 / ROW_HEIGHT + on_boundary / 2)


def _sizes_along_curves(guide: Guide, length: float) -> tuple[Array, Array]:
    """Arc lengths, and the edge lengths that the curves' bending and their distances from each other allow."""
    curves, least = guide.curves, LEAST_SHARE * length
    if not len(curves.halves):
        return np.zeros(0), np.zeros(0)
    from scipy.spatial import cKDTree  # slow to import

    firsts = np.flatnonzero(np.r_[True, np.diff(curves.curve) != 0])
    lasts = np.r_[firsts[1:], len(curves.curve)] - 1
    starts, extents = curves.spans[firsts, 0], curves.spans[lasts, 1] - curves.spans[firsts, 0]
    counts = np.maximum(np.ceil(extents / max(least, extents.sum() / MOST_CURVE_SAMPLES)), 2).astype(int)
    curve = np.repeat(np.arange(len(counts)), counts)
    along = (np.arange(len(curve)) - (np.cumsum(counts) - counts)[curve] + 0.5) * (extents / counts)[curve]
    arcs = starts[curve] + along
    points = guide.points(*curves.locate(arcs))

    # A neighbour counts if the way to it along the curves, through at most one pin, is a long way round.
    distances, others = cKDTree(points).query(points, min(NEIGHBOURS, len(points)))
    pins = np.column_stack([curves.ends[firsts, 0], curves.ends[lasts, 1]])[curve]
    to_pins = np.column_stack([along, extents[curve] - along])
    way = np.where(curve[others] == curve[:, None], np.abs(arcs[others] - arcs[:, None]), np.inf)
    for mine, theirs in np.ndindex(2, 2):
        through = to_pins[:, [mine]] + to_pins[others, theirs]
        way = np.where(pins[:, [mine]] == pins[others, theirs], np.minimum(way, through), way)
    sizes = WALL_SHARE * np.where(way > 4 * distances, distances, np.inf).min(axis=1)

    steps = np.diff(points, axis=0)
    within = curve[2:] == curve[:-2]
    turns = np.arccos(np.clip(dot(unit(steps[1:]), unit(steps[:-1])), -1, 1))
    sizes[1:-1] = np.minimum(sizes[1:-1], np.where(within, CURVE_TURN * norm(steps[1:]) / (turns + 1e-12), np.inf))
    return arcs, np.clip(sizes, least, 1e6 * length)
