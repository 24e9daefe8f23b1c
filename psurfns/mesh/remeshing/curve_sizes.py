"""How long the new edges on creases and on the boundary should be: shorter on narrow walls and tight curves."""

import numpy as np

from psurfns.mesh.measures import dot, norm, unit
from psurfns.mesh.remeshing.guide import Guide
from psurfns.support.arrays import Array

CURVE_TURN = 0.3  # radians that a curve may turn along an edge, well below what would be taken for a corner
WALL_SHARE = 0.6  # of a wall's width; two rows of triangles then fit across it
LEAST_SHARE = 1 / 6  # of the length asked for, to which walls and curves may shorten edges
NEIGHBOURS = 48  # of a point on a curve, among which the nearest other curve is sought
MOST_CURVE_SAMPLES = 300_000


def sizes_along_curves(guide: Guide, length: float) -> tuple[Array, Array]:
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
    points = guide.points_and_feet(*curves.locate(arcs))[0]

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
