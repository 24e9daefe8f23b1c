"""Remesh a given surface by splits, collapses, flips and relaxation (after Botsch and Kobbelt, 2004)."""

import numpy as np

from psurfns.mesh.boundary import component_labels
from psurfns.mesh.level_set_meshing.remesh import EDGE_PER_H, LONG, SHORT, above, to_collapse, to_split
from psurfns.mesh.limits import check_size
from psurfns.mesh.measures import area_vectors, diameters, edge_keys, look_up, norm
from psurfns.mesh.remeshing.draft import FREE, Draft, angles_at
from psurfns.mesh.remeshing.guide import Guide
from psurfns.mesh.remeshing.relaxing import relax
from psurfns.mesh.remeshing.roughness import without_roughness
from psurfns.mesh.remeshing.sizing import Sizing, wanted_vertices
from psurfns.mesh.remeshing.slivers import remove_slivers
from psurfns.mesh.remeshing.surgery import collapse, flip, make_delaunay, split, subdivide
from psurfns.mesh.shapes.structured import ROW_HEIGHT
from psurfns.mesh.surface import Surface
from psurfns.mesh.triangles import turned
from psurfns.support.arrays import Array

MOST_ROUNDS = 60
POLISHING_ROUNDS = 10
FINISHING_ROUNDS = 8
RELAXATION_STEPS = 12  # after subdividing
SETTLED = 0.01  # the share of the vertices that a last round of resizing may still change
SUBDIVISION_OVERHEAD = 1.15  # the price in vertices that a smoother pattern is worth
FEWEST_TO_SUBDIVIDE = 400  # vertices
LONGEST_EDGE = 0.5  # in units of √area; any coarser, and a mesh would no longer resemble its surface


