"""The fit of the vertices' velocities in NumPy alone, to test kernels/fitting.pyx against."""

import numpy as np
from scipy import sparse

from psurfns.mesh.surface import chords

_LEAST_SEEN = 0.2
_CONSTANT_DAMPING, _LINEAR_DAMPING = 0.1, 10.0
_MAGNIFICATIONS = (1.25, 1.4)
_LEAST_WEIGHT, _LEAST_CONSTANT_DAMPING, _LEAST_LINEAR_DAMPING = 1e-3, 1e-9, 1e-3


def _largest_ratio(above, below):
    """The largest dᵀ above d / dᵀ below d over directions d, for symmetric 2×2 matrices given as (xx, xy, yy) (3×V)."""
    determinant = np.maximum(below[0] * below[2] - below[1] ** 2, 1e-30)
    half_trace = (above[0] * below[2] + above[2] * below[0] - 2 * above[1] * below[1]) / 2
    spread = np.sqrt(np.maximum(half_trace**2 - determinant * (above[0] * above[2] - above[1] ** 2), 0))
    return (half_trace + spread) / determinant


def fit(geometry, rows, frames):
    """The slots (k) of the spokes of some vertices, and their factors (2×k) along the vertices' frames (2×n×3)."""
    patch, count = geometry.patch, rows.stop - rows.start
    slots, edge, far_end, outward = geometry.tables.spokes(np.arange(rows.start, rows.stop))

    vertex, sign = np.repeat(np.arange(count), geometry.tables.degrees[rows]), np.sign(outward)
    tails, heads = patch.points.take(patch.mesh.edges.take(edge, axis=0).T, axis=0)
    vectors = chords(tails, heads, patch.facts.period)
    length = patch.mesh.lengths.take(edge)
    weight = (np.minimum(geometry.weight.take(edge), 1) + _LEAST_WEIGHT) / (1 + (far_end == rows.start + vertex))
    total = sparse.csr_matrix((weight, (vertex, np.arange(len(edge)))), (count, len(edge)))

    def summed(values):
        return total @ values

    size = np.sqrt(summed(length**2) / summed(np.ones(len(edge))))[vertex]
    x, y = (sign * np.einsum("ij,ij->i", axis.take(vertex, axis=0), vectors) / size for axis in frames)
    full, seen = length / size, np.sqrt(x * x + y * y)
    extent = summed(full**2)
    tilt = 1 - summed(seen**2) / extent

    stretch = full / np.maximum(seen, _LEAST_SEEN * full)
    flat, unfolded = (np.array([summed(s * x * x), summed(s * x * y), summed(s * y * y)]) for s in (1, stretch**2))
    unfolded[::2] += _CONSTANT_DAMPING * tilt**2 * extent
    unfolding = np.interp(_largest_ratio(unfolded, flat), np.square(_MAGNIFICATIONS), (0, 1))
    x, y = (along * (1 + unfolding[vertex] * (stretch - 1)) for along in (x, y))
    basis = (x, y, (x * x - y * y) / 2, x * y)
    gram = np.empty((4, 4, count))
    for i in range(4):
        for j in range(i + 1):
            gram[i, j] = gram[j, i] = summed(basis[i] * basis[j])

    constant = _LEAST_CONSTANT_DAMPING + unfolding * _CONSTANT_DAMPING * tilt**2
    linear = _LEAST_LINEAR_DAMPING + _LINEAR_DAMPING * tilt**2
    gram[np.arange(4), np.arange(4)] += extent * np.array([constant, constant, linear, linear])
    inverse = _inverted(gram)[:2].take(vertex, axis=2)
    return slots, sum(inverse[:, i] * basis[i] for i in range(4)) * (weight * sign / size)


def _inverted(matrices):
    """Positive definite matrices (k×k×n), inverted in place by Gauss-Jordan elimination, all at once."""
    for k in range(len(matrices)):
        column = matrices[:, k].copy()
        matrices[:, k] = 0
        matrices[k, k] = 1
        row = matrices[k] / column[k]
        matrices -= column[:, None] * row
        matrices[k] = row
    return matrices
