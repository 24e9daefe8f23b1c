"""From 1-forms to values on the vertices."""

from functools import cached_property

import numpy as np
from scipy import sparse

from psurfns.dec.geometry import Geometry, in_pieces
from psurfns.kernels import vertex_values
from psurfns.mesh.measures import tangent_frames
from psurfns.mesh.surface import chords
from psurfns.support.arrays import Array

# A spoke along the normal has no direction in the tangent plane, so its stretch is limited to five.
_LEAST_SEEN = 0.2
# `tilt` is the share of the spokes' squared length that leaves the tangent plane: of order h² where the surface is
# smooth, and of order 1 at creases and spikes. There the directions of the spokes say little, and these multiples of
# tilt² keep the fit from magnifying what they say. The linear terms are given up first.
_CONSTANT_DAMPING, _LINEAR_DAMPING = 0.1, 10.0
# Unfolding sets in between these magnifications. Even the coarsest round bodies stay below the first.
_MAGNIFICATIONS = (1.25, 1.4)
# On a smooth surface, what keeps the fit regular: the least weight of a spoke, and the least damping of each kind.
_LEAST_WEIGHT, _LEAST_CONSTANT_DAMPING, _LEAST_LINEAR_DAMPING = 1e-3, 1e-9, 1e-3


def _largest_ratio(above: Array, below: Array) -> Array:
    """The largest dᵀ above d / dᵀ below d over directions d, for symmetric 2×2 matrices given as (xx, xy, yy) (3×V)."""
    determinant = np.maximum(below[0] * below[2] - below[1] ** 2, 1e-30)
    half_trace = (above[0] * below[2] + above[2] * below[0] - 2 * above[1] * below[1]) / 2
    spread = np.sqrt(np.maximum(half_trace**2 - determinant * (above[0] * above[2] - above[1] ** 2), 0))
    return (half_trace + spread) / determinant


def _fit(geometry: Geometry, rows: slice, frames: Array) -> tuple[Array, Array]:
    """The slots (k) of the spokes of some vertices, and their factors (2×k) along the vertices' frames (2×n×3)."""
    patch, count = geometry.patch, rows.stop - rows.start
    slots, edge, far_end, outward = geometry.tables.spokes(np.arange(rows.start, rows.stop))

    # Each spoke as its vertex sees it, in units of the spokes' mean length. A loop is two spokes that count half.
    vertex, sign = np.repeat(np.arange(count), geometry.tables.degrees[rows]), np.sign(outward)
    tails, heads = patch.points.take(patch.mesh.edges.take(edge, axis=0).T, axis=0)
    vectors = chords(tails, heads, patch.facts.period)
    length = patch.mesh.lengths.take(edge)
    weight = (np.minimum(geometry.weight.take(edge), 1) + _LEAST_WEIGHT) / (1 + (far_end == rows.start + vertex))
    total = sparse.csr_matrix((weight, (vertex, np.arange(len(edge)))), (count, len(edge)))

    def summed(values: Array) -> Array:
        return total @ values

    size = np.sqrt(summed(length**2) / summed(np.ones(len(edge))))[vertex]
    x, y = (sign * np.einsum("ij,ij->i", axis.take(vertex, axis=0), vectors) / size for axis in frames)
    full, seen = length / size, np.sqrt(x * x + y * y)
    extent = summed(full**2)
    tilt = 1 - summed(seen**2) / extent

    # Spokes that leave the tangent plane look too short in it, which magnifies the speed. Where that matters they
    # are turned into the plane at their full length, as if the surface were unfolded there.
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


def _inverted(matrices: Array) -> Array:
    """Positive definite matrices (k×k×n), inverted in place by Gauss-Jordan elimination, all at once."""
    for k in range(len(matrices)):
        column = matrices[:, k].copy()
        matrices[:, k] = 0
        matrices[k, k] = 1
        row = matrices[k] / column[k]
        matrices -= column[:, None] * row
        matrices[k] = row
    return matrices


class Reconstruction:
    """Velocity and vorticity on the owned vertices, from a local 1-form.

    The velocity is a least-squares fit of a linear, divergence-free field to the edges round the vertex,
    which is of second order on any smooth mesh. At creases and corners the fit becomes a constant one.
    """

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry

    @cached_property
    def _factors(self) -> Array:
        """Of each slot's spoke, along the two `tangent_frames`."""
        geometry = self._geometry
        factors = np.zeros((2, geometry.tables.slot_count))
        for rows in in_pieces(geometry.vertices.owned):
            slots, fitted = _fit(geometry, rows, tangent_frames(geometry.patch.normals[rows]).transpose(1, 0, 2))
            factors[:, slots] = fitted
        return factors

    def _components(self, form: Array) -> tuple[Array, Array]:
        return vertex_values.fitted(self._geometry.tables, *self._factors, form, self._geometry.vertices.owned)

    def speed(self, form: Array) -> Array:
        """‖v‖ (V)."""
        first, second = self._components(form)
        return np.sqrt(first * first + second * second)

    def velocity(self, form: Array) -> Array:
        """Tangent vectors in space (V×3)."""
        return vertex_values.in_space(*self._components(form), self._geometry.patch.normals)

    def quarter_turn(self, vectors: Array) -> Array:
        """Collective.

        The owned 1-form of n × v for v on the owned vertices (V×3), by the trapezoidal rule along the chords.
        """
        geometry, patch = self._geometry, self._geometry.patch
        local, surface = geometry.vertices.with_ghosts(vectors), (patch.points, patch.facts.period, patch.normals)
        return vertex_values.turned_integrals(geometry.tables, *surface, local, geometry.edges.owned)

    def vorticity(self, form: Array) -> Array:
        """The mean over the faces round each vertex, by area (V)."""
        geometry = self._geometry
        return vertex_values.mean_by_area(geometry.tables, geometry.vorticity(form))[: geometry.vertices.owned]
