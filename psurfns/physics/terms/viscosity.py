"""Viscosity, ν (rot rot v + 2κv), in three terms because they differ in stiffness and in stencil."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from psurfns.dec.geometry import Geometry, identity, scaled
from psurfns.dec.operators import rot_rot
from psurfns.physics.killing import KillingFields
from psurfns.physics.light_edges import LightEdges
from psurfns.physics.term import Damping, Setting
from psurfns.solvers.stokes import Poisson
from psurfns.support.arrays import Array


class VorticityDiffusion(Damping):
    """D = νK."""

    key = "viscosity"
    equals_polynomial = True

    def __init__(self, poisson: Poisson, viscosity: float) -> None:
        geometry, fixed = poisson.geometry, poisson.fixed
        self._geometry, self._viscosity, self.polynomial = geometry, viscosity, (0.0, viscosity)
        self.fastest_rate = viscosity * geometry.rot_rot_bound(True if fixed is None else ~fixed)
        # What that would be if the triangles were all equal and equilateral.
        self.even_rate = viscosity * 6 * np.sqrt(3) * geometry.faces.count / geometry.patch.facts.area
        # The edges that would change faster than a given rate. A flow may go back and forth between two rates.
        self.light_edges = lru_cache(2)(lambda rate: LightEdges(poisson, rate / viscosity))

    def apply(self, form: Array) -> Array:
        stress = self._geometry.vorticity(form)
        stress *= self._viscosity
        return self._geometry.jumps(stress)

    def dissipation(self, form: Array) -> float:
        return self._viscosity * self._geometry.squared_vorticity(form)

    def rows(self) -> sparse.csr_matrix:
        return self._viscosity * rot_rot(self._geometry)


class Curvature(Damping):
    """D = −2νWκ, which gives back what rot rot takes from a rigid rotation."""

    key = "viscosity"

    def __init__(self, geometry: Geometry, viscosity: float, curvature: Array) -> None:
        self._geometry, self._diagonal = geometry, -2 * viscosity * geometry.own_weight * curvature
        self.fastest_rate = 2 * viscosity * geometry.largest(np.abs(curvature))

    def apply(self, form: Array) -> Array:
        return self._diagonal * form[: len(self._diagonal)]

    def rows(self) -> sparse.csr_matrix:
        return scaled(self._diagonal, identity(self._geometry.edges))


class KillingCorrection(Damping):
    """Cancels what the two terms above still do to the rigid rotations of a symmetric surface."""

    key = "viscosity"

    def __init__(self, geometry: Geometry, viscosity: float, killing: KillingFields) -> None:
        self._weight, self._viscosity, self._killing = geometry.own_weight, viscosity, killing
        self.fastest_rate = viscosity * killing.fastest_rate

    def apply(self, form: Array) -> Array:
        return self._weight * self._killing.correction(form[: len(self._weight)], -self._viscosity)

    def dissipation(self, form: Array) -> float:
        return -self._viscosity * self._killing.work(form[: len(self._weight)])


def terms(setting: Setting) -> list[Damping]:
    geometry, viscosity, modes = setting.geometry, setting.flow.viscosity, setting.modes
    if not viscosity:
        return []
    curvature, killing = modes.examined
    found = [VorticityDiffusion(setting.poisson, viscosity), Curvature(geometry, viscosity, curvature)]
    return [*found, KillingCorrection(geometry, viscosity, killing)] if killing.fastest_rate else found
