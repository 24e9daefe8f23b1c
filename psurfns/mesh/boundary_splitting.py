"""The vertices that an open mesh needs before boundary conditions can be put on it.

A boundary edge cannot be flipped, so one that faces an obtuse angle would keep a negative weight. And in an
*ear*, a triangle with two boundary edges, walls would leave the flow no freedom. The pressure at a boundary
vertex is set through its inner edges, so it is out of all proportion if those have next to no weight, as at the corner
of a grid of squares. All three are judged on the intrinsic Delaunay triangulation, and mended by splitting edges of
the given one, which keeps the geometry.

The boundary is short beside the mesh, so every member of a team works out all the splits, and keeps its own rows.
"""

from dataclasses import replace

import numpy as np

from psurfns.errors import InputError
from psurfns.mesh.boundary import split_parts
from psurfns.mesh.flips import ANGLE_TOLERANCE, Flipper
from psurfns.mesh.intrinsic import SlabTriangulation, triangulation_of
from psurfns.mesh.measures import disjoint_rows, dot, look_up, norm, unit
from psurfns.mesh.surface import Surface, chords, wrapped
from psurfns.mesh.team import ALONE, Team
from psurfns.mesh.triangles import turned
from psurfns.support.arrays import Array, renumber

_MOST_ROUNDS = 100
_RIGHT_ANGLE = np.pi / 2 + 50 * ANGLE_TOLERANCE  # a weight of −2.5e-9, which is below the floor on weights
_EAR_DEPTH = 0.6  # how far across an ear's circumcircle its new vertex lies; over a half gives acute angles
# The least length of the inner edges' duals round a boundary vertex, over its shorter boundary edge. That is at least 1
# on a straight boundary, however stretched the mesh. At the corner of a square this is a diagonal's weight of 0.16.
_LEAST_OPENING = 0.22
_ACUTE = np.radians(80)  # a corner of the boundary that is sharper has its sides split at equal distances
_MOST_WEAK_ROUNDS = 12  # a weak vertex only costs accuracy, so the mesh is not refused for one


def with_sound_boundary(surface: Surface, team: Team = ALONE) -> tuple[Surface, Flipper]:
    """Collective. The surface with the vertices that it needs after its own, and its flips. A closed one needs none."""
    given, weak_rounds = team.count(surface.points), 0
    for _ in range(_MOST_ROUNDS):
        flipper = Flipper(triangulation_of(surface, team), surface.points)
        flipper.make_delaunay()
        flipper.flip_ears()
        halves, fractions = _obtuse_sides(flipper)
        if not len(halves):
            halves, fractions = _sides_before(_tips_of_ears(flipper.mesh), flipper.unflipped, surface)
        if not len(halves) and weak_rounds < _MOST_WEAK_ROUNDS:
            halves, fractions = _sides_before(_weak_vertices(flipper), flipper.unflipped, surface)
            weak_rounds += 1
        if not len(halves):
            break
        surface = _split(surface, flipper.unflipped, halves, fractions)
    else:
        raise InputError("the triangles along the mesh's boundary are too degenerate to mend; set surface.h to remesh")
    if added := team.count(surface.points) - given:
        report = (
            f"added {added} {'vertex' if added == 1 else 'vertices'} after the given ones, where a boundary edge "
            "faced an obtuse angle, a triangle had two boundary edges, or a corner was barely joined to the inside"
        )
        surface = replace(surface, repairs=(*surface.repairs, report))
    return surface, flipper


def _boundary_sides_at(mesh: SlabTriangulation, vertices: Array, end: int = 0) -> Array:
    """The boundary half-edges that start at these boundary vertices, or with `end` = 1 those that end there."""
    outer = mesh.boundary_halves()
    ends = mesh.common_at_halves(mesh.faces, turned(outer, end))
    order = np.argsort(ends)
    return outer[order[look_up(ends[order], vertices)]]


def _obtuse_sides(flipper: Flipper) -> tuple[Array, Array]:
    """The given half-edges that face obtuse angles, and how far along to split them: where the altitudes fall."""
    mesh = flipper.mesh
    halves = mesh.boundary_halves()
    halves = halves[mesh.common_at_halves(flipper.angles, halves) > _RIGHT_ANGLE]
    if not len(halves):
        return halves, np.zeros(0)
    sides = mesh.common_at_halves(mesh.face_edges, turned(halves, np.arange(3)[:, None]))
    base, after, before = mesh.team.common_rows(mesh.lengths, mesh.edge_count, sides.ravel()).reshape(3, -1)
    fractions = (1 + (before - after) * (before + after) / base**2) / 2
    # In an acute corner, altitudes from one vertex to both sides would leave its edge to the corner no weight.
    (vertices, angles, _), ends = (
        _fans(flipper),
        mesh.common_at_halves(mesh.faces, np.stack([halves, turned(halves, 1)])),
    )
    at_tail, at_head = angles[look_up(vertices, ends)] < _ACUTE
    fractions = np.select([at_tail & ~at_head, at_head & ~at_tail], [before / base, 1 - after / base], fractions)
    return _boundary_sides_at(flipper.unflipped, ends[0]), fractions