def remesh(surface: Surface, h: float) -> Surface:
    """Near-equilateral triangles with circumcircle diameters up to `h`, on the surface that `surface` stands for."""
    areas = norm(area_vectors(surface.points[surface.triangles]))
    length = min(EDGE_PER_H * h, LONGEST_EDGE * float(np.sqrt(areas.sum())))
    vertices = float(areas.sum()) / ROW_HEIGHT / length / length
    check_size(vertices, f"surface.h = {h:g}")
    # Between vertices that are much closer than the new ones, parabolas are as good as fits.
    guide = Guide(surface, fitted=surface.formula is None and len(surface.points) < 4 * vertices)
    if smoothed := without_roughness(surface, guide.features, length):
        guide = Guide(smoothed, fitted=False)
    draft, sizing, random = Draft(guide, length), Sizing(guide, length), np.random.default_rng(0)

    # Subdividing a coarser mesh is quick, and gives nearly all vertices six neighbours.
    given = areas.sum() / ROW_HEIGHT / np.average(areas / ROW_HEIGHT * 2, weights=areas)
    most = int(np.log(max(vertices / max(FEWEST_TO_SUBDIVIDE, given / 8), 1)) / np.log(4))
    for levels in range(most, -1, -1):
        _resize(draft, sizing, 2**levels, random, MOST_ROUNDS if levels in (0, most) else MOST_ROUNDS // 4)
        direct = wanted_vertices(draft, sizing.sizes(draft))
        if 4**levels * wanted_vertices(draft, draft.sizes) < SUBDIVISION_OVERHEAD * direct:
            break
    _polish(draft, random)
    for _ in range(levels):
        subdivide(draft)
        relax(draft, RELAXATION_STEPS)
    _shrink(draft, h)
    remove_slivers(draft, random)
    _split_large(draft, h)
    return draft.surface()


def _resize(draft: Draft, sizing: Sizing, coarseness: int, random: np.random.Generator, rounds: int) -> None:
    """Split and collapse until nearly all edges have about the wanted length."""
    for number in range(rounds):
        make_delaunay(draft, 4)
        draft.rehome()
        # Measured sizes jump as the triangles change, so the earlier measurements count too.
        sizes = sizing.sizes(draft, coarseness)
        draft.sizes = sizes if number < 4 else (sizes + 2 * draft.sizes) / 3
        changes = split(draft, above(draft.stretches(), LONG))
        for _ in range(2):
            shortness = SHORT / np.maximum(draft.stretches(), 1e-3)
            # Shuffled, so that an edge that cannot collapse does not block its neighbours for ever.
            changes += collapse(draft, above((shortness > 1) * random.random(len(shortness)) * shortness, 0), random)
        make_delaunay(draft, 1)
        relax(draft, 1)
        # Where the guide is crumpled, the same few edges are split and collapsed for ever.
        patience = max(number - 10, 1)
        if number > 4 and changes <= SETTLED * patience * len(draft.points) and draft.stretches().max() < 1 + patience:
            break


def _polish(draft: Draft, random: np.random.Generator) -> None:
    """Reach the wanted number of vertices, and give as many of them as possible the best number of neighbours."""
    for remaining in reversed(range(POLISHING_ROUNDS)):
        if remaining > 2:
            missing = round(wanted_vertices(draft, draft.sizes)) - len(draft.points)
            added = split(draft, to_split(draft.stretches(), missing))
            collapse(draft, to_collapse(draft.stretches(), added - missing), random)
            flip(draft, above(_valence_gains(draft), 0.01))
        relax(draft, 3)
        make_delaunay(draft, 1)


def _shrink(draft: Draft, h: float) -> None:
    """Ask for smaller triangles where they are too large."""
    for _ in range(FINISHING_ROUNDS):
        make_delaunay(draft, 10)
        ratios = _diameters(draft) / h
        if not (ratios > 1).any():
            return
        draft.sizes[draft.triangles[ratios > 0.98]] *= 0.95
        relax(draft, 2)


def _split_large(draft: Draft, h: float) -> None:
    """Split long edges: those of large triangles, and those of negative weight on creases, which cannot flip."""
    for _ in range(FINISHING_ROUNDS):
        make_delaunay(draft, 10)
        large, edges = _diameters(draft) > h, draft.edges
        negative = (edges.sharp_row >= 0) & (edges.left != edges.right) & (draft.angle_excesses() > 0)
        if not split(draft, above((large[edges.left] | large[edges.right] | negative) * draft.lengths(), h / 2)):
            return


@np.errstate(divide="ignore", invalid="ignore")
def _diameters(draft: Draft) -> Array:
    return diameters(draft.points[draft.triangles])


def _valence_gains(draft: Draft) -> Array:
    """Positive (E) where a flip brings the fans at its four vertices closer to a triangle for every 60°."""
    edges, triangles = draft.edges, draft.triangles
    excess = np.bincount(triangles.ravel()) - 6.0
    # On a curve, each side of it has a fan of its own.
    bound = np.flatnonzero(draft.freedom[triangles] != FREE)
    vertices, following, previous = (triangles.ravel()[turned(bound, turns)] for turns in range(3))
    smooth = edges.sharp_row[look_up(edges.keys, edge_keys(vertices, following))] < 0
    # The next triangle of a fan is the one whose previous vertex is this one's following.
    keys = vertices * len(excess) + previous
    order = np.argsort(keys)
    onward = order[look_up(keys[order], (vertices * len(excess) + following)[smooth])]
    fans = component_labels(len(bound), np.column_stack([np.flatnonzero(smooth), onward]))
    of_corners = excess[triangles]
    of_corners.ravel()[bound] = np.bincount(
        fans, 1 - angles_at(draft.points, vertices, following, previous) * 3 / np.pi
    )[fans]

    def at(faces: Array, corners: Array) -> Array:
        return (of_corners[faces] * (triangles[faces] == corners[:, None])) @ np.ones(3)

    losing = at(edges.left, edges.tail) + at(edges.left, edges.head)
    return losing - at(edges.left, edges.left_tip) - at(edges.right, edges.right_tip) - 2
