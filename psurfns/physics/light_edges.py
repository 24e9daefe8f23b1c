"""Inertia for the few edges that make viscosity stiff, so that `explicit` need not take it implicitly.

Two faces with nearly the same circumcircle share an edge of nearly no weight W. Viscosity then evens out their
vorticities, whose difference is (K u)ₑ, at a rate near ν Kₑₑ / Wₑ, far faster than anything else in the flow. That one
motion is slowed down to the rate ν s that a sub-step can follow, by changing the inverse of the mass matrix from W⁻¹ to

    W⁻¹ − W⁻¹ K C K W⁻¹,        1 / Cₑ = Kₑₑ² / Wₑ + 3 Σⱼ Kₑⱼ² / Wⱼ + s Kₑₑ on a light edge e, and C = 0 elsewhere.

No two light edges share a face, so each edge j meets two at most, and the matrix is positive definite. It leaves steady
states and gradients as they are, and its effect vanishes with the sub-step. All of it is collective.
"""

import numpy as np

from psurfns.dec.geometry import Geometry, identity, scaled
from psurfns.dec.operators import rot_rot
from psurfns.parallel.collective import total
from psurfns.solvers.stokes import Poisson
from psurfns.support.arrays import Array

_NEIGHBOURS_FACTOR = 3  # in the formula above; with 2, the matrix might be singular
_POWER_STEPS, _POWER_MARGIN = 40, 1.2  # so many steps come within that factor of the largest eigenvalue
_TIE = 1e-6  # weights that agree so well count as equal, so that round-off does not choose between them


class LightEdges:
    def __init__(self, poisson: Poisson, stiffness: float) -> None:
        """`stiffness` is s. An edge is light if its own weight rules Cₑ, and is the least in both of its faces."""
        self._geometry = geometry = poisson.geometry
        owned, sides = geometry.edges.owned, geometry.patch.mesh.face_edges
        free = np.ones(geometry.edges.size, bool) if poisson.fixed is None else ~poisson.fixed
        self._inverse_weight = inverse_weight = free / geometry.weight
        rows = rot_rot(geometry)
        own_part = rows.diagonal() ** 2 * inverse_weight[:owned]
        beside = rows - scaled(rows.diagonal(), identity(geometry.edges))
        others = _NEIGHBOURS_FACTOR * (beside.power(2) @ inverse_weight) + stiffness * rows.diagonal()

        rivals = np.sort(inverse_weight[sides], axis=1)[:, 1:2]
        is_beaten = np.bincount(sides.ravel(), (inverse_weight[sides] < (1 + _TIE) * rivals).ravel(), len(free)) > 0
        is_light = (own_part > others) & ~is_beaten[:owned]
        self._shares = scaled(np.divide(is_light, own_part + others, out=0 * others, where=is_light), rows)
        self._shares.eliminate_zeros()
        self._spread = scaled(inverse_weight[:owned], rows, geometry.edges.with_ghosts(is_light.astype(float)))
        self._spread.eliminate_zeros()
        # Next to an edge whose u is given, the change has a little divergence.
        self.meets_walls = geometry.largest(abs(self._shares) @ ~free) > 0
        self.bound = self._largest_eigenvalue(geometry)  # of the new inverse times K

    def slowed(self, change: Array) -> Array:
        """From the change that W⁻¹ gives an owned 1-form, to the one that the new inverse gives it."""
        with_ghosts = self._geometry.edges.with_ghosts
        return change - self._spread @ with_ghosts(self._shares @ with_ghosts(change))

    def _largest_eigenvalue(self, geometry: Geometry) -> float:
        owned = geometry.faces.owned
        vorticity, size = np.sin(geometry.faces.ids.astype(float) ** 2) / np.sqrt(geometry.area), 0.0
        for _ in range(_POWER_STEPS):
            change = self.slowed(self._inverse_weight[: geometry.edges.owned] * geometry.jumps(vorticity))
            vorticity = geometry.vorticity(geometry.edges.with_ghosts(change))
            size = float(total(geometry.comm, geometry.area[:owned] @ vorticity[:owned] ** 2)) ** 0.5
            vorticity /= size or 1
        return _POWER_MARGIN * size
