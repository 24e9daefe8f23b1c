"""Hyperviscosity, −μ (rot rot + 2κ)² v. It takes out the finest scales, and spares rigid rotations."""

import numpy as np
from scipy import sparse

from psurfns.dec.geometry import scaled
from psurfns.physics.term import Damping, Setting
from psurfns.solvers.stokes import LEAST_INNER_WEIGHT
from psurfns.support.arrays import Array


class Hyperviscosity(Damping):
    """D = μ M W⁻¹ M with M = K − 2Wκ. Edges whose u is given have no M u, so it vanishes on a wall."""

    key = "hyperviscosity"

    def __init__(self, setting: Setting) -> None:
        self._geometry = geometry = setting.geometry
        strength, fixed = setting.flow.hyperviscosity, setting.poisson.fixed
        free = np.ones(geometry.edges.size, bool) if fixed is None else ~fixed
        curvature = geometry.edges.with_ghosts(setting.modes.examined[0])
        self._relief = 2 * geometry.weight * curvature
        self._middle = strength * free / np.maximum(geometry.weight, LEAST_INNER_WEIGHT)
        self.polynomial = (0.0, 0.0, strength)
        self.fastest_rate = strength * (geometry.rot_rot_bound(free) + 2 * geometry.largest(abs(curvature))) ** 2

    def _viscous(self, form: Array) -> Array:
        """M u on the owned edges, of a local 1-form."""
        geometry = self._geometry
        return geometry.jumps(geometry.vorticity(form)) - (self._relief * form)[: geometry.edges.owned]

    def apply(self, form: Array) -> Array:
        return self._viscous(self._middle * self._geometry.edges.with_ghosts(self._viscous(form)))

    def rows(self) -> sparse.csr_matrix:
        geometry = self._geometry
        viscous = (geometry.d1.T @ scaled(1 / geometry.area, geometry.d1) - sparse.diags(self._relief)).tocsr()
        return viscous[: geometry.edges.owned] @ scaled(self._middle, viscous)


def terms(setting: Setting) -> list[Damping]:
    return [Hyperviscosity(setting)] if setting.flow.hyperviscosity else []
