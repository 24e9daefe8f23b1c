"""From any draft to near-equilateral triangles, by splits, collapses, flips and relaxation.

The operations are those of Botsch and Kobbelt (2004). Every stage has a fixed number of rounds at the most, and a
round takes a time in proportion to the draft.
"""

import numpy as np

from psurfns.kernels import drafting
from psurfns.mesh.boundary import component_labels
from psurfns.mesh.remeshing.draft import FREE, Draft, above
from psurfns.mesh.remeshing.relaxing import relax
from psurfns.mesh.remeshing.slivers import remove_slivers, widen_slivers
from psurfns.mesh.remeshing.surgery import COCIRCULAR, collapse, flip, make_delaunay, split, subdivide
from psurfns.mesh.triangles import turned
from psurfns.support.arrays import Array

EDGE_PER_H = 0.75  # equilateral triangles would allow 0.866
LONG, SHORT = 1.4, 0.68  # edges stretched beyond these are split or collapsed
POLISHED_SHORT = 0.55  # while polishing, only edges below this stretch must go
SUBDIVISION_OVERHEAD = 1.15  # the price in vertices that a smoother pattern is worth
MOST_ROUNDS = 60
POLISHING_ROUNDS = 12
RELAXATION_STEPS = 20  # after subdividing
MENDING_ROUNDS, SPLITTING_ROUNDS = 16, 8
SETTLED = 0.005  # the share of the vertices that a last round of resizing may still change
BARELY_ALIGNED = 0.1  # the cosine down to which the last flips may tilt a triangle, for the sake of positive weights


def resize(
    draft: Draft, coarseness: int, most_vertices: float, random: np.random.Generator, rounds: int = MOST_ROUNDS
) -> bool:
    """Split and collapse until nearly all edges have about the wanted length. False past `most_vertices`."""
    tiny_edges = [np.inf] * 4
    for number in range(rounds):
        make_delaunay(draft, 4)
        _measure_sizes(draft, coarseness, blended=number >= 4)
        if len(draft.points) > most_vertices:
            return False
        changes = split(draft, above(draft.stretches(), LONG))
        # A pattern comes out better if it is thinned out slowly, so only the shortest edges get a second turn.
        for limit in (SHORT, SHORT / 3):
            shortness = limit / np.maximum(draft.stretches(), 1e-3)
            short = np.flatnonzero(shortness > 1)
            # Shuffled, so that an edge that cannot collapse does not block its neighbours for ever.
            changes += collapse(draft, short[above(random.random(len(short)) * shortness[short], 0)], random)
        make_delaunay(draft, 1)
        relax(draft, 1)
        # A knot of tiny edges, as at a corner, loses only a few in each round.
        stretches = draft.stretches()
        tiny_edges.append((stretches < SHORT / 2).sum())
        if number < 5 or 0 < min(tiny_edges[-4:]) < min(tiny_edges[:-4]):
            continue
        # Where the surface is crumpled, the same few edges are split and collapsed for ever.
        patience = max(number - 10, 1)
        if changes <= SETTLED * patience * len(draft.points) and stretches.max() < 1 + patience:
            break
    return True


def _measure_sizes(draft: Draft, coarseness: int, blended: bool) -> None:
    """Measured sizes jump as the triangles change, so the earlier measurements may count too."""
    draft.find_normals()
    sizes = draft.wanted_sizes(coarseness)
    draft.sizes = (sizes + 2 * draft.sizes) / 3 if blended else sizes


def polish(draft: Draft, coarseness: int, random: np.random.Generator) -> None:
    """Reach the wanted number of vertices, and give as many of them as possible the best number of neighbours."""
    for remaining in reversed(range(POLISHING_ROUNDS)):
        _measure_sizes(draft, coarseness, blended=True)
        if remaining > 2:
            missing, stretches = round(draft.wanted_vertices(draft.sizes)) - len(draft.points), draft.stretches()
            surplus = split(draft, above(stretches, 1)[: max(missing, 0) + (stretches > LONG).sum()]) - missing
            stretches = draft.stretches()
            collapse(draft, above(-stretches, -1)[: max(surplus, (stretches < POLISHED_SHORT).sum())], random)
            flip(draft, above(_valence_gains(draft), 0.01))
        relax(draft, 4)
        make_delaunay(draft, 1)


def subdivide_evenly(draft: Draft, levels: int, h: float, random: np.random.Generator) -> Array:
    """Subdivide and relax so many times, towards `h`. Returns where (N×3) a level set was lost, if it was."""
    for level in range(levels, 0, -1):
        _mend(draft, h * 2**level, random)  # far cheaper now than among the children
        lost = subdivide(draft)
        if len(lost) and not draft.may_leave_surface:
            return lost
        relax(draft, RELAXATION_STEPS)
    return np.zeros((0, 3))


