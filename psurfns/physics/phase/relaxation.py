"""Nearly the inverse of a step's Jacobian, for the phase."""

import math

from psurfns.dec.geometry import Geometry
from psurfns.physics.phase.free_energy import FreeEnergy
from psurfns.solvers.scalar import round_factors
from psurfns.solvers.smoothing import smoothing_solver
from psurfns.support.arrays import Array

_MULTIGRID_TOLERANCE = 1e-8


class Relaxation:
    """With X = a⁻¹L, that Jacobian over α is 1 + (M/α) X ((3c² − 1) depth + stiffness X).

    This is (1 + σ₁X)(1 + σ₂X), which equals it in a pure phase. In a short step that would need complex σ, and both are
    then their modulus. Construction and use are collective.
    """

    def __init__(self, geometry: Geometry, method: str, energy: FreeEnergy, spread: float) -> None:
        """`spread` is M/α."""
        half_sum, product, self._area = spread * energy.depth, spread * energy.stiffness, energy.area
        larger = max(half_sum + math.sqrt(max(half_sum**2 - product, 0)), math.sqrt(product))
        spreads = (larger, product / larger) if half_sum**2 > product else (larger,)
        self._solvers = [smoothing_solver(geometry, method, "phase", _MULTIGRID_TOLERANCE, each) for each in spreads]
        for solver in self._solvers:
            round_factors(solver)  # the next correction makes up for it

    def __call__(self, values: Array) -> Array:
        """Of owned values."""
        return self._solvers[0](self._area * self._solvers[-1](self._area * values))