def _tips_of_ears(mesh: SlabTriangulation) -> Array:
    outer = mesh.boundary_halves()
    return mesh.common_at_halves(mesh.faces, outer[look_up(outer, turned(outer, 2)) >= 0])


def _fans(flipper: Flipper) -> tuple[Array, Array, Array]:
    """The boundary vertices, sorted; the angle inside each; and its opening, as for `_LEAST_OPENING`."""
    mesh, team, outer = flipper.mesh, flipper.mesh.team, flipper.mesh.boundary_halves()
    vertices = np.sort(mesh.common_at_halves(mesh.faces, outer))
    corners, angles = np.flatnonzero(np.isin(mesh.faces, vertices)), flipper.angles.ravel()
    sides = np.column_stack([corners, turned(corners, 2)])
    lengths = team.select(mesh.edge_count, mesh.face_edges.ravel()[sides.ravel()]).fetch(mesh.lengths).reshape(-1, 2)
    is_outer = look_up(outer, 3 * team.slab(mesh.face_count).start + sides) >= 0
    with np.errstate(divide="ignore"):
        duals = np.where(is_outer, 0, lengths / 2 / np.tan(angles[sides])).sum(axis=1)
    places, shortest = team.gather(look_up(vertices, mesh.faces.ravel()[corners])), np.full(len(vertices), np.inf)
    np.minimum.at(shortest, places, team.gather(np.where(is_outer, lengths, np.inf).min(axis=1)))
    angle, dual = (np.bincount(places, team.gather(each)) for each in (angles[turned(corners, 1)], duals))
    return vertices, angle, dual / shortest


def _weak_vertices(flipper: Flipper) -> Array:
    """The boundary vertices whose inner edges have too little weight. An acute corner cannot have as much."""
    if not len(outer := flipper.mesh.boundary_halves()):
        return outer
    vertices, angles, openings = _fans(flipper)
    return vertices[openings < _LEAST_OPENING * np.minimum(angles / (np.pi / 2), 1)]


def _sides_before(tips: Array, given: SlabTriangulation, surface: Surface) -> tuple[Array, Array]:
    """For each boundary vertex, a given half-edge and a fraction of it that lies well inside a circle.

    That is the circle through the vertex and its two neighbours on the boundary: an ear's circumcircle.
    """
    if not len(tips):
        return tips, np.zeros(0)
    starts, arrivals = _boundary_sides_at(given, tips), _boundary_sides_at(given, tips, end=1)
    following, previous, third = given.common_at_halves(
        given.faces, np.stack([turned(starts, 1), arrivals, turned(starts, 2)])
    )
    at_tips, *others = (given.common_at_vertices(surface.points, ends) for ends in (tips, following, previous, third))
    ahead, behind, spoke = (chords(at_tips, other, surface.period) for other in others)
    # An ear of the given triangles is split across from its tip; any other along an edge from its tip.
    is_given = third == previous
    across = np.clip(dot(ahead, ahead - behind) / dot(ahead - behind, ahead - behind), 0.25, 0.75)
    first, second = (np.arccos(np.clip(dot(unit(side), unit(spoke)), -1, 1)) for side in (ahead, behind))
    # By Ptolemy's theorem, the circumcircle cuts this length off the edge.
    inside = (norm(ahead) * np.sin(second) + norm(behind) * np.sin(first)) / np.maximum(np.sin(first + second), 1e-9)
    along = _EAR_DEPTH * np.minimum(inside / norm(spoke), 1)
    return turned(starts, np.where(is_given, 1, 2)), np.where(is_given, across, 1 - along)


def _split(surface: Surface, mesh: SlabTriangulation, halves: Array, fractions: Array) -> Surface:
    """Put a vertex so far along each half-edge, or along as many as share no triangle."""
    team = mesh.team
    numbers = mesh.common_at_halves(mesh.face_edges, halves)
    opposite = team.common_rows(mesh.halves, mesh.edge_count, numbers).sum(axis=1) - halves
    chosen = disjoint_rows(renumber(np.column_stack([halves, np.where(opposite < 0, halves, opposite)]) // 3)[1])
    halves, opposite, fractions = halves[chosen], opposite[chosen], fractions[chosen]
    edges = mesh.common_at_halves(mesh.faces, turned(halves[:, None], np.arange(2)))
    tails, heads = (mesh.common_at_vertices(surface.points, end) for end in edges.T)
    points = wrapped(tails + fractions[:, None] * chords(tails, heads, surface.period), surface.period)
    middles = mesh.vertex_count + np.arange(len(halves))

    sides, cuts = np.r_[halves, opposite[opposite >= 0]], np.r_[middles, middles[opposite >= 0]]
    added = np.column_stack([cuts, mesh.common_at_halves(mesh.faces, turned(sides[:, None], np.array([1, 2])))])
    triangles = surface.triangles.copy()
    moved = turned(sides, 1) - 3 * team.slab(mesh.face_count).start
    is_own = (moved >= 0) & (moved < triangles.size)
    triangles.ravel()[moved[is_own]] = cuts[is_own]
    return replace(
        surface,
        points=team.appended(surface.points, points),
        triangles=team.appended(triangles, added),
        boundaries=split_parts(surface.boundaries, edges, middles),
    )