def finish(draft: Draft, h: float, random: np.random.Generator) -> None:
    """Mend the few triangles that are wider than `h`, folded, not Delaunay or slivers, as far as that is possible."""
    _mend(draft, h, random)
    remove_slivers(draft, random)
    _split_large(draft, h)
    if draft.may_leave_surface:
        widen_slivers(draft, h, random)


def flawed_triangles(draft: Draft) -> Array:
    """Those (F) that face the wrong way, or lie at a smooth edge of negative weight."""
    draft.find_normals()
    flawed = ~(draft.alignments() > 0)
    flawed[draft.edges.left[(draft.edges.sharp_row < 0) & ~(draft.obtuseness() <= COCIRCULAR)]] = True
    return flawed


def _mend(draft: Draft, h: float, random: np.random.Generator) -> None:
    """Collapse a short edge of each flawed triangle, and ask for smaller triangles where they are too large."""
    counts = [np.inf] * 3
    for _ in range(MENDING_ROUNDS):
        make_delaunay(draft, 10, BARELY_ALIGNED)
        flawed = flawed_triangles(draft)
        counts.append((flawed | (draft.areas_and_diameters()[1] > 0.999 * h)).sum())
        if not 0 < counts[-1] < 0.7 * counts[-4]:  # none is left, or three rounds have done little for them
            return
        if collapse(draft, above(draft.edges.beside(flawed) / (draft.lengths() + 1e-9 * h), 0), random):
            make_delaunay(draft, 10, BARELY_ALIGNED)
        large = draft.areas_and_diameters()[1] > 0.99 * h
        # Vertices on curves are left alone, since the stresses on a wall need them evenly spaced.
        free, shrinking = draft.freedom == FREE, draft.triangles[large].ravel()
        draft.sizes[shrinking[free[shrinking]]] *= 0.96
        near = np.zeros(len(draft.points), dtype=bool)
        near[draft.triangles[large | ~(draft.alignments() > 0)]] = True
        for _ in range(2):
            near[draft.triangles[near[draft.triangles] @ np.ones(3, dtype=bool)]] = True
        relax(draft, 3, near & free)


def _split_large(draft: Draft, h: float) -> None:
    """Split long edges: those of large triangles, and those of negative weight on creases, which cannot flip."""
    for number in range(SPLITTING_ROUNDS):
        make_delaunay(draft, 10)
        edges = draft.edges
        large = edges.beside(draft.areas_and_diameters()[1] > 0.9999 * h)
        negative = (edges.sharp_row >= 0) & (edges.left != edges.right) & (draft.obtuseness() > 0)
        count = len(draft.points)
        if not split(draft, above((large | negative) * draft.lengths(), h / 2)):
            return
        if number < SPLITTING_ROUNDS // 2:  # middles of edges often lie on one circle, which gives weights of zero
            make_delaunay(draft, 2)
            relax(draft, 1, (np.arange(len(draft.points)) >= count) & (draft.freedom == FREE))


def _valence_gains(draft: Draft) -> Array:
    """Positive (E) where a flip brings the fans at its four vertices closer to a triangle for every 60°."""
    edges, corners = draft.edges, draft.triangles.ravel()
    excess = (np.bincount(corners) - 6.0)[corners]
    # On a curve, each side of it has a fan of its own.
    bound = np.flatnonzero(draft.freedom[corners] != FREE)
    if len(bound):
        vertices, following, previous = (corners[turned(bound, turns)] for turns in range(3))
        leaving, arriving = (edges.of_sides.ravel()[turned(bound, turns)] for turns in (0, 2))
        # Two triangles of a fan share an edge, which leaves the vertex in one and arrives at it in the other.
        ends = [2 * each + (edges.tail[each] == vertices) for each in (leaving, arriving)]
        arrivals, smooth = np.empty(2 * len(edges), dtype=np.int64), np.flatnonzero(edges.sharp_row[leaving] < 0)
        arrivals[ends[1]] = np.arange(len(bound))
        fans = component_labels(len(bound), np.column_stack([smooth, arrivals[ends[0][smooth]]]))
        angles = np.arccos(drafting.cosines(draft.points, vertices, following, previous))
        excess[bound] = np.bincount(fans, 1 - angles * 3 / np.pi)[fans]
    # The ends of an edge lose a triangle, half of it on each side, and the corners that face it gain one.
    excess = excess.reshape(-1, 3)
    gains = (excess + np.roll(excess, -1, axis=1)) / 2 - np.roll(excess, 1, axis=1)
    return np.bincount(edges.of_sides.ravel(), gains.ravel()) - 2
