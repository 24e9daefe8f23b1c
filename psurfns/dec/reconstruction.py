"""From 1-forms to values on the vertices."""

from functools import cached_property

import numpy as np

from psurfns.dec.geometry import Geometry
from psurfns.kernels import vertex_values
from psurfns.kernels.fitting import fit_factors
from psurfns.mesh.measures import in_chunks, tangent_frames
from psurfns.support.arrays import Array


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
