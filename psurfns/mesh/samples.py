"""Each intrinsic edge's line integral as a weighted sum of integrals along the user's own edges, its *samples*.

The normal along a sample is that of its faces, or, where a formula gives exact normals at its ends, their mean.
"""

import numpy as np

from psurfns.errors import InputError
from psurfns.mesh.flips import Flipper
from psurfns.mesh.measures import in_chunks, sum_rows
from psurfns.mesh.triangles import opposite_cotangents
from psurfns.support.arrays import Array

_LEAST_SHARE = 1e-3  # of a side, beside its cotangent; it settles edges of zero weight


def sample_arrays(flipper: Flipper, given_normals: Array, are_exact: bool) -> dict[str, Array]:
    """Collective. Slabs of the arrays `sample_…`, from the user's faces' normals, or exact ones at the vertices."""
    mesh, given, team = flipper.mesh, flipper.unflipped, flipper.mesh.team
    # An edge that was never flipped is its own one sample.
    counts, ends, weights = np.ones(len(mesh.edges), np.int32), given.edges, np.broadcast_to(1.0, len(mesh.edges))
    normals = None if are_exact else _mixed_normals(flipper, given_normals)
    if flipper.flips:
        carry = flipper.carry()
        keys = carry.row.astype(np.int64) * mesh.edge_count + given.at_halves(given.face_edges, carry.col)
        keys, sample = np.unique(keys, return_inverse=True)
        edge, chord = np.divmod(keys, mesh.edge_count)
        counts[flipper.is_flipped] = np.bincount(edge, minlength=carry.shape[0])
        carried = np.repeat(flipper.is_flipped, counts)
        ends, weights = np.repeat(ends, counts, axis=0), np.repeat(weights, counts)
        ends[carried] = team.select(mesh.edge_count, chord).fetch(given.edges)
        weights[carried] = np.bincount(sample, carry.data)
        if normals is not None:
            normals = np.repeat(normals, counts, axis=0)
            terms = carry.data[:, None] * team.select(mesh.face_count, carry.col // 3).fetch(given_normals)
            normals[carried] = sum_rows(sample, terms, len(keys))
    if (count := team.count(weights)) > np.iinfo(np.int32).max:
        raise InputError(f"flipping the mesh's slivers takes {count:,} samples, too many to number; set surface.h")
    starts = np.cumsum(counts, dtype=np.int32) - counts + np.int32(team.before(len(weights)))
    if flipper.flips:
        ends, weights = team.evened(ends), team.evened(weights)
        normals = None if normals is None else team.evened(normals)
    if normals is None:
        table, places = team.table(given_normals, mesh.vertex_count, ends)
        normals = in_chunks(lambda pairs, by: _weighted_sum(table, pairs, by / 2, by / 2), places, weights)
    ranges = np.column_stack([starts, counts])
    return {"sample_ranges": ranges, "sample_ends": ends, "sample_weights": weights, "sample_normals": normals}


def _mixed_normals(flipper: Flipper, of_faces: Array) -> Array:
    """A field may jump across a crease, so an edge mixes its two sides (E×3), each by its part of the edge's weight."""
    mesh, given = flipper.mesh, flipper.unflipped
    cotangents = mesh.at_halves(opposite_cotangents(mesh.sides), np.maximum(mesh.halves, 0))
    faces = in_chunks(lambda halves: np.where(halves < 0, halves[:, ::-1], halves) // 3, given.halves)
    table, places = mesh.team.table(of_faces, mesh.face_count, faces)

    def mixed(pairs: Array, cotangents: Array, halves: Array) -> Array:
        left, right = np.where(halves < 0, 0, np.maximum(cotangents, 0) + _LEAST_SHARE).T
        return _weighted_sum(table, pairs, left / (left + right), right / (left + right))

    return in_chunks(mixed, places, cotangents, mesh.halves)


def _weighted_sum(table: Array, pairs: Array, first: Array, second: Array) -> Array:
    return first[:, None] * table.take(pairs[:, 0], axis=0) + second[:, None] * table.take(pairs[:, 1], axis=0)
