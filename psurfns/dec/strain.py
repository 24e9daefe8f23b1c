"""The dissipation Φ = ∫ 2η |D|² of a 1-form, for a viscosity that varies. It takes lengths alone, so creases do not
disturb it.

Let v be the field that is linear between the velocities fitted at the vertices, with its strain D without the trace,
and its vorticity ω. On a face there are two forms:

    2 |D|² + (d1 u / A − ω)²    is never negative. Its second part holds down what the fit cannot see.
    (d1 u / A)² − 4 det ∇v      does not count the noise that irregular cells leave in ∇v, since that cancels between
                                the faces. The first form keeps an error of about 10⁻³ from it, however fine they are.

The second can turn negative where η changes quickly or the surface bends sharply, so it gets a share θ that is near 1
only on an irregular mesh that resolves both. A vector at a vertex is a complex number, in a plane of that vertex's own.
"""

import math
from typing import NamedTuple

import numpy as np

from psurfns.dec.geometry import Geometry
from psurfns.dec.rim import Rim
from psurfns.kernels import strain
from psurfns.kernels.fitting import flat_fit, flat_spokes
from psurfns.kernels.vertex_values import mean_beside_edges, mean_of_corners
from psurfns.parallel.collective import total
from psurfns.support.arrays import Array


class Stresses(NamedTuple):
    on_edges: Array  # half the derivative of Φ by the local u, where the velocities on the vertices are held
    on_vertices: Array  # and by those velocities; right on the first ghosts too
    dissipation: float  # this rank's share of Φ


class Planes:
    """The vertices' own planes, with the edges in them. Collective to build."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry
        self.edges = geometry.edges.share(flat_spokes(geometry.tables, geometry.edges.ids))
        self._irregularity = 0.0 if geometry.largest(geometry.at_creases) else _irregularity(geometry)

    def blend(self, contrast: Array) -> float:
        """θ, for η over its least value on the local faces. What the second form can lose, beside that least, goes
        with (Δη)² / η from one face to the next, and with η times the angle that a vertex lacks. Both vanish as h².
        θ keeps that loss below the irregularity, and leaves the first form a share that vanishes as h⁴."""
        geometry, owned = self.geometry, self.geometry.edges.owned
        if not self._irregularity:
            return 0.0
        rises = geometry.jumps(contrast) ** 2 / mean_beside_edges(geometry.tables, contrast, owned)
        bends = abs(mean_of_corners(geometry.tables, geometry.angle_defect)) * contrast
        risk = geometry.largest(rises[~geometry.on_boundary[:owned]]) + geometry.largest(bends)
        return self._irregularity / math.hypot(self._irregularity, risk)

    def directions(self, rim: Rim) -> tuple[Array, Array]:
        """Of each of the rim's edges, as its tail and as its head see it."""
        seen = self.edges.view(complex)[rim.edges]
        at_tails, at_heads = np.where(rim.signs[:, None] > 0, seen, -seen[:, ::-1]).T
        return at_tails / abs(at_tails), at_heads / abs(at_heads)


class Strain:
    """Construction and all methods are collective."""

    def __init__(self, planes: Planes, viscosities: Array, spared: float) -> None:
        """η is the `viscosities` of the local faces, less a positive part that is `spared`, and is the least.

        Where they jump, the flow has a kink. So the fit goes by the stiffer side, which would resist its error most.
        """
        self._geometry = geometry = planes.geometry
        self._vectors, self._viscosities = planes.edges.ravel(), viscosities - spared
        self._blend = planes.blend(viscosities / spared)
        self._factors = geometry.edges.share(flat_fit(geometry.tables, planes.edges, viscosities)).view(complex)

    def confine(self, ends: Array, directions: Array) -> None:
        """At these `ends` of the local edges (E×2), keep only the part of the fit along the `directions`, or zero."""
        self._factors[ends] = directions * (directions.conj() * self._factors[ends]).real

    def stresses(self, form: Array, given: Array | None = None) -> Stresses:
        """Of a local u. A velocity that is `given` on the vertices is added to the fit."""
        geometry, vertices = self._geometry, self._geometry.vertices
        velocity = np.zeros(vertices.size, complex) if given is None else given.copy()
        strain.add_fitted(geometry.tables, _reals(self._factors), form, _reals(velocity))
        vertices.share(_reals(velocity).reshape(-1, 2))
        on_edges, on_vertices, dissipation = strain.stresses(
            geometry.tables, self._vectors, self._viscosities, self._blend, form, _reals(velocity), geometry.faces.owned
        )
        return Stresses(on_edges, on_vertices.view(complex), dissipation)

    def tendency(self, stresses: Stresses) -> Array:
        """−½ W⁻¹ ∂Φ/∂u on the owned edges."""
        geometry, forces = self._geometry, _reals(stresses.on_vertices)
        tendency = np.zeros(geometry.edges.owned)
        return strain.add_resistance(geometry.tables, _reals(self._factors), stresses.on_edges, forces, tendency)


def _irregularity(geometry: Geometry) -> float:
    """The noise comes from edges that do not cut their duals in half."""
    return (float(total(geometry.comm, geometry.squared_offsets().sum())) / geometry.edges.count) ** 0.5


def _reals(vectors: Array) -> Array:
    """A flat view."""
    return vectors.reshape(-1).view(float)
