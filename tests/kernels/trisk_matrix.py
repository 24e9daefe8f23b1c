"""The TRiSK star as a sparse matrix, built from half-edges in NumPy alone, to test the compiled loops against."""

import numpy as np
from scipy import sparse

from psurfns.dec.geometry import Geometry, in_pieces, scaled
from psurfns.mesh.triangles import turned
from psurfns.support.arrays import Array, expand_ranges


def corner_shares(geometry):
    """The mixed areas of the corners (3F), as shares of the whole round each vertex."""
    return geometry.corner_areas().ravel() / geometry.mixed_area[geometry.patch.mesh.faces.ravel()]


def trisk_pair(geometry: Geometry, crossed: Array | None = None) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
    """T and −W⁻¹TᵀW. On a closed surface they are one and the same matrix."""
    shares, owned = corner_shares(geometry), geometry.edges.owned
    inner = _closed_fans(geometry, shares)
    if not geometry.patch.facts.boundary_edges:
        return inner, inner
    outer = _open_fans(geometry, shares, np.zeros(geometry.edges.size, bool) if crossed is None else crossed)
    return inner + scaled(None, outer[:owned], geometry.weight), inner - scaled(
        None, outer.T.tocsr()[:owned], geometry.weight
    )


def _closed_fans(geometry: Geometry, shares: Array) -> sparse.csr_matrix:
    """What the inner vertices give to T. Walk counter-clockwise round both ends of every edge at once."""
    mesh, owned = geometry.patch.mesh, geometry.edges.owned
    edge_of, signs, corners = mesh.face_edges.ravel(), mesh.face_signs.ravel(), mesh.faces.ravel()
    halves = mesh.half_edges().astype(np.int32)
    # The half-edge that leaves the same vertex in the next face lies across the side before this one.
    onward = np.roll(halves.take(2 * edge_of.astype(np.intp) + (signs > 0)).reshape(-1, 3), 1, axis=1).ravel()
    other_spokes = np.where(geometry.is_boundary_vertex, 0, np.bincount(corners, minlength=geometry.vertices.size) - 1)
    counts = np.where(halves[:owned] >= 0, other_spokes.astype(np.int32)[corners[halves[:owned]]], 0)
    offsets = np.append(0, np.cumsum(counts[:, 0] + counts[:, 1]))
    columns, values = np.empty(offsets[-1], np.int32), np.empty(offsets[-1])
    for rows in in_pieces(owned):
        current, left = halves[rows].ravel(), counts[rows].ravel()
        place, sign, passed = offsets[rows.start] + np.cumsum(left) - left, signs[current], np.full(len(left), -0.5)
        for step in range(left.max()):
            if not (going := left > step).all():
                current, left, place, sign, passed = (array[going] for array in (current, left, place, sign, passed))
            passed += shares.take(current)
            current = onward.take(current).astype(np.intp)
            columns[place] = spoke = edge_of.take(current)
            values[place] = sign * signs.take(current) * geometry.weight.take(spoke) * passed
            place += 1
    star = sparse.csr_matrix((values, columns, offsets), (owned, geometry.edges.size))
    star.sum_duplicates()
    return star


def _open_fans(geometry: Geometry, shares: Array, crossed: Array) -> sparse.csr_matrix:
    """What the boundary vertices give to T W⁻¹ (local × local).

    Number a fan's spokes counter-clockwise, with s = +1 for those that point away, and F = sWu. From the middle of the
    first spoke to that of spoke i, ψ falls by Σ_{j<i} F_j + ½F_i, and to the last one by ΣF. The vertex lies a share β
    of the way there, so it gives s_i (that fall − β ΣF). Between two walls ΣF = 0, and β is the share of the area
    before spoke i.
    """
    mesh = geometry.patch.mesh
    edge_of, signs, halves = mesh.face_edges.ravel(), mesh.face_signs.ravel(), mesh.half_edges()
    current = np.flatnonzero(geometry.on_boundary[edge_of])
    fan, passed = np.arange(len(current)), np.zeros(len(current))
    spokes = [(fan, edge_of[current], signs[current], passed)]
    for _ in range(len(shares)):
        if not len(current):
            break
        passed, incoming = passed + shares[current], turned(current, 2)
        spokes.append((fan, edge_of[incoming], -signs[incoming], passed))
        current = halves[edge_of[incoming], (1 + signs[incoming]) // 2]
        fan, passed, current = fan[current >= 0], passed[current >= 0], current[current >= 0]
    fan, edge, sign, passed = (np.concatenate(column) for column in zip(*spokes, strict=True))
    order = np.argsort(fan, kind="stable")
    fan, edge, sign, passed = fan[order], edge[order], sign[order], passed[order]

    counts = np.bincount(fan)
    first, last = (np.cumsum(counts) - counts)[fan], np.cumsum(counts)[fan] - 1
    open_first, open_last = (crossed[edge[end]] * mesh.lengths[edge[end]] for end in (first, last))
    share = np.divide(open_first, open_first + open_last, out=passed.copy(), where=open_first + open_last > 0)
    i = np.repeat(np.arange(len(fan)), counts[fan])
    j = expand_ranges(first, counts[fan])
    own_part = np.where(i == first[i], 0.0, np.where(i == last[i], 1.0, 0.5))
    fall = np.where(i == j, own_part, j < i)
    return sparse.csr_matrix((sign[i] * sign[j] * (fall - share[i]), (edge[i], edge[j])), (geometry.edges.size,) * 2)
