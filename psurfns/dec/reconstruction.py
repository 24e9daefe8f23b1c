"""From 1-forms to values on the vertices."""

from functools import cached_property

import numpy as np

from psurfns.dec.geometry import Geometry
from psurfns.kernels import derivatives, vertex_values
from psurfns.kernels.fitting import fit_factors, strain_effects
from psurfns.mesh.measures import in_chunks, tangent_frames
from psurfns.support.arrays import Array

# On a component with cells of at most this irregularity, or with so few edges, other errors hide the noise.
_REGULAR, _COARSE = 1 / 8, 1500
# The first round's strain holds the noise itself, and leaves a twentieth of it.
_ROUNDS = 2
# Jacobi sweeps of these lengths leave the least gradient of a rough error. They are the inverse roots of a Chebyshev
# polynomial of the fourth kind, for eigenvalues up to 2.
_SWEEPS = 0.5 / np.sin(np.pi * np.arange(1, 9) / 17) ** 2


class Reconstruction:
    """Velocity and vorticity on the owned vertices, from a local 1-form.

    The velocity is a least-squares fit of a linear, divergence-free field to the edges round the vertex,
    which is of second order where the cells are regular. At creases and corners the fit becomes a constant one.
    """

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry

    @cached_property
    def _factors(self) -> Array:
        """Of each slot's spoke, along the two `tangent_frames`."""
        geometry, patch = self._geometry, self._geometry.patch
        frames = in_chunks(tangent_frames, patch.normals[: geometry.vertices.owned])
        return fit_factors(geometry.tables, patch.points, patch.facts.period, frames)

    def _components(self, form: Array) -> tuple[Array, Array]:
        return vertex_values.fitted(self._geometry.tables, *self._factors, form, self._geometry.vertices.owned)

    def speed(self, form: Array) -> Array:
        """‖v‖ (V)."""
        first, second = self._components(form)
        return np.sqrt(first * first + second * second)

    def velocity(self, form: Array) -> Array:
        """Tangent vectors in space (V×3)."""
        return vertex_values.in_space(*self._components(form), self._geometry.patch.normals)

    @cached_property
    def _frames(self) -> Array:
        return in_chunks(tangent_frames, self._geometry.patch.normals[: self._geometry.vertices.owned])

    @cached_property
    def _is_noisy(self) -> Array | None:
        """Collective. The owned vertices to correct, which have no neighbour on a crease; None if no component has."""
        geometry, patch = self._geometry, self._geometry.patch
        sums = patch.sum_by_component(geometry.edge_component, geometry.squared_offsets())
        edges = patch.sum_by_component(geometry.edge_component, np.ones(geometry.edges.owned))
        if not (is_irregular := (sums > _REGULAR**2 * edges) & (edges > _COARSE)).any():
            return None
        creases = geometry.spoke_sums(geometry.edges.with_ghosts(geometry.at_creases.astype(float)))
        return is_irregular[patch.component[: len(creases)]] & (creases == 0)

    def without_noise(self, form: Array, velocity: Array, fixed: Array | None = None) -> Array:
        """Collective. A better velocity (V×3) than the one that was fitted to this local u, if the cells are irregular.

        There the fit has noise of first order, in proportion to the strain. The true integrals along the edges have
        an inflow b into each cell, so a u that has none lacks d0 φ, with L φ = b. That φ is rough, and a few sweeps
        find it. And where spokes are few, the fit takes some of the strain for a velocity. The strain is that of the
        velocities round each vertex. Creases are left alone, and so is u on the `fixed` local edges.
        """
        geometry, patch, owned = self._geometry, self._geometry.patch, self._geometry.vertices.owned
        if (is_noisy := self._is_noisy) is None:
            return velocity
        is_free = is_noisy if fixed is None else is_noisy & (geometry.spoke_sums(1.0 * fixed) == 0)
        scale = np.divide(1, geometry.spoke_sums(geometry.weight), out=np.zeros(owned), where=is_free)
        surface, potential = (patch.points, patch.facts.period, self._frames), np.zeros(geometry.vertices.size)
        for _ in range(_ROUNDS):
            local = geometry.vertices.with_ghosts(velocity)
            *mistaken, inflow = strain_effects(geometry.tables, *surface, self._factors, local) * is_noisy
            for length in _SWEEPS:
                found = derivatives.laplacian(geometry.tables, potential, scale, 0, np.empty(owned))
                potential[:owned] += length * (scale * inflow - found)
                geometry.vertices.share(potential)
            first, second = self._components(form + geometry.gradient(potential))
            velocity = vertex_values.in_space(first - mistaken[0], second - mistaken[1], patch.normals)
        return velocity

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
