"""The values at which the boundary holds a tracer."""

from functools import lru_cache, partial

import numpy as np

from psurfns.case.tables.boundary import INFLOW, OUTFLOW
from psurfns.expressions import Expression
from psurfns.parallel.collective import warn
from psurfns.physics.boundary.conditions import HAIR, Conditions
from psurfns.support.arrays import Array

_DIFFERENCE_SHARE = 1e-4  # of a step, over which the rate of change is taken


class HeldValues:
    """A vertex between two parts that hold it takes their mean, by length. All of it is collective."""

    def __init__(self, conditions: Conditions, formulas: dict[int, Expression]) -> None:
        """The `formulas` go by the place of their part among the tables."""
        self._conditions, rim, owned = conditions, conditions.rim, conditions.geometry.vertices.owned
        self.formulas = formulas
        self.halves = np.isin(conditions.part, list(self.formulas)) * rim.lengths / 2  # of the rim's edges that hold
        self.width = rim.sum_over_ends(self.halves, self.halves)  # of the local vertices
        self.cells = np.flatnonzero(self.width[:owned])
        self._is_unsteady = any(formula.uses("t") for formula in self.formulas.values())
        self._values_at = lru_cache(4)(self._sample)

    @classmethod
    def of(cls, conditions: Conditions | None, name: str, diffuses: bool) -> "HeldValues | None":
        """Without diffusion a wall holds nothing: the error of advection would take its value into the fluid."""
        if conditions is None:
            return None
        formulas = {}
        for place, (part, table) in enumerate(conditions.tables.items()):
            if not (table.tracers and name in table.tracers):
                continue
            if diffuses or table.type in (INFLOW, OUTFLOW):
                formulas[place] = table.tracers[name]
            else:
                fault = f"boundary.{part}.tracers.{name} has no effect, since only diffusion passes a wall"
                warn(conditions.geometry.comm, f"{fault}; give tracer.{name}.diffusivity")
        return cls(conditions, formulas) if formulas else None

    def at(self, time: float) -> Array:
        """On its `cells`."""
        return self._values_at(time if self._is_unsteady else 0.0)

    def _sample(self, time: float) -> Array:
        """A formula may jump at the end of its part, so its value at a vertex is continued from a hair inside."""
        along = partial(self._conditions.scalars, self.formulas, time=time)
        tails, heads = 2 * along(HAIR) - along(2 * HAIR), 2 * along(1 - HAIR) - along(1 - 2 * HAIR)
        sums = self._conditions.rim.at_ends(tails * self.halves, heads * self.halves)
        return sums[self.cells] / self.width[self.cells]

    def rate(self, time: float) -> Array | float:
        """The time derivative. Of the two sides the lesser counts, so that a jump does not."""
        if not self._is_unsteady:
            return 0.0
        small, now = _DIFFERENCE_SHARE * self._conditions.step, self.at(time)
        ahead = (self.at(time + small) - now) / small
        behind = (now - self.at(time - small)) / small if time >= small else ahead
        return np.where(abs(ahead) < abs(behind), ahead, behind)
