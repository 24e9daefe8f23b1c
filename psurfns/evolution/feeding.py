"""The last guard against a growing mode of the viscous operator: a run whose viscosity feeds it does not go on."""

import math

from psurfns.dec.local_flow import LocalFlow
from psurfns.errors import ComputationError
from psurfns.parallel.collective import total, warn
from psurfns.physics.equation import Balance
from psurfns.physics.viscous_modes import Treatment
from psurfns.schemes.base import Scheme

# By this factor viscosity may raise the energy over a run. `paper` and `sfem` do not correct the modes, and in the
# published experiments a rotation grows slowly. So those only warn at the first factor, and stop at the second.
_MOST_GROWTH, _MOST_GROWTH_UNCORRECTED = 1.1, 100
_LEAST_SHARE = 1e-12  # of the energy; a smaller part of the flow is round-off


class FeedingGuard:
    def __init__(self, scheme: Scheme) -> None:
        self._scheme, self._has_warned = scheme, False

    def check(self, balance: Balance, time: float) -> None:
        """Collective. The present rate is judged by what it would have done since t = 0, which needs no state."""
        rate = self._feeding_rate(balance)
        if rate * time <= math.log(_MOST_GROWTH):
            return
        fault = (
            f"viscosity gives the flow energy, at the rate {rate:.3g}, since on this mesh the viscous operator has a "
            "growing mode; refine the mesh where it is most curved"
        )
        if self._scheme.viscous_modes is Treatment.CORRECT:
            raise ComputationError(f"{fault}, or remesh it with surface.h")
        message = f'{fault}, or use solver.scheme = "bdf2"'
        if rate * time > math.log(_MOST_GROWTH_UNCORRECTED):
            raise ComputationError(message)
        if not self._has_warned:
            self._has_warned = True
            warn(self._scheme.geometry.comm, message)

    def _feeding_rate(self, balance: Balance) -> float:
        """At which the damping terms raise the energy, relative to itself."""
        if balance.dissipation >= 0:
            return 0.0
        equation, geometry, form = self._scheme.equation, self._scheme.geometry, self._scheme.velocity
        if equation.conditions:  # what moving walls add to the dissipation says nothing of the modes between them
            form = equation.poisson.project(form)
        flow, energy = LocalFlow(geometry, form), geometry.inner(form, form) / 2
        dissipation = float(total(geometry.comm, sum(term.dissipation(flow) for term in equation.damping)))
        return -dissipation / energy if energy > _LEAST_SHARE * balance.energy else 0.0
