"""Nested refinement: every triangle is split in four, and the new vertices go onto the curved surface.

The leader of a team fits a patch to each given triangle. From then on every array is in slabs.
"""

from dataclasses import replace

import numpy as np

from psurfns.errors import InputError
from psurfns.mesh.boundary import split_parts
from psurfns.mesh.curved.features import find_features
from psurfns.mesh.curved.patches import patch_bulges, place, unfolded
from psurfns.mesh.intrinsic import number_edges
from psurfns.mesh.limits import MOST_VERTICES, check_run_size, check_size
from psurfns.mesh.measures import in_chunks
from psurfns.mesh.surface import Surface, scattered, wrapped
from psurfns.mesh.team import ALONE, Team
from psurfns.support.arrays import Array

# The four children of a triangle, out of its corners 0 to 2 and the middles 3 to 5 of its sides.
CHILDREN = np.array([[0, 3, 5], [1, 4, 3], [2, 5, 4], [3, 4, 5]])
BYTES_PER_VERTEX_IN_SLABS = 1000  # the peak of refining and preparing, over all ranks, with room for some flips
_MIDDLES = (np.eye(3) + np.roll(np.eye(3), -1, axis=0)) / 2
_TABLED_LEVELS = 5  # the corners of a triangle's 4⁵ descendants fit the cache


def check_refined_size(vertices: float, cause: str, team: Team = ALONE) -> None:
    """Collective. Raise InputError if the team cannot refine a mesh to so many vertices."""
    if not vertices <= MOST_VERTICES:
        check_size(vertices, cause)
    check_run_size(vertices, cause)
    needed, available = vertices * BYTES_PER_VERTEX_IN_SLABS, team.memory()
    if needed > available:
        raise InputError(
            f"{cause} gives about {vertices:.3g} vertices. Preparing them takes about {needed / 1e9:.3g} GB, "
            f"but only {available / 1e9:.3g} GB of memory are at hand. Use a coarser mesh, or more nodes."
        )


def refine(surface: Surface | None, times: int, team: Team = ALONE) -> Surface:
    """Collective. This member's slabs of the leader's surface, refined so many times.

    The coarser meshes' vertices come first, unmoved, and the children of triangle f are 4f to 4f + 3. A new vertex
    depends only on its barycentric weights in a given triangle, on that triangle's patch, and on the formula.
    """
    slabs = scattered(surface, team)
    if not times:
        return slabs
    faces = team.count(slabs.triangles)
    check_refined_size(faces / 2 * 4.0 ** min(times, 500), f"surface.refine = {times}", team)
    with team.collective_errors():
        whole = _patches(surface) if surface else None
    patches = team.scatter(whole)
    del whole
    for level in range(times):
        slabs = _split_in_four(slabs, patches, level, team)
    return slabs


def _patches(surface: Surface) -> Array:
    """The three corners and the twelve bulges of each triangle (F×15×3)."""
    features = find_features(surface)
    bulges = unfolded(features, patch_bulges(surface, features, fitted=surface.formula is None))
    return np.concatenate([features.corners, bulges], axis=1)


def _split_in_four(surface: Surface, patches: Array, level: int, team: Team) -> Surface:
    """The next level after `level`. The middle of edge e becomes vertex V + e."""
    vertices, faces = team.count(surface.points), team.count(surface.triangles)
    edges, halves, sides = number_edges(surface.triangles, vertices, team)
    count = team.count(edges)
    middles = np.arange(vertices + (rows := team.slab(count)).start, vertices + rows.stop, dtype=np.int32)

    # An edge's middle is placed from the first of its triangles, by the member that holds that one.
    lower, upper = np.minimum(*halves.T), np.maximum(*halves.T)
    placing = team.select(faces, np.where(lower < 0, upper, lower), 3)
    own_faces, own_sides = np.divmod(placing.asked + 3 * team.slab(faces).start, 3)
    table, parents = team.table(patches, faces >> 2 * level, own_faces >> 2 * level)
    corners = _descendants(min(level, _TABLED_LEVELS))

    def placed(parent: Array, face: Array, side: Array) -> Array:
        patch = table.take(parent, axis=0)
        points = place(patch[:, :3], patch[:, 3:], _weights(corners, face, side, level))
        points = points if surface.formula is None else surface.formula.nearest(points)
        return wrapped(points, surface.period)

    with team.collective_errors():
        added = in_chunks(placed, parents, own_faces, own_sides)
    points, rows = np.empty((team.size_of_slab(vertices + count), 3)), team.slab(vertices)
    team.select(vertices + count, np.arange(rows.start, rows.stop)).put(points, surface.points)
    team.select(vertices + count, middles).put(points, placing.reply(added))

    parts = surface.boundaries
    if parts:
        parts = split_parts(parts, team.gather(edges[lower < 0]), team.gather(middles[lower < 0]))
    triangles = np.column_stack([surface.triangles, vertices + sides]).take(CHILDREN.ravel(), axis=1).reshape(-1, 3)
    return replace(surface, points=points, triangles=team.evened(triangles), boundaries=parts)


def _descendants(levels: int) -> Array:
    """The barycentric weights (4ⁿ×3×3) of the corners of a triangle's descendants, so many levels down."""
    corners = np.eye(3)[None]
    for _ in range(levels):
        corners = np.concatenate([corners, _MIDDLES @ corners], axis=1)[:, CHILDREN].reshape(-1, 3, 3)
    return corners


def _weights(corners: Array, faces: Array, sides: Array, level: int) -> Array:
    """The weights (N×3), in their given triangles, of the middles of sides of faces of this level.

    `corners` is the table of `_descendants` for the last few levels. Halves of halves are exact, in any order.
    """
    faces, within = np.divmod(faces, len(corners))
    weights = (_MIDDLES @ corners).reshape(-1, 3).take(3 * within + sides, axis=0)
    for remaining in range(level - _TABLED_LEVELS, 0, -_TABLED_LEVELS):
        corners = corners if remaining >= _TABLED_LEVELS else _descendants(remaining)
        faces, within = np.divmod(faces, len(corners))
        weights = np.einsum("nk,nkx->nx", weights, corners.take(within, axis=0))
    return weights
