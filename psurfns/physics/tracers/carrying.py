"""The advection of tracers through one step of the flow, in sub-steps that cross at most one cell.

The flux between two cells carries the mean of their values, plus a correction g that belongs to the upwind cell:

    g = ½ (the cell's change in the sub-step) − k (the mean of its neighbours, by flux, less its own value)

The first term centres the value in time. The second biases it upwind, which damps the finest waves. With
k = ⅓ + C/2 − C²/3 at the Courant number C, this is Leonard's (1979) QUICKEST scheme in one dimension. It needs no
positions, so it holds on creases and slivers too. Everything here is collective.
"""

import math

import numpy as np

from psurfns.kernels.tracer_fluxes import from_neighbours
from psurfns.parallel.collective import extremes, total
from psurfns.physics.tracers.cells import Cells, Flow
from psurfns.physics.tracers.implicit_cells import ImplicitCells
from psurfns.physics.tracers.limiting import Limiter, Tolerances
from psurfns.support.arrays import Array

# The scheme is stable up to 1. This is no round number, so that no uniform flow leaves the count to round-off.
_COURANT = 0.997
# The sub-steps follow cells that are emptied up to this many times as fast as the typical one. Faster ones are tiny,
# and are taken implicitly.
_FASTEST_FOLLOWED = 6
_TINY = 1e-100  # stands in for a Courant number of zero
_CHEAP_COUNT = 8  # so many sub-steps cost less than the implicit solves that they avoid
# A step that would need more than the first number is far too long to follow the flow. It is taken in the second
# number of implicit sub-steps, which are right for a steady state.
_MOST_SUB_STEPS, _IMPLICIT_SUB_STEPS = 4096, 16


class Carrier:
    """Advection by one flow, for all tracers. The `count` of its sub-steps is even."""

    def __init__(self, cells: Cells, flow: Flow, step: float, count: int | None = None) -> None:
        self._cells, self.flow, self._limiter = cells, flow, Limiter(cells)
        rates = flow.gross.copy()
        exchange = rates - flow.net / 2  # half of what flows in and out along the spokes
        rates[flow.open_cells] += flow.fed
        needed = _count_sub_steps(cells, rates, step)
        self.count = count or needed
        self.most_pauses = min(self.count, needed) // 2  # for diffusion and sources, as without a given count
        self.length = length = step / self.count
        self._passed, self._courant, self._fed = length * flow.along_spokes, length * rates, length * flow.fed
        self.open_cells, self.is_fed = flow.open_cells, flow.fed > 0
        self.has_inflow = bool(total(cells.comm, self.is_fed.sum()))

        # The mean of two cells is the upwind value, less a diffusion by half the flux.
        self._diffusing, self._exchange = self._passed, length * exchange
        is_implicit = self._courant > 1
        self._implicit = (
            ImplicitCells(cells, self._passed, self._courant) if total(cells.comm, is_implicit.sum()) else None
        )
        # Cells that pass on their own value: the implicit ones, and those into which an outflow gives fluid back.
        is_plain = is_implicit.copy()
        is_plain[flow.open_cells] |= flow.net[flow.open_cells] + flow.fed < -1e-6 * rates[flow.open_cells]
        self._plain = np.flatnonzero(is_plain)
        if total(cells.comm, len(self._plain)):
            self._drop_diffusion_from(is_plain)
        courant = np.minimum(self._courant, 1)
        bias = 1 / 3 + courant * (1 / 2 - courant / 3)
        bias[flow.open_cells] = 0
        # A cell on a wall has its neighbours to one side, so only the two along the wall count.
        self._bias, self._wall_bias = bias / np.maximum(self._exchange, _TINY), bias[cells.on_boundary]
        self._bias[cells.on_boundary] = 0
        self._inverse_courant = 1 / np.maximum(self._courant, _TINY)

    def _drop_diffusion_from(self, is_plain: Array) -> None:
        cells, local = self._cells, self._cells.vertices.with_ghosts(is_plain.astype(float)) > 0
        plain = np.flatnonzero(local)
        near = np.union1d(plain, cells.around(plain)[0])
        slots, _, far_ends, _ = cells.tables.spokes(near)
        sources = np.where(self._passed[slots] > 0, far_ends, np.repeat(near, cells.tables.degrees[near]))
        self._diffusing = self._passed.copy()
        self._diffusing[slots[local[sources]]] = 0
        self._exchange = from_neighbours(cells.tables, self._diffusing, np.ones(len(local)), len(is_plain), 0.5, 0.5)

    @property
    def fastest_speed(self) -> float:
        """Roughly."""
        return self._cells.geometry.largest(self._courant * np.sqrt(self._cells.area)) / self.length

    @property
    def implicit_share(self) -> float:
        """Of the flow between the cells, the share that leaves those which are taken implicitly."""
        if self._implicit is None:
            return 0.0
        fluxes = self._cells.area * self._courant
        implicit, whole = total(self._cells.comm, [fluxes[self._courant > 1].sum(), fluxes.sum()])
        return implicit / whole

    def _upwind_change(self, local: Array) -> Array:
        change = from_neighbours(self._cells.tables, self._passed, local, len(self._courant), inward=1, outward=0)
        change -= self._courant * local[: len(change)]
        return change

    def advance(
        self, values: Array, brought: Array, tolerances: Tolerances, held: Array | None = None
    ) -> tuple[Array, Array]:
        """The owned values after a sub-step, and what the boundary has added to those of the `open_cells`.

        An inflow brings the values `brought` to them. The caller sets those of the `held` cells.
        """
        vertices, open_cells = self._cells.vertices, self.open_cells
        local = vertices.with_ghosts(values)
        upwind = self._upwind_change(local)
        upwind[open_cells] += self._fed * brought
        diffused = from_neighbours(self._cells.tables, self._diffusing, local, len(values), inward=0.5, outward=0.5)
        diffused -= self._exchange * values
        change = upwind - diffused
        correction = change / 2
        correction -= self._bias * diffused
        correction[self._cells.on_boundary] -= self._wall_bias * (self._cells.bend_along_boundary @ local)
        correction[self._plain] = 0
        change += self._upwind_change(vertices.with_ghosts(correction))
        passed_on = local
        if self._implicit:
            delay, change = self._implicit.complete(change)
            correction += delay[: len(values)]
            # Their change is not yet limited, and what it passes the bounds by must not become their neighbours' bound.
            passed_on = np.clip(local + delay, *extremes(self._cells.comm, np.r_[values, brought[self.is_fed]]))

        leaving = self.length * self.flow.net[open_cells] + self._fed
        added = self._fed * brought - leaving * (values[open_cells] + correction[open_cells])
        # A value between the cell's own and the mean of what flows into it is certainly within bounds.
        upwind *= self._inverse_courant
        allowed = (open_cells[self.is_fed], brought[self.is_fed])
        return self._limiter.limit(values, values + change, upwind, passed_on, allowed, tolerances, held), added


def _count_sub_steps(cells: Cells, rates: Array, step: float) -> int:
    """The typical rate is the mean by flux, so that neither still fluid nor a few tiny cells count for much."""
    fluxes = cells.area * rates
    weighted, whole = total(cells.comm, [fluxes @ rates, fluxes.sum()])
    if not whole:
        return 2
    needed, typical = step * cells.geometry.largest(rates) / _COURANT, step * weighted / whole
    if not typical < _MOST_SUB_STEPS:
        return _IMPLICIT_SUB_STEPS
    return 2 * math.ceil(min(needed, max(_FASTEST_FOLLOWED * typical, _CHEAP_COUNT), _MOST_SUB_STEPS) / 2 or 1)
